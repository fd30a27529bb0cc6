"""Removing and searching the level beneath a seasonal cycle, for `stats/series/seasonal/level.py`.

They follow the conventions of `cycles.py`.
"""

import numpy as np

from upra_dask.compiled.jit import inner_exact, jit_sums

# The columns of a table of segments. OPENS marks the first segment of a piece, and DEGREE is that
# of the piece's polynomial.
ROW, START, STOP, OPENS, DEGREE, OWN_SLOPE = range(6)

_SHORTEST = 2.5  # Fewer observations than this are outliers, not a segment.
_GRID_LOSS = 0.6  # The share of its gain that a step keeps when moved onto the grid.


@jit_sums
def detrend(
    rows: np.ndarray,
    weights: np.ndarray,
    segments: np.ndarray,
    wanted: np.ndarray,
    means: np.ndarray,
    out: np.ndarray,
    squares: np.ndarray,
) -> None:
    """The wanted rows' residuals about their level. `squares` gets theirs, and the level's."""
    first = np.int64(0)
    while first < len(segments):
        j, last = segments[first, ROW], first + 1
        while last < len(segments) and not segments[last, OPENS]:
            last += 1
        piece, first = range(first, last if wanted[j] else first), last
        middle = (segments[piece.start, START] + segments[last - 1, STOP]) / 2

        # The normal equations for slope and bend, with each segment's own level eliminated.
        s11 = s12 = s22 = y1 = y2 = 0.0
        for i in piece:
            s0, s1, s2, s3, s4, x0, x1, x2 = 1e-300, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for t in range(np.uint64(segments[i, START]), np.uint64(segments[i, STOP])):
                w, x, u = weights[j, t], rows[j, t], t - middle
                wu, wuu = w * u, w * u * u
                s0, s1, s2, s3, s4 = s0 + w, s1 + wu, s2 + wuu, s3 + wuu * u, s4 + wuu * u * u
                x0, x1, x2 = x0 + w * x, x1 + wu * x, x2 + wuu * x
            x, u, uu = x0 / s0, s1 / s0, s2 / s0
            means[i, 0], means[i, 1], means[i, 2] = x, u, uu
            means[i, 3] = (x1 - x * s1) / (s2 - u * s1) if s2 - u * s1 > 0.25 else 0.0
            squares[j, 1] += x * x0
            if not segments[i, OWN_SLOPE]:
                s11, s12, s22 = s11 + s2 - u * s1, s12 + s3 - u * s2, s22 + s4 - uu * s2
                y1, y2 = y1 + x1 - x * s1, y2 + x2 - x * s2
        slope = bend = total = 0.0
        if segments[piece.start, DEGREE] > 0 and s11 > 0.25:
            left = s22 - s12 * s12 / s11
            if segments[piece.start, DEGREE] > 1 and left > 0.25 + 1e-6 * s22:
                bend = (y2 - y1 * s12 / s11) / left
            slope = (y1 - bend * s12) / s11

        for i in piece:
            b, c = (means[i, 3], 0.0) if segments[i, OWN_SLOPE] else (slope, bend)
            a = means[i, 0] - b * means[i, 1] - c * means[i, 2]
            for t in range(np.uint64(segments[i, START]), np.uint64(segments[i, STOP])):
                u = t - middle
                residual = rows[j, t] - (a + u * (b + c * u))
                out[j, t] = weights[j, t] * residual
                total += out[j, t] * residual
        squares[j, 0] += total
        squares[j, 1] += abs(slope * y1 + bend * y2)


@jit_sums
def search_segments(
    residuals: np.ndarray,
    weights: np.ndarray,
    segments: np.ndarray,
    sloped: np.ndarray,
    least: np.ndarray,
    grids: np.ndarray,
    sums: np.ndarray,
    gains: np.ndarray,
    cuts: np.ndarray,
) -> None:
    """One round of circular binary segmentation, on dyadic multiples of each row's grid.

    Every time is searched only if a gain comes near the row's `least`. `gains` gets Σ r t and the
    spread of t, which judge a slope, and the squares that the best step and the best excursion
    would explain. `cuts` gets the step's time, and the excursion's ends.
    """
    for i in range(len(segments)):
        j, start = segments[i, ROW], segments[i, START]
        size = segments[i, STOP] - start
        squares, floor = 0.0, _GRID_LOSS * least[j]
        for t in range(np.uint64(start), np.uint64(start + size)):
            squares += residuals[j, t] * residuals[j, t]
        if squares < floor:  # Nothing can explain more than there is.
            continue
        total = count = st = stt = srt = 0.0
        for t in range(size):
            r, w = residuals[j, np.uint64(start + t)], weights[j, np.uint64(start + t)]
            total += r
            count += w
            st += w * t
            stt += w * t * t
            srt += r * t
            sums[t + 1, 0], sums[t + 1, 1], sums[t + 1, 2] = total, count, st
        if count < 2 * _SHORTEST:
            continue
        spread = stt - st * st / count
        gains[i, 0], gains[i, 1] = srt, spread
        segment = size, count, st / count, sloped[i] / spread, floor

        # Not literals, for each of which numba would compile the sweep again.
        origin, still, each, grid = 0 * size, 0 * size, 0 * size + 1, grids[j]
        best, stride = _sweep(sums, segment, origin, still, grid, grid), grid
        while 2 * stride < size:
            other = _sweep(sums, segment, origin, stride, 2 * stride, stride)
            if other[0] > best[0]:
                best = other
            stride *= 2
        if best[0] <= floor:
            continue
        step = _sweep(sums, segment, origin, still, origin, each)
        for _ in range(3):  # Hold the end that moved last, and move the other.
            best = _sweep(sums, segment, best[2], still, origin, each)
        gains[i, 2], gains[i, 3] = step[0], best[0]
        cuts[i, 0], cuts[i, 1], cuts[i, 2] = start + step[2], start + best[1], start + best[2]


@inner_exact
def _sweep(
    sums: np.ndarray,
    segment: tuple[int, float, float, float, float],
    a: int,
    da: int,
    b: int,
    db: int,
) -> tuple[float, int, int]:
    """The gain and ends of the best stretch between a + k·da and b + k·db, given its own level."""
    size, count, centre, per_spread, floor = segment
    best, per_count = (floor, a, b), 1 / count
    while b <= size:
        low, high = np.uint64(a), np.uint64(b)
        total, inside = sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1]
        tilt, inside = sums[high, 2] - sums[low, 2] - centre * inside, abs(inside)
        # The squared norm of the stretch's indicator, less its projection on the level and slope.
        norm = inside * (1 - inside * per_count) - tilt * tilt * per_spread
        if total * total > best[0] * norm and _SHORTEST < inside < count - _SHORTEST and norm > 0.1:
            best = total * total / norm, a, b
        a, b = a + da, b + db
    return best
