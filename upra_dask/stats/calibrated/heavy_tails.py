"""Placing a step by Student's likelihood, in a series whose tails are heavy.

Under a normal likelihood one wild value beside the step decides its place, and rules out the right
one. Under Student's it says next to nothing.
"""

import numpy as np

from upra_dask.stats.noise.tails import DEGREES, student_constants

_DEGREES = DEGREES[:, None]  # The first is as good as normal.
_CLEARLY_HEAVY = 6.0  # In deviance over the normal, which normal noise passes once in 100.
_MOST_MEMORY = 0.3  # In lag-one autocorrelation. With more, the filter places the step better.
_FEWEST = 10  # Values on each side.
_MOST_FITTED = 4096


def place_in_heavy_tails(
    values: np.ndarray, k: int, first: int, last: int, drop: float
) -> tuple[int, int, int] | None:
    """The best place in first…last for the step near k, and the places within ``drop`` of it.

    Returns None unless the noise about the two levels is clearly heavy-tailed, with little memory.
    """
    times = np.flatnonzero(~np.isnan(values))
    y, split = values[times], int(np.searchsorted(times, k))
    low, high = np.clip(np.searchsorted(times, [first, last]), 1, y.size - 1)
    for _ in range(2):
        if min(split, y.size - split) < _FEWEST:
            return None
        before, after = np.median(y[:split]), np.median(y[split:])
        residuals = y - np.where(np.arange(y.size) < split, before, after)
        law = _fit_student(residuals[max(split - _MOST_FITTED, 0) : split + _MOST_FITTED])
        if law is None:
            return None
        degrees, variance, memory = law
        misfits = np.log1p((y - [[before], [after]]) ** 2 / (degrees * variance))
        # The deviance of each split, over the long-run variance that the memory adds.
        deviances = (degrees + 1) * np.append(0, np.cumsum(misfits[0] - misfits[1]))
        deviances *= (1 - memory) / (1 + memory)
        split = low + int(np.argmin(deviances[low : high + 1]))
    within = 1 + np.flatnonzero(deviances[1:-1] <= deviances[split] + drop)
    middle = (times[split - 1] + times[split] + 2) // 2
    return int(middle), int(times[within[0] - 1] + 1), int(times[within[-1]])


def _fit_student(residuals: np.ndarray) -> tuple[float, float, float] | None:
    """The degrees of freedom, squared scale and autocorrelation, by EM and from the signs."""
    squares = residuals**2
    memory = np.sin(np.pi / 2 * np.mean(np.sign(residuals[1:] * residuals[:-1])))
    if memory > _MOST_MEMORY or np.mean(np.diff(residuals) == 0) > 0.1:  # Ties have no density.
        return None
    variances = np.full(_DEGREES.shape, np.median(squares) + 1e-300)
    for _ in range(12):
        weights = (_DEGREES + 1) / (_DEGREES + squares / variances)
        variances = np.average(np.broadcast_to(squares, weights.shape), 1, weights, keepdims=True)
    deviances = (_DEGREES + 1) * np.log1p(squares / (_DEGREES * variances))
    deviances = (deviances + np.log(variances) + student_constants(_DEGREES)).sum(1)
    best = int(np.argmin(deviances))
    if not deviances[0] - deviances[best] > _CLEARLY_HEAVY:
        return None
    return float(_DEGREES[best, 0]), float(variances[best, 0]), max(float(memory), 0.0)
