"""A logarithm for series that are noisier where they are high, whose bursts are not steps."""

import numpy as np

from upra_dask.compiled.readings import Readings, take_readings
from upra_dask.stats.robust import quantiles

_SKEWED = 0.7  # Only series this skewed, once despiked, are worth trying.
_GAIN = 3.0  # In standard errors of the log likelihood.


def take_symmetric_readings(
    rows: np.ndarray, borders: np.ndarray, clock: np.ndarray
) -> tuple[Readings, np.ndarray]:
    """The readings, on a log scale where Box and Cox's criterion clearly prefers it, and where.

    A step skews a series too, but it leaves the noise alike at both levels, so it gains nothing.
    """
    readings, logged = take_readings(rows, borders, clock), np.zeros(len(rows), bool)
    tried = np.flatnonzero(np.abs(readings.skews) > _SKEWED)
    if not tried.size:
        return readings, logged
    signs = np.sign(readings.skews[tried, None])
    logs = np.log(_above_bound(signs * rows[tried]))
    others = take_readings(signs * logs, borders, clock)
    gains = np.log(readings.units[tried] / others.units) - np.nanmean(logs, axis=1)
    better = (gains * np.sqrt(others.counts) > _GAIN) & (others.ties < 0.5)
    logged[tried[better]] = True
    for mine, theirs in zip(readings, others, strict=True):
        mine[tried[better]] = theirs[better]
    return readings, logged


def _above_bound(rows: np.ndarray) -> np.ndarray:
    """The bound is where the noise, continued as a line in the level, would vanish.

    It lies at least as far below the least value as the lowest few lie above it.
    """
    least, lowest, low, middle, most = np.hsplit(quantiles(rows, [0, 0.02, 0.25, 0.5, 1]), 5)
    margin = np.where(
        lowest > least, lowest - least, (np.where(middle > least, middle, most) - least) / 4
    )
    levels, moves = (rows[:, 1:] + rows[:, :-1]) / 2, np.abs(np.diff(rows))
    (level0, move0), (level1, move1) = (
        [
            np.sum(each, axis=1, where=chosen, keepdims=True)
            / np.maximum(chosen.sum(axis=1, keepdims=True), 1)
            for each in (levels - least, moves)
        ]
        for chosen in (levels <= low, levels >= middle)
    )
    vanishing = move0 * (level1 - level0) / np.where(move1 > move0, move1 - move0, np.inf) - level0
    return rows - least + np.maximum(margin, vanishing)
