"""Changes within the baseline, which would otherwise be learnt as drift and excuse later ones."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.watching.memory import Fits, fit_all
from upra_dask.stats.watching.scales import means

_MOST_STEPS = 3
_SHORTEST = 5  # Readings between steps. The running median lets nothing shorter than 3 through.
_FALSE_WARNINGS = 0.01


class Levelled(NamedTuple):
    offsets: np.ndarray
    """What to subtract from each reading, to bring it to the last level."""
    last_step: np.ndarray
    """The first reading at that level: 0 in a series without steps."""
    fits: Fits


def level_out(readings: np.ndarray, n_series: int) -> Levelled:
    """Binary segmentation proposes steps, and they must beat every kind of memory and drift."""
    fits, n = fit_all(readings), readings.shape[1]
    penalty = np.log(n * n_series / _FALSE_WARNINGS)
    offsets, last_step = np.zeros(readings.shape), np.zeros(len(readings), int)
    best, rows = fits.log_likelihoods.max(axis=1), np.arange(len(readings))
    starts = np.tile(np.arange(n) == 0, (len(rows), 1))
    for count in range(1, _MOST_STEPS + 1):
        place, gain = _best_split(readings[rows], starts)
        starts[np.arange(len(rows)), place] = True
        rows, starts = rows[gain > penalty], starts[gain > penalty]
        if not rows.size:
            break
        levels = _stretches(readings[rows], starts)[0]
        last = n - 1 - starts[:, ::-1].argmax(axis=1)
        levels -= levels[np.arange(len(rows)), last, None]
        tried = fit_all(readings[rows] - levels)
        # The likelihood is normal, and so too easily impressed where the moves are not.
        squares = np.diff(readings[rows] - levels) ** 2
        kurtosis = means(squares**2) / (means(squares) ** 2 + 1e-24)
        score = tried.log_likelihoods.max(axis=1) - count * penalty * np.maximum(kurtosis / 3, 1)
        better = score > best[rows]
        won = rows[better]
        best[won], offsets[won], last_step[won] = score[better], levels[better], last[better]
        for kept, new in zip(fits, tried, strict=True):
            kept[won] = new[better]
    return Levelled(offsets, last_step, fits)


def _stretches(readings: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each reading, the mean of its stretch, and how many of that lie before and from it."""
    n, present = readings.shape[1], ~np.isnan(readings)
    labels = np.cumsum(starts).reshape(starts.shape) - 1
    counts = np.bincount(labels.ravel(), present.ravel())
    totals = np.bincount(labels.ravel(), np.where(present, readings, 0).ravel())
    before = np.arange(n) - (np.flatnonzero(starts) % n)[labels]
    return (totals / counts)[labels], before, counts[labels] - before


def _best_split(readings: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where one more step fits best, and the log likelihood that it would gain in white noise."""
    levels, before, after = _stretches(readings, starts)
    errors = readings - levels
    sums = np.cumsum(np.nan_to_num(errors), axis=1) - np.nan_to_num(errors)
    drops = sums**2 * (before + after) / np.maximum(before * after, 1)
    drops[np.minimum(before, after) < _SHORTEST] = 0
    count = (~np.isnan(readings)).sum(axis=1)
    explained = drops.max(axis=1) / (count * means(errors**2) + 1e-12)
    return drops.argmax(axis=1), -count / 2 * np.log(np.maximum(1 - explained, 1e-12))
