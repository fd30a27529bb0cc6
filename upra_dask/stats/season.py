"""Removing a seasonal cycle from each series."""

import numpy as np

from upra_dask.compiled import autoregression
from upra_dask.compiled.cycles import fit_cycles
from upra_dask.stats.robust import medians, tame

_MOST_LEVELS = 31
_HARMONICS = 6
_TIMES_PER_HARMONIC = 16


def remove_season(
    rows: np.ndarray, ids: np.ndarray, phases: np.ndarray, ordinal: bool
) -> np.ndarray:
    """Subtract each row's cycle, keeping its level. Phases lie in [0, 1).

    For a kernel that sees only the order of values, the fit is robust, and ties are first broken.
    """
    if ordinal:
        rows = _dither_tied(rows, ids)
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


def _dither_tied(rows: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Spread each value of a tied row over a typical step, or the cycle would order its ties."""
    tied = np.flatnonzero(autoregression.estimate(rows)[2] > autoregression.TIED)
    if not tied.size:
        return rows
    n, gaps = rows.shape[1], np.abs(rows[tied] - medians(rows[tied]))
    widths = medians(np.where(gaps > 0, gaps, np.nan))
    widths[np.isnan(widths)] = 0  # A constant row stays constant.
    noise = np.random.default_rng(0).random((n,)) - 0.5
    dithered = rows.copy()
    dithered[tied] += widths * noise[(np.arange(n) + 7919 * ids[tied, None]) % n]
    return dithered
