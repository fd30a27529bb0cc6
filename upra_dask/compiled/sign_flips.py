"""The calibrated method's bootstrap: the largest window contrast of randomly signed scores.

With the walk P(t) = Σ_{s<t} e(s)·z(s), a replicate is P(k+G) − 2·P(k) + P(k−G) over the root of
the window's energy Σ z². The walk's extremes in each stride of times bound every contrast that
starts there, and only strides whose bound beats the maximum so far are evaluated. Nothing is
approximated. Each lane is one replicate.
"""

import numpy as np

from upra_dask.compiled.counts import count_observed, edges, testable
from upra_dask.compiled.jit import inline, jit
from upra_dask.compiled.lanes import (
    WIDTH,
    Lanes,
    any_above,
    load,
    signs_from_bits,
    smallest,
    splat,
    store,
)

# A score this many times the typical one already dominates its window. Larger ones would only
# drown the rest of the series in the walk's rounding error, so kernels clip theirs.
SCORE_LIMIT = 300.0

_STRIDE = WIDTH
_START, _LOW, _HIGH = 0, WIDTH, 2 * WIDTH  # The parts of a stride's outline.
_OUTLINE = 3 * WIDTH
# Windows with less than this share of a row's energy hold little but the walk's rounding error.
_ENERGY_FLOOR = 1e-10
_BOUND_MARGIN = 0.9999  # Rounding must not let a bound hide a new maximum.


@jit
def raise_maxima(
    scores: np.ndarray, bandwidths: np.ndarray, flips: np.ndarray, maxima: np.ndarray
) -> None:
    """Raise each replicate's maximum. Bit b of flips[group, t] signs time t in one replicate."""
    n = scores.shape[1]
    strides = n // _STRIDE + 1
    filled, energies, counts, spreads = _prepare(scores, bandwidths, strides)
    signs = _aligned_zeros(strides * _STRIDE * WIDTH)
    # One stride of padding at each end saves the bounds from checking their indices.
    outline = _aligned_zeros((strides + 2) * _OUTLINE)
    for group in range(len(flips)):
        for t in range(n):
            store(signs, t * WIDTH, signs_from_bits(flips[group, t]))
        best = load(maxima, group * WIDTH)
        for j in range(len(scores)):
            z = filled[j]
            _outline_walk(z, signs, outline)
            for g, bandwidth in enumerate(bandwidths):
                spread = spreads[j, g]
                for stride in range(bandwidth // _STRIDE, (n - bandwidth) // _STRIDE + 1):
                    if any_above(_bound(outline, stride, bandwidth), best * splat(spread[stride])):
                        best = _evaluate(
                            z, signs, outline, energies[j], counts[j], stride, bandwidth, best
                        )
        store(maxima, group * WIDTH, best)


@inline
def _aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + WIDTH, np.float32)
    skip = np.intp(-np.intp(room.ctypes.data) % (4 * WIDTH)) // 4
    return room[skip : skip + size]


