"""Removing seasonal cycles from each series."""

import weakref
from functools import lru_cache

import numpy as np

from upra_dask.compiled.cycles import count_ties
from upra_dask.stats.robust import medians, tame
from upra_dask.stats.series.seasonal.fit import SeasonFit
from upra_dask.stats.series.seasonal.terms import Cycle

_TIED = 0.1  # The share of repeated values above which a series counts as tied.
_DITHER_BLOCK = 32
_CYCLES: dict[int, list[Cycle]] = {}


def remove_season(
    rows: np.ndarray, ids: np.ndarray, phases: np.ndarray, ordinal: bool
) -> np.ndarray:
    """Subtract each row's cycles, keeping its level, steps and trend.

    Phases lie in [0, 1), with a row for each cycle if there are several. For a kernel that sees
    only the order of values, the fit follows each phase's median rather than its mean.
    """
    if not rows.size:
        return rows
    cycles, tied = _cycles_of(phases), _find_tied(rows)
    if not tied.any():
        return _remove(rows, cycles, ordinal, reject_outliers=True)
    anomalies, periods = np.empty(rows.shape), rows.shape[1] / max(each.period for each in cycles)
    dithered = _dither(rows[tied], ids[tied], periods, ordinal)
    # The wet days of a dry place are no outliers.
    anomalies[tied] = _remove(dithered, cycles, ordinal, reject_outliers=False)
    if not tied.all():
        anomalies[~tied] = _remove(rows[~tied], cycles, ordinal, reject_outliers=True)
    return anomalies


def _remove(
    rows: np.ndarray, cycles: list[Cycle], ordinal: bool, reject_outliers: bool
) -> np.ndarray:
    """Outliers that are not rejected are clipped, if they are wild."""
    fit = SeasonFit(rows if reject_outliers else tame(rows), cycles, reject_outliers)
    skewed = np.flatnonzero(~fit.is_normal & ~fit.is_exact)
    if ordinal:
        fit.approach_medians(skewed)
    seasonal = fit.cycles()
    anomalies = rows - seasonal
    if fit.is_exact.any():
        anomalies[fit.is_exact] = _round_off(anomalies[fit.is_exact], seasonal[fit.is_exact])
    if reject_outliers and not ordinal and skewed.size:
        # The long tail of skewed noise is part of its mean.
        anomalies[skewed] = _remove(rows[skewed], cycles, ordinal, reject_outliers=False)
    return anomalies


def _cycles_of(phases: np.ndarray) -> list[Cycle]:
    """Kept for as long as the array is, since every batch of a job brings the same one."""
    if (cycles := _CYCLES.get(id(phases))) is None:
        cycles = _CYCLES[id(phases)] = [Cycle.of(each) for each in np.atleast_2d(phases)]
        weakref.finalize(phases, _CYCLES.pop, id(phases), None)
    return cycles


def _round_off(anomalies: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
    """What is left of an exact cycle is rounding error, which ranks would take for data."""
    centres, units = medians(anomalies), 1e-7 * np.abs(seasonal).mean(axis=1, keepdims=True)
    offsets = np.round((anomalies - centres) / np.where(units > 0, units, 1)) * units
    return np.where(units > 0, centres + offsets, anomalies)


def _find_tied(rows: np.ndarray) -> np.ndarray:
    counts = np.zeros((len(rows), 2), np.int64)
    count_ties(rows, counts)
    return counts[:, 0] > _TIED * (counts[:, 1] - 1).clip(1)


def _dither(rows: np.ndarray, ids: np.ndarray, periods: float, ordinal: bool) -> np.ndarray:
    """Add noise to tied rows. Less the cycle, a run of one value would be a noiseless trend."""
    n = rows.shape[1]
    if ordinal:  # Every value is spread over a typical step.
        gaps = np.abs(rows - medians(rows))
        widths = np.nan_to_num(medians(np.where(gaps > 0, gaps, np.nan)))
    else:  # Runs get enough to drown the error of a cycle fitted to this many periods.
        steps = np.diff(tame(rows))
        pairs = np.maximum(np.count_nonzero(steps == steps, axis=1, keepdims=True), 1)
        variances = np.nansum(steps**2, axis=1, keepdims=True) / pairs / 2 * min(4 / periods, 1)
        widths = np.sqrt(12 * variances) * (np.diff(rows, prepend=np.nan) == 0)
    return rows + widths * _balanced_noise(n)[(np.arange(n) + 7919 * ids[:, None]) % n]


@lru_cache(maxsize=1)
def _balanced_noise(n: int) -> np.ndarray:
    """Uniform on ±½, and spread evenly in every short stretch, so that it makes no change."""
    rng, shape = np.random.default_rng(0), (-(-n // _DITHER_BLOCK), _DITHER_BLOCK)
    strata = rng.random(shape).argsort(axis=1)
    return ((strata + rng.random(shape)) / _DITHER_BLOCK - 0.5).ravel()[:n]
