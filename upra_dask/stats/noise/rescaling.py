"""Another scale for a series whose noise is far from normal on its own."""

import numpy as np
from scipy.special import ndtri

from upra_dask.compiled.readings import Readings, take_readings
from upra_dask.compiled.rows import moves_by_level
from upra_dask.stats.robust import quantiles

_SKEWED = 0.7  # Only series this skewed, once despiked, are worth trying.
_GAIN = 2.0  # In standard errors of the log likelihood. At 3, one lognormal series in 7 fails.
_CLEAR_GAIN = 4.0  # Second differences are spared beyond this, where they seldom tell a fade.
_FINE = 0.01  # Of the variance of rounding. Two modes that are each one value have far more.


def take_rescaled_readings(
    rows: np.ndarray, borders: np.ndarray, clock: np.ndarray
) -> tuple[Readings, np.ndarray]:
    """The readings, and which of them are not on the data's own scale.

    A series that is noisier where it is high takes a logarithm, if Box and Cox's criterion clearly
    prefers it, since its bursts are not steps. A step skews a series too, but it leaves the noise
    alike at both levels, so it gains nothing. A series that keeps switching between two modes takes
    normal scores, or the gap between them would count as noise.
    """
    readings = take_readings(rows, borders, clock)
    rescaled = readings.bimodal & (readings.floors < _FINE)

    def replace(chosen: np.ndarray, others: Readings) -> None:
        rescaled[chosen] = True
        readings.put(chosen, others)

    if (tried := np.flatnonzero(rescaled)).size:
        replace(tried, take_readings(_normal_scores(rows[tried]), borders, clock))
    skewed = np.flatnonzero((np.abs(readings.skews) > _SKEWED) & ~rescaled)
    _, below, _, above = moves_by_level(rows[skewed], readings.centres[skewed, None].repeat(2, 1))
    if (tried := skewed[(above - below) * readings.skews[skewed] > 0]).size:
        signs = np.sign(readings.skews[tried, None])
        logs = np.log(_above_bound(signs * rows[tried]))
        others = take_readings(signs * logs, borders, clock)
        stretch = np.nanmean(logs, axis=1)
        gains = (np.log(readings.units[tried] / others.units) - stretch) * np.sqrt(others.counts)
        better = (gains > _GAIN) & (others.ties < 0.5)
        # A precise fade moves faster where it is high too, but smoothly.
        kept = np.flatnonzero(better & (gains < _CLEAR_GAIN))
        roughness = _roughness(readings.take(tried[kept])) / _roughness(others.take(kept))
        better[kept] = np.log(roughness) > stretch[kept]
        replace(tried[better], others.take(better))
    return readings, rescaled


def _roughness(readings: Readings) -> np.ndarray:
    """The typical second difference."""
    present = np.arange(readings.values.shape[1]) < readings.counts[:, None]
    moves = np.diff(np.where(present, readings.values, np.nan) + readings.spikes, append=np.nan)
    return readings.units * take_readings(moves, np.zeros(moves.shape[1], bool)).units


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    """Tied values share the score of their middle rank."""
    scores = np.full(rows.shape, np.nan)
    for row, out, known in zip(rows, scores, ~np.isnan(rows), strict=True):
        _, which, counts = np.unique(row[known], return_inverse=True, return_counts=True)
        out[known] = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())[which]
    return scores


def _above_bound(rows: np.ndarray) -> np.ndarray:
    """The bound is where the noise, continued as a line in the level, would vanish.

    It lies at least as far below the least value as the lowest few lie above it.
    """
    least, lowest, low, middle, most = np.hsplit(quantiles(rows, [0, 0.02, 0.25, 0.5, 1]), 5)
    margin = np.where(
        lowest > least, lowest - least, (np.where(middle > least, middle, most) - least) / 4
    )
    heights, ends = rows - least, np.hstack([low, middle]) - least
    level0, move0, level1, move1 = moves_by_level(heights, ends)[..., None]
    vanishing = move0 * (level1 - level0) / np.where(move1 > move0, move1 - move0, np.inf) - level0
    return heights + np.maximum(margin, vanishing)