@jit
def _prepare(
    scores: np.ndarray, bandwidths: np.ndarray, strides: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Zero-filled scores, running energies and counts, and each stride's least denominator."""
    rows, n = scores.shape
    filled = np.zeros((rows, strides * _STRIDE), np.float32)
    energies, counts = np.empty((rows, n + 1)), np.empty((rows, n + 1), np.float32)
    spreads = np.empty((rows, bandwidths.size, strides), np.float32)
    window_energies = np.empty(strides * _STRIDE, np.float32)
    for j, x in enumerate(scores):
        z, running = filled[j], energies[j]
        count_observed(x, counts[j])
        for t in range(n):
            z[t] = x[t] if x[t] == x[t] else 0
        running[0] = energy = 0.0
        for t in range(n):
            energy += np.float64(z[t]) ** 2
            running[t + 1] = energy
        floor = _floor(running)
        for g, bandwidth in enumerate(bandwidths):
            window_energies[:] = np.inf
            scanned = window_energies[bandwidth:]
            energy0, _, energy2 = edges(running, bandwidth)
            count0, count1, count2 = edges(counts[j], bandwidth)
            for i in range(count0.size):
                usable = testable(count1[i] - count0[i], count2[i] - count1[i])
                scanned[i] = energy2[i] - energy0[i] + floor if usable else np.inf
            for stride in range(strides):
                least = smallest(load(window_energies, stride * _STRIDE))
                spreads[j, g, stride] = np.sqrt(least) * np.float32(_BOUND_MARGIN)
    return filled, energies, counts, spreads


@inline
def _floor(energies: np.ndarray) -> float:
    return _ENERGY_FLOOR * energies[-1] + 1e-30


@inline
def _outline_walk(z: np.ndarray, signs: np.ndarray, outline: np.ndarray) -> None:
    """Record the walk's start, minimum and maximum in each stride."""
    start = splat(0)
    for stride in range(z.size // _STRIDE):
        # Strides are summed from zero, so the processor can overlap them.
        walk = low = high = splat(0)
        for step in range(_STRIDE):
            low, high = min(low, walk), max(high, walk)
            t = np.uintp(stride * _STRIDE + step)
            walk += load(signs, t * WIDTH) * splat(z[t])
        here = (stride + 1) * _OUTLINE
        store(outline, here + _START, start)
        store(outline, here + _LOW, start + low)
        store(outline, here + _HIGH, start + high)
        start += walk


@inline
def _bound(outline: np.ndarray, stride: int, bandwidth: int) -> Lanes:
    """At least |P(k+G) − 2·P(k) + P(k−G)| for every k in the stride."""
    here = (stride + 1) * _OUTLINE
    near = bandwidth // _STRIDE * _OUTLINE
    far = (bandwidth + _STRIDE - 1) // _STRIDE * _OUTLINE

    def lowest(first: int, second: int) -> Lanes:
        return min(load(outline, first + _LOW), load(outline, second + _LOW))

    def highest(first: int, second: int) -> Lanes:
        return max(load(outline, first + _HIGH), load(outline, second + _HIGH))

    outer_high = highest(here - far, here - near) + highest(here + near, here + far)
    outer_low = lowest(here - far, here - near) + lowest(here + near, here + far)
    return max(
        outer_high - splat(2) * load(outline, here + _LOW),
        splat(2) * load(outline, here + _HIGH) - outer_low,
    )


@inline
def _evaluate(
    z: np.ndarray,
    signs: np.ndarray,
    outline: np.ndarray,
    energies: np.ndarray,
    counts: np.ndarray,
    stride: int,
    bandwidth: int,
    best: Lanes,
) -> Lanes:
    """Raise best to the replicates at every testable k in the stride."""

    def step(t: int) -> Lanes:
        return load(signs, t * WIDTH) * splat(z[np.uintp(t)])

    def walk(end: int) -> Lanes:
        total = load(outline, (end // _STRIDE + 1) * _OUTLINE + _START)
        for t in range(end - end % _STRIDE, end):
            total += step(t)
        return total

    first = max(stride * _STRIDE, bandwidth)
    stop = min((stride + 1) * _STRIDE, energies.size - bandwidth)
    contrast = walk(first + bandwidth) + walk(first - bandwidth) - splat(2) * walk(first)
    floor = _floor(energies)
    for k in range(first, stop):
        start, middle, end = np.uintp(k - bandwidth), np.uintp(k), np.uintp(k + bandwidth)
        if testable(counts[middle] - counts[start], counts[end] - counts[middle]):
            energy = np.float32(energies[end] - energies[start] + floor)
            replicate = contrast * splat(np.float32(1) / np.sqrt(energy))
            best = max(best, max(replicate, splat(0) - replicate))
        contrast += step(k + bandwidth) + step(k - bandwidth) - splat(2) * step(k)
    return best
