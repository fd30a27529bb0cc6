"""The calibrated method's bootstrap: the largest window contrast of randomly signed scores.

With the walk P(t) = Σ_{s<t} e(s)·z(s), a replicate is P(k+G) − 2·P(k) + P(k−G) over the root of
the window's energy Σ z². The walk's extremes in each stride of times bound every contrast that
starts there, and only strides whose bound beats the maximum so far are evaluated. Nothing is
approximated. Each lane is one replicate.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.counts import count_observed, edges, testable
from upra_dask.compiled.intrinsics import maximum, minimum, store
from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    any_above,
    load,
    load_signs,
    smallest,
    splat,
)
from upra_dask.compiled.rows import accumulate

# A score this many times the typical one already dominates its window. Larger ones would only
# drown the rest of the series in the walk's rounding error, so kernels clip theirs.
SCORE_LIMIT = 300.0

_STRIDE = WIDTH
# A stride's outline: the walk's start, its extremes, and its extremes with the stride before.
_START, _LOW, _HIGH, _WIDE_LOW, _WIDE_HIGH, _OUTLINE = range(0, 6 * WIDTH, WIDTH)
# Windows with less than this share of a row's energy hold little but the walk's rounding error.
_ENERGY_FLOOR = 1e-10
LARGEST_TABLE = 2**17  # A table of signs is quicker than their bits only while it is in cache.
_BOUND_MARGIN = 0.9999  # Rounding must not let a bound hide a new maximum.
_TILE = 2**14  # Scores that stay in the cache, beside the table, while every replicate visits them.


class _Tile(NamedTuple):
    """A few rows of scores, ready for the walks."""

    filled: np.ndarray
    """With zeros for what is missing, and to the end of the strides."""
    energies: np.ndarray
    counts: np.ndarray
    """Both running."""
    spreads: np.ndarray
    """By bandwidth and stride: the least denominator."""


def _count_strides(n: int) -> int:
    return n // _STRIDE + 2  # One to spare, so that the bounds need not check their indices.


def lay_out(bits: np.ndarray) -> np.ndarray:
    """Flips for the loops. Bit b of bits[group, t] is the sign of time t in one replicate."""
    padded = np.zeros((len(bits), _count_strides(bits.shape[1]) * _STRIDE), np.uint16)
    padded[:, : bits.shape[1]] = bits
    if padded.size > LARGEST_TABLE:
        return padded
    table = aligned_zeros(padded.size * WIDTH).reshape(*padded.shape, WIDTH)
    table[:] = np.unpackbits(padded.astype("<u2").view(np.uint8), bitorder="little").reshape(
        table.shape
    )
    table *= 2
    table -= 1
    return table


def raise_maxima(
    scores: np.ndarray, bandwidths: np.ndarray, flips: np.ndarray, maxima: np.ndarray
) -> None:
    """Raise each replicate's maximum. The flips come from `lay_out`."""
    n = scores.shape[1]
    rows, strides = min(max(_TILE // n, 1), len(scores)), _count_strides(n)
    tile = _Tile(
        filled=np.zeros((rows, strides * _STRIDE), np.float32),
        energies=np.empty((rows, n + 1)),
        counts=np.empty((rows, n + 1), np.float32),
        spreads=np.empty((rows, bandwidths.size, strides), np.float32),
    )
    room = np.empty(strides * _STRIDE, np.float32), aligned_zeros(strides * _OUTLINE)
    _raise_maxima(scores, bandwidths, flips, tile, *room, maxima)


@jit
def _raise_maxima(
    scores: np.ndarray,
    bandwidths: np.ndarray,
    flips: np.ndarray,
    tile: _Tile,
    window_energies: np.ndarray,
    outline: np.ndarray,
    maxima: np.ndarray,
) -> None:
    n, (filled, energies, counts, spreads) = scores.shape[1], tile
    for first in range(0, len(scores), max(len(filled), 1)):
        rows = min(len(filled), len(scores) - first)
        for j in range(rows):
            _prepare(scores[first + j], bandwidths, window_energies, tile, j)
        for group in range(len(flips)):
            signs = flips[group]
            best = load(maxima, group * WIDTH)
            for j in range(rows):
                z = filled[j]
                _outline_walk(z, signs, outline)
                for g, size in enumerate(bandwidths):
                    spread, stop = spreads[j, g], (n - size) // _STRIDE + 1
                    stride = _next_promising(outline, spread, size // _STRIDE, stop, size, best)
                    while stride < stop:
                        best = _evaluate(
                            z, signs, outline, energies[j], counts[j], stride, size, best
                        )
                        stride = _next_promising(outline, spread, stride + 1, stop, size, best)
            store(maxima, group * WIDTH, best)


@inner_exact
def _prepare(
    x: np.ndarray, bandwidths: np.ndarray, window_energies: np.ndarray, tile: _Tile, j: int
) -> None:
    z, running, counts, spreads = tile.filled[j], tile.energies[j], tile.counts[j], tile.spreads[j]
    gappy = count_observed(x, counts)
    for t in range(x.size):
        z[t] = x[t] if x[t] == x[t] else 0
        running[t + 1] = np.float64(z[t]) ** 2
    running[0] = 0
    accumulate(running)
    floor = _floor(running)
    for g, bandwidth in enumerate(bandwidths):
        first, stop = bandwidth // _STRIDE, (x.size - bandwidth) // _STRIDE + 1
        for end in (first, stop - 1):
            store(window_energies, end * _STRIDE, splat(np.inf))
        scanned = window_energies[bandwidth:]
        energy0, _, energy2 = edges(running, bandwidth)
        for i in range(energy0.size):
            scanned[i] = energy2[i] - energy0[i] + floor
        count0, count1, count2 = edges(counts, bandwidth)
        for i in range(count0.size if gappy else 0):
            usable = testable(count1[i] - count0[i], count2[i] - count1[i])
            scanned[i] = scanned[i] if usable else np.inf
        spread = spreads[g, first:stop]
        for i in range(spread.size):
            spread[i] = smallest(load(window_energies, (first + i) * _STRIDE))
        for i in range(spread.size):
            spread[i] = np.sqrt(spread[i]) * np.float32(_BOUND_MARGIN)


@inline
def _floor(energies: np.ndarray) -> float:
    return _ENERGY_FLOOR * energies[-1] + 1e-30


@inline
def _outline_walk(z: np.ndarray, signs: np.ndarray, outline: np.ndarray) -> None:
    start = last_low = last_high = splat(0)
    for stride in range(z.size // _STRIDE):
        # Strides are summed from zero, so the processor can overlap them.
        walk = low = high = splat(0)
        for step in range(_STRIDE):
            low, high = minimum(low, walk), maximum(high, walk)
            t = np.uintp(stride * _STRIDE + step)
            walk += load_signs(signs, t) * splat(z[t])
        here, low, high = stride * _OUTLINE, start + low, start + high
        store(outline, here + _START, start)
        store(outline, here + _LOW, low)
        store(outline, here + _HIGH, high)
        store(outline, here + _WIDE_LOW, minimum(low, last_low))
        store(outline, here + _WIDE_HIGH, maximum(high, last_high))
        start, last_low, last_high = start + walk, low, high


@inline
def _next_promising(
    outline: np.ndarray, spread: np.ndarray, first: int, stop: int, bandwidth: int, best: Lanes
) -> int:
    """The first stride in which some replicate could beat its best, or ``stop``."""
    # As k crosses a stride, k − G and k + G each cross at most two.
    behind = bandwidth // _STRIDE * _OUTLINE
    ahead = (bandwidth + _STRIDE - 1) // _STRIDE * _OUTLINE
    for stride in range(first, stop):
        here = stride * _OUTLINE
        high = load(outline, here - behind + _WIDE_HIGH) + load(outline, here + ahead + _WIDE_HIGH)
        low = load(outline, here - behind + _WIDE_LOW) + load(outline, here + ahead + _WIDE_LOW)
        rise = high - splat(2) * load(outline, here + _LOW)
        fall = splat(2) * load(outline, here + _HIGH) - low
        if any_above(maximum(rise, fall), best * splat(spread[np.uintp(stride)])):
            return stride
    return stop


@inner_exact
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
        return load_signs(signs, t) * splat(z[np.uintp(t)])

    def walk(end: int) -> Lanes:
        total = load(outline, end // _STRIDE * _OUTLINE + _START)
        for t in range(end - end % _STRIDE, end):
            total += step(t)
        return total

    first = max(stride * _STRIDE, bandwidth)
    stop = min((stride + 1) * _STRIDE, energies.size - bandwidth)
    contrast = walk(first + bandwidth) + walk(first - bandwidth) - splat(2) * walk(first)
    floor = _floor(energies)
    for k in range(first, stop):
        start, middle, end = np.uintp(k - bandwidth), np.uintp(k), np.uintp(k + bandwidth)
        energy = np.float32(energies[end] - energies[start] + floor)
        # Comparing squares spares nearly every root and division.
        contends = any_above(contrast * contrast, best * best * splat(energy * _BOUND_MARGIN))
        if contends and testable(counts[middle] - counts[start], counts[end] - counts[middle]):
            replicate = contrast * splat(np.float32(1) / np.sqrt(energy))
            best = maximum(best, maximum(replicate, splat(0) - replicate))
        contrast += step(k + bandwidth) + step(k - bandwidth) - splat(2) * step(k)
    return best
