"""Each series' memory: an autoregression about a level that may drift and trend.

Everything here counts in readings. They are packed at the left of each row, with NaN after them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import ORDER, filtered_grams
from upra_dask.stats.watching.pooling import cautious_choice, posterior
from upra_dask.stats.watching.scales import log_allowance, median_scale

MOST_READINGS = 2**14
"""The memory is learnt from so many of the latest."""
DRIFTS = 8
_FASTEST_GAIN = 0.5  # A level that moves faster is an autoregression with a unit root.
_RISE = 10  # The prior sd of a trend over the baseline, in sd of the noise.
_LAG_PENALTY = 2.0  # Of log likelihood. One series in twenty takes a lag that it does not need.
_SPIKE = 4.0


class Memory(NamedTuple):
    phi: np.ndarray
    """By series and lag."""
    drift: np.ndarray
    slope_var: np.ndarray
    scale: np.ndarray


class Fits(NamedTuple):
    """Of each series under each drift, without and then with a trend."""

    log_likelihoods: np.ndarray
    orders: np.ndarray
    grams: np.ndarray
    counts: np.ndarray


def without_spikes(readings: np.ndarray) -> np.ndarray:
    """Hampel's filter. Spikes would hide the memory, and a running median keeps steps."""
    n, counts = readings.shape[1], (~np.isnan(readings)).sum(axis=1, keepdims=True)
    a, b, c, d, e = (readings[:, i : n - 4 + i] for i in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    middles = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    middles = np.take_along_axis(middles, np.clip(np.arange(n) - 2, 0, counts - 5), axis=1)
    # At either end the median is off centre, by up to two moves.
    off_centre = np.abs(np.arange(n) - np.clip(np.arange(n), 2, counts - 3))
    bound = _SPIKE * median_scale(np.diff(readings))[:, None] * np.sqrt((1 + off_centre) / 2)
    return np.where(np.abs(readings - middles) > bound, middles, readings)


@lru_cache(maxsize=2)
def _catalogue(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each model's drift and variance of slope, and its Kalman gains at each reading."""
    steady = np.append(0, np.geomspace(min(2 / n, _FASTEST_GAIN / 8), _FASTEST_GAIN, DRIFTS - 1))
    drift = np.tile(steady**2 / (1 - steady), 2)
    prior = np.repeat([0, (_RISE / n) ** 2], DRIFTS)
    gains, level, cross, slope = np.empty((n, 3, drift.size)), 1 + 0 * drift, 0 * drift, prior
    for i in range(n):
        level, cross = level + 2 * cross + slope + drift, cross + slope
        gains[i] = level / (level + 1), cross / (level + 1), (level + 1) ** -0.5
        level, cross, slope = gains[i, 0], gains[i, 1], slope - cross * gains[i, 1]
    return drift, prior, gains


def fit_all(readings: np.ndarray) -> Fits:
    gains, counts = _catalogue(readings.shape[1])[2], (~np.isnan(readings)).sum(axis=1)
    grams = np.zeros((len(readings), ORDER + 1, ORDER + 1, gains.shape[2]))
    work = np.empty((3, *grams.shape[2:]))
    filtered_grams(np.ascontiguousarray(readings), counts, gains, work, grams)
    counts = counts - ORDER - 1
    for lag in range(ORDER + 1):
        grams[:, :lag, lag] = grams[:, lag, :lag]
        grams[:, lag, lag] = grams[:, lag, lag] * (1 + 1e-10) + 1e-12  # For exact fits.
    left, scores = grams, []
    for order in range(1, ORDER + 1):  # Gaussian elimination of one lag after another.
        kept = [0, *range(2, left.shape[1])]
        column = left[:, kept, 1]
        left = left[:, kept][:, :, kept] - column[:, None] * (column / left[:, 1, 1:2])[:, :, None]
        scores.append(-counts[:, None] / 2 * np.log(left[:, 0, 0]) - _LAG_PENALTY * order)
    determinants = np.cumsum(np.log(gains[:, 2]), axis=0)[counts - 1]
    return Fits(np.max(scores, axis=0) + determinants, np.argmax(scores, axis=0) + 1, grams, counts)


def choose_memory(fits: Fits, n: int, prior: np.ndarray, threshold: float) -> Memory:
    """The most memory and drift that the baseline leaves plausible."""
    chances, each = posterior(fits.log_likelihoods, prior), np.arange(len(fits.counts))
    chances = chances.reshape(-1, 2, DRIFTS)
    trends = chances.sum(axis=2).argmax(axis=1)
    model = trends * DRIFTS + cautious_choice(chances[each, trends])
    used = np.arange(ORDER) < fits.orders[each, model, None]
    gram = fits.grams[each, :, :, model]
    both = used[:, None] & used[:, :, None]
    inverse = np.linalg.inv(np.where(both, gram[:, 1:, 1:], np.eye(ORDER))) * both
    phi = (inverse * gram[:, None, 0, 1:]).sum(axis=2)
    variance = np.maximum(gram[:, 0, 0] - (phi * gram[:, 0, 1:]).sum(axis=1), 1e-12) / fits.counts

    # The long-run variance is that of the noise over (1 - Σφ)². Allow for the error in that sum,
    # by the move of φ that costs least likelihood. Close to a unit root, it ends at one.
    total = phi.sum(axis=1)
    pull, towards, error = (
        np.maximum(1 - total, 1e-9),
        inverse.sum(axis=2),
        inverse.sum(axis=(1, 2)),
    )
    log_variance = 4 * variance * error / pull**2  # It is also about the bias of that log.
    kept = np.exp(-(log_allowance(log_variance, threshold) + log_variance) / 2)
    phi += towards / error[:, None] * (1 - total - pull * kept)[:, None]
    drift, slope_var, _ = _catalogue(n)
    drift = np.maximum(drift, 1 / n**2)  # No baseline can rule out so little.
    return Memory(_not_explosive(phi), drift[model], slope_var[model], np.sqrt(variance))


def _not_explosive(phi: np.ndarray) -> np.ndarray:
    """A random walk in place of any whose forecasts would grow exponentially (Jury's test)."""
    a, b, c = phi.T
    stable = (1 + a - b + c > 0) & (1 - c**2 >= np.abs(b + a * c))
    return np.where(stable[:, None], phi, np.eye(ORDER)[0])
