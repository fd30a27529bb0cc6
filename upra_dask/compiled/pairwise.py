"""Window and sample statistics for any kernel, by evaluating it on pairs."""

import inspect
from collections.abc import Callable

import numpy as np
from numba import float64
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from upra_dask.compiled.counts import count_observed, testable
from upra_dask.compiled.jit import inline, jit_user, jit_with_user
from upra_dask.compiled.rows import clip
from upra_dask.compiled.sign_flips import SCORE_LIMIT
from upra_dask.errors import InputError

PairFunction = Callable[[float, float], float]


class CompilationError(Exception):
    """numba cannot make a function of two floats from what the user gave."""


def compile_kernel(h: PairFunction) -> PairFunction:
    function = h.py_func if is_jitted(h) else h  # type: ignore[attr-defined]
    if not inspect.isfunction(function):
        raise CompilationError(f"it is a {type(h).__name__}, not a plain function")
    compiled = jit_user(function)
    try:
        compiled.compile(float64(float64, float64))  # type: ignore[attr-defined]
    except (NumbaError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        raise CompilationError(lines[lines[0].startswith("Failed in")]) from None
    compiled.disable_compile()  # type: ignore[attr-defined]
    return compiled


@inline
def _pair(h: PairFunction, x: float, y: float) -> float:
    return h(x, y) if x == x and y == y else 0.0


@jit_with_user
def windows(
    h: PairFunction, rows: np.ndarray, bandwidths: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair sums, their permutation variances, and each value's mean h against its neighbours."""
    n = rows.shape[1]
    totals = np.empty((bandwidths.size, len(rows), n))
    variances = np.empty_like(totals)
    scores = np.empty((len(rows) if reach else 0, n), np.float32)
    counts = np.empty(n + 1)
    for j in range(len(rows)):
        x = rows[j]
        count_observed(x, counts)
        for g, bandwidth in enumerate(bandwidths):
            _slide(h, x, counts, bandwidth, totals[g, j], variances[g, j])
        if reach:
            _score_locally(h, x, counts, reach, scores[j])
    return totals, variances, scores


@jit_with_user
def _score_locally(
    h: PairFunction, x: np.ndarray, counts: np.ndarray, reach: int, scores: np.ndarray
) -> None:
    means = np.full(x.size, np.nan)
    for t in range(x.size):
        start, stop = max(t - reach, 0), min(t + reach + 1, x.size)
        if x[t] == x[t]:
            means[t] = _sum_against(h, x[start:stop], x[t]) / (counts[stop] - counts[start])
    sizes = np.abs(means)
    positive = np.sort(sizes[sizes > 0])
    typical = positive[(positive.size - 1) // 2] if positive.size else 1.0
    for t in range(x.size):
        scores[t] = clip(means[t] / typical, SCORE_LIMIT)


@jit_with_user
def _sum_against(h: PairFunction, sample: np.ndarray, value: float) -> float:
    total = 0.0
    for s in range(sample.size):
        total += _pair(h, sample[s], value)
    return total


@jit_with_user
def _slide(
    h: PairFunction,
    x: np.ndarray,
    counts: np.ndarray,
    bandwidth: int,
    totals: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Keep each time's sum against both windows. The right window's add up to the pair sum."""
    span = 2 * bandwidth
    pooled = np.empty(x.size)
    largest = 0.0
    for i in range(x.size - span + 1):
        window, sums = x[i : i + span], pooled[i : i + span]
        if i % span == 0:  # Starting afresh keeps an outlier's rounding error near it.
            largest = 0.0
            for t in range(span):
                sums[t] = _sum_against(h, window, window[t])
        else:
            for t in range(span - 1):
                sums[t] += _pair(h, window[-1], window[t]) - _pair(h, x[i - 1], window[t])
            sums[-1] = _sum_against(h, window, window[-1])
        scatter = (sums * sums).sum()
        if not np.isfinite(scatter):
            raise InputError(
                "the kernel gave NaN or infinity on a pair of values in the data; "
                "make it finite on all of them, or set the odd values to NaN"
            )
        largest = max(largest, scatter)
        left = counts[i + bandwidth] - counts[i]
        right = counts[i + span] - counts[i + bandwidth]
        variance = left * right * scatter / ((left + right) * (left + right - 1))
        totals[i] = sums[bandwidth:].sum()
        variance = np.inf if scatter <= 1e-24 * largest else variance
        variances[i] = variance if testable(left, right) else np.nan


@jit_with_user
def place_among(h: PairFunction, samples: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The mean of h(s, point) over the sample in the point's row."""
    out = np.empty(points.shape)
    for j in range(len(samples)):
        sample = samples[j]
        count = (sample == sample).sum()
        for t, value in enumerate(points[j]):
            out[j, t] = _sum_against(h, sample, value) / count if value == value else np.nan
    return out


@jit_with_user
def tabulate(h: PairFunction, values: np.ndarray) -> np.ndarray:
    table = np.empty((values.size, values.size))
    for i, x in enumerate(values):
        for j, y in enumerate(values):
            table[i, j] = h(x, y)
    return table
