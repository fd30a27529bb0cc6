"""Each row's AR(1) coefficient, estimated so that changes and outliers do not pass for memory.

Lone spikes are dropped, since they would hide the memory of the rest, and the observed values are
cut into short pieces. Within a piece, the ratio of squared steps to squared deviations is a known
function of the coefficient, whatever the piece's level. A piece with an outlier or a huge jump is
left out, and one with a clear step is split there.
"""

import numpy as np

from upra_dask.compiled.jit import inline, jit, jit_sums
from upra_dask.compiled.outliers import has_outliers, rank_pieces, survey_steps, without_spikes
from upra_dask.compiled.rows import compact, lower_median

LARGEST = 0.97
MARKED = 0.2  # A coefficient that is large enough to matter in a single series.
TIED = 0.1  # The share of repeated values above which a series counts as tied.
_OUTLYING = 3.0  # A piece's squared steps, relative to the median piece.
_CLEAR_STEP = 16.0  # The squares that a split explains, relative to the long-run variance.
_STEPS, _DOUBLE_STEPS, _SCATTER, _GAIN = range(4)


Fit = tuple[float, float, float]
"""A coefficient, its precision on the atanh scale, and the partial autocorrelation at lag two."""


@jit
def estimate(rows: np.ndarray) -> np.ndarray:
    """Rows of the three terms of each series' `Fit`, and of its share of repeated values.

    A series with too little movement to tell has a fit of zeros.
    """
    out = np.zeros((4, len(rows)))
    buffer = np.empty(rows.shape[1], rows.dtype)
    pieces = np.empty((4, rows.shape[1] // 8 + 1))
    for j in range(len(rows)):
        x = compact(rows[j], buffer)
        mean_move, repeats = survey_steps(x)
        tied = repeats > TIED
        if has_outliers(x, mean_move):
            by_ranks = _fit(rank_pieces(x, _cut(x.size)[1], mean_move), pieces, tied)
            x = without_spikes(x, mean_move, buffer)
            fit = _anchored(_fit(x, pieces, tied), by_ranks)
        else:
            fit = _fit(x, pieces, tied)
        if fit[1] and tied:
            # Rainfall remembers whether it is wet for longer than how wet, and ranks see that.
            sides = np.sign(x - lower_median(x[:: x.size // 32 + 1]))
            by_sides = _fit(sides.astype(x.dtype), pieces, True)
            fit = by_sides if by_sides[1] and by_sides[0] > fit[0] + 2.5 / np.sqrt(fit[1]) else fit
        out[0, j], out[1, j], out[2, j], out[3, j] = fit[0], fit[1], fit[2], repeats
    return out


@jit
def find_tied(rows: np.ndarray) -> np.ndarray:
    """Which rows count as tied, without the cost of a fit."""
    tied, buffer = np.empty(len(rows), np.bool_), np.empty(rows.shape[1], rows.dtype)
    for j in range(len(rows)):
        tied[j] = survey_steps(compact(rows[j], buffer))[1] > TIED
    return tied


@inline
def _anchored(by_values: Fit, by_ranks: Fit) -> Fit:
    """The values' fit, held near that of the ranks, which no independent series can fool.

    In the values, spikes that fall side by side pass for memory, and so do huge jumps in most
    pieces. Ranks, for their part, understate a true memory by a share that grows with it.
    """
    anchor, leeway = by_ranks[0], by_ranks[0] ** 2
    held = min(max(by_values[0], anchor - leeway / 2), anchor + leeway)
    if held == by_values[0] or not (by_values[1] and by_ranks[1]):
        return by_values
    # What the ranks understate of a marked memory, they show at the second lag.
    return held, by_ranks[1], by_ranks[2] if held > MARKED else min(by_values[2], by_ranks[2])


@inline
def _cut(size: int) -> tuple[int, int]:
    """The number of pieces, and their length."""
    count = max(int(np.sqrt(size) / 1.5), size // 256)
    return count, size // max(count, 1)


@jit
def _fit(x: np.ndarray, pieces: np.ndarray, tied: bool) -> Fit:
    count, length = _cut(x.size)
    if count < 3 or length < 8:
        return 0.0, 0.0, 0.0
    weights = _split_weights(length)
    for i in range(count):
        _measure(x[i * length : (i + 1) * length], weights, pieces, i)
    return _combine(x, weights, pieces[:, :count], tied)


@inline
def _split_weights(length: int) -> np.ndarray:
    weights = np.empty(length - 1)
    for t in range(length - 1):
        weights[t] = length / ((t + 1) * (length - t - 1))
    return weights


@jit_sums
def _measure(x: np.ndarray, weights: np.ndarray, pieces: np.ndarray, i: int) -> None:
    """Sum a piece's squares, and how many of them the best split explains."""
    origin, second, third = np.float64(x[0]), np.float64(x[1]), x[2:]
    total, scatter = second - origin, (second - origin) ** 2
    steps, double_steps, previous = scatter, 0.0, x[1:]
    for t in range(third.size):
        value = np.float64(third[t])
        total += value - origin
        scatter += (value - origin) ** 2
        steps += (value - previous[t]) ** 2
        double_steps += (value - x[t]) ** 2
    mean = origin + total / x.size
    excess = gain = 0.0
    for t in range(weights.size):
        excess += x[t] - mean
        explained = excess * excess * weights[t]
        gain = explained if explained > gain else gain
    pieces[_STEPS, i], pieces[_DOUBLE_STEPS, i] = steps, double_steps
    pieces[_SCATTER, i], pieces[_GAIN, i] = scatter - total * total / x.size, gain


@jit
def _squared_jump(x: np.ndarray, weights: np.ndarray) -> float:
    """The squared step at a piece's best split."""
    split = np.argmax(np.cumsum(x[:-1] - x.mean()) ** 2 * weights)
    return (x[split + 1] - x[split]) ** 2


@inline
def _combine(x: np.ndarray, weights: np.ndarray, pieces: np.ndarray, tied: bool) -> Fit:
    length = weights.size + 1
    steps, double_steps = pieces[_STEPS], pieces[_DOUBLE_STEPS]
    scatters, gains = pieces[_SCATTER], pieces[_GAIN]
    # A piece that is constant, or one exact step, says nothing about the noise.
    noisy = gains < 0.9999 * scatters
    if noisy.sum() < 3:
        return 0.0, 0.0, 0.0
    typical = lower_median(steps[noisy])
    # In tied data, though, long runs of one value are what memory looks like.
    kept = np.flatnonzero((steps > 0 if tied else noisy) & (steps <= _OUTLYING * typical))

    # Steps over one and two times give a rough coefficient that changes hardly touch.
    single = double = squared = 0.0
    for i in kept:
        single += steps[i]
        squared += (steps[i] / typical) ** 2
        double += double_steps[i]
    by_steps = double / single * (length - 1) / (length - 2) - 1
    rough = min(max(by_steps, 0.0), LARGEST)
    long_run = single / (2 * kept.size * (length - 1)) * (1 + rough) / (1 - rough) ** 2

    moved = scatter = 0.0
    for i in kept:
        if not tied and gains[i] > _CLEAR_STEP * long_run:
            moved += steps[i] - _squared_jump(x[i * length : (i + 1) * length], weights)
            scatter += scatters[i] - gains[i]
        else:
            moved += steps[i]
            scatter += scatters[i]
    coefficient = _invert(moved / (2 * scatter), length)
    information = (single / typical) ** 2 / squared * (length - 1)
    inefficiency = 1 + 2.5 * (1 + coefficient) / ((1 - coefficient) * length)
    second_lag = (coefficient - by_steps) / (1 + coefficient)  # Under AR(1), the two agree.
    return coefficient, information * (1 - coefficient**2) / inefficiency, second_lag


@inline
def _invert(ratio: float, length: int) -> float:
    """Solve ratio = (1 − φ) / (1 − the mean correlation of two times in a piece)."""
    phi = 1 - ratio
    for _ in range(100):
        phi = min(max(phi, -LARGEST), LARGEST)
        tail = phi * (length * (1 - phi) - 1 + phi**length) / (1 - phi) ** 2
        previous, phi = phi, 1 - ratio * (1 - 2 * tail / (length * (length - 1)))
        if abs(phi - previous) < 1e-5:
            break
    return min(max(phi, -LARGEST), LARGEST)


@jit
def whiten(rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """(x − φ·the previous observed x) / (1 − φ), which keeps levels, so a gap is not a change."""
    out = rows.copy()
    for j, phi in enumerate(coefficients):
        if phi == 0:
            continue
        x, y, previous, gain = rows[j], out[j], np.nan, phi / (1 - phi)
        for t in range(x.size):
            if previous == previous:
                y[t] = x[t] + gain * (x[t] - previous)
            previous = np.float64(x[t]) if x[t] == x[t] else previous
    return out
