"""Removing a seasonal cycle from each series."""

import numpy as np

from upra_dask.compiled.autoregression import find_tied
from upra_dask.compiled.cycles import fit_cycles
from upra_dask.compiled.difference import moments
from upra_dask.stats.robust import medians, tame

_MOST_LEVELS = 31
_HARMONICS = 6
_DITHER_BLOCK = 32
_TIMES_PER_HARMONIC = 16


def remove_season(
    rows: np.ndarray, ids: np.ndarray, phases: np.ndarray, ordinal: bool
) -> np.ndarray:
    """Subtract each row's cycle, keeping its level. Phases lie in [0, 1).

    For a kernel that sees only the order of values, the fit is robust.
    """
    rows = _dither_tied(rows, ids, phases, ordinal)
    centres = medians(rows)
    cycles = fit_cycles(tame(rows) - centres, _basis(phases), ordinal)
    anomalies = rows - centres - cycles
    # What is left of an exact cycle is rounding error, which ranks would take for data.
    level = medians(anomalies)
    exact = np.abs(anomalies - level) < 1e-7 * np.abs(cycles).mean(axis=1, keepdims=True)
    return np.where(exact, level, anomalies) + centres


def _basis(phases: np.ndarray) -> np.ndarray:
    """A level for each phase but one if they are few, as for months. Otherwise harmonics."""
    distinct, which = np.unique(phases.round(9), return_inverse=True)
    if distinct.size <= _MOST_LEVELS:
        return np.eye(distinct.size, max(distinct.size - 1, 1))[which]
    harmonics = min(max(phases.size // _TIMES_PER_HARMONIC, 1), _HARMONICS)
    angles = 2 * np.pi * phases[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _dither_tied(
    rows: np.ndarray, ids: np.ndarray, phases: np.ndarray, ordinal: bool
) -> np.ndarray:
    """Add noise to tied rows. Less the cycle, a run of one value would be a noiseless trend."""
    tied = np.flatnonzero(find_tied(rows))
    if not tied.size:
        return rows
    values, n = rows[tied], rows.shape[1]
    if ordinal:  # Every value is spread over a typical step.
        gaps = np.abs(values - medians(values))
        widths = np.nan_to_num(medians(np.where(gaps > 0, gaps, np.nan)))
    else:  # Runs get enough to drown the error of a cycle fitted to this many periods.
        periods = 1 + np.count_nonzero(np.diff(phases) < 0)
        count, _, scatter = moments(np.diff(tame(values)), 0, n - 1).T
        variances = np.nan_to_num(scatter / np.maximum(count, 1) / 2) * min(4 / periods, 1)
        widths = np.sqrt(12 * variances)[:, None] * (np.diff(values, prepend=np.nan) == 0)
    dithered = rows.copy()
    dithered[tied] += widths * _balanced_noise(n)[(np.arange(n) + 7919 * ids[tied, None]) % n]
    return dithered


def _balanced_noise(n: int) -> np.ndarray:
    """Uniform on ±½, and spread evenly in every short stretch, so that it makes no change."""
    rng, shape = np.random.default_rng(0), (-(-n // _DITHER_BLOCK), _DITHER_BLOCK)
    strata = rng.random(shape).argsort(axis=1)
    return ((strata + rng.random(shape)) / _DITHER_BLOCK - 0.5).ravel()[:n]
