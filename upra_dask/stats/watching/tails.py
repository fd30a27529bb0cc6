"""The tails of each series' innovations, as far as the charts need them."""

from functools import cache

import numpy as np
from scipy import special

from upra_dask.compiled.watching import CLIP, ORDER, SHIFTS
from upra_dask.stats.watching.memory import Memory
from upra_dask.stats.watching.pooling import cautious_choice, posterior
from upra_dask.stats.watching.scales import huber_scale, means

FREEDOMS = np.array([1000, 20, 10, 6, 4, 3, 2.0])
"""Of the Student laws that are compared."""
_EDGES = np.array([0, 1, 2, 3, 4, 6, 10, np.inf])
_RARE = 4.5  # Normal noise passes it once in 150,000 readings.
# A short baseline can miss the tails, so it is given so many readings of the heaviest that the
# clip allows. With none, lognormal noise gave over ten times the false alerts after 50 rows.
_UNSEEN = 12
_BATCH = 16  # About the run in which a doubling of the spread is found.


@cache
def _laws() -> tuple[np.ndarray, np.ndarray]:
    """Each law's scale by Huber's measure, and the log chance of each range of sizes."""
    draws = special.stdtrit(FREEDOMS[:, None], np.arange(0.5, 4096) / 4096)
    scales = huber_scale(draws, np.zeros(FREEDOMS.size))
    beyond = 2 * special.stdtr(FREEDOMS[:, None], -_EDGES * scales[:, None])
    return scales, np.log(-np.diff(beyond))


def tail_likelihoods(scores: np.ndarray) -> np.ndarray:
    beyond = np.stack([(np.abs(scores) >= edge).sum(axis=1) for edge in _EDGES], axis=1)
    return (-np.diff(beyond)[:, None] * _laws()[1]).sum(axis=2)


def wild_bound(
    scores: np.ndarray, memory: Memory, prior: np.ndarray, threshold: float
) -> np.ndarray:
    """The size of a jump that is not taken for noise.

    No shock should still have it two readings later, nor should the series move so far in the four
    readings that confirm a jump.
    """
    largest = -special.stdtrit(FREEDOMS, np.exp(-threshold) / 2) / _laws()[0]
    law = cautious_choice(posterior(tail_likelihoods(scores), prior))
    (a, b, c), drift = memory.phi.T, memory.drift
    impulses = np.array([1 + 0 * a, a, a**2 + b, a**3 + 2 * a * b + c])
    gain = np.sqrt(drift + drift**2 / 4) - drift / 2  # The level takes this share of a shock.
    moved = _RARE * np.linalg.norm(impulses + gain * (impulses.cumsum(axis=0) - impulses), axis=0)
    # Any larger shock is told from a step by how it fades.
    doubtful = np.minimum(largest[law], 2 * _RARE / np.maximum(1 - a, 1e-9))
    return np.maximum(np.minimum(np.abs(impulses[2]), 1) * doubtful, moved)


def trust(scores: np.ndarray) -> np.ndarray:
    """The factor on the scores that leaves their upper tail sub-Gaussian where the charts look."""
    clipped = np.clip(scores, -CLIP, CLIP)
    clipped -= means(clipped)[:, None]
    variances = [2 * np.log(means(np.exp(size * clipped)) + 1e-9) / size**2 for size in SHIFTS]
    return np.maximum(np.max(variances, axis=0), 1) ** -0.5


def swings(scores: np.ndarray) -> np.ndarray:
    """How much more than in white noise the sums of runs vary, as they do with a slow oscillation.

    The model of memory cannot show one. Each ratio is taken less its standard error.
    """
    clipped = np.clip(scores, -CLIP, CLIP)
    clipped -= means(clipped)[:, None]
    variance, count = means(clipped**2) + 1e-12, (~np.isnan(clipped)).sum(axis=1) + 1
    ratios = [
        _batch_variance(clipped, width) / variance - np.sqrt(4 * width / (3 * count))
        for width in (_BATCH // 2, _BATCH, 2 * _BATCH)
        if 8 * width <= scores.shape[1]
    ]
    return np.max([np.ones(len(scores)), *ratios], axis=0)


def _batch_variance(rows: np.ndarray, width: int) -> np.ndarray:
    """The long-run variance by overlapping batch means."""
    sums, count = np.cumsum(np.nan_to_num(rows), axis=1), (~np.isnan(rows)).sum(axis=1)
    return ((sums[:, width:] - sums[:, :-width]) ** 2).sum(axis=1) / (width * np.maximum(count, 1))


def dispersion(scores: np.ndarray) -> np.ndarray:
    """The variance of the squared scores, with spells of higher spread counted by batch means."""
    squares = np.minimum(scores**2, CLIP**2)
    squares -= means(squares)[:, None]
    count = np.maximum((~np.isnan(squares)).sum(axis=1), 1)
    batches = _batch_variance(squares, min(_BATCH, max(squares.shape[1] // 8, ORDER)))
    seen = np.maximum(np.maximum(means(squares**2), batches), 2)
    return (count * seen + _UNSEEN * (CLIP**2 - 1)) / (count + _UNSEEN)
