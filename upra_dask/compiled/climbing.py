"""The best start and time scale of a curve, in a window that was filtered without it.

Passing a curve through the filter's gains gives its exact generalised least-squares fit. Four are
fitted at once, and Hooke and Jeeves's pattern search climbs from the best.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.curves import ShapeTable, count_until, position_line, time_of_rest
from upra_dask.compiled.jit import inline, inner_exact
from upra_dask.compiled.kalman import FUTURE, STRIDE, cell
from upra_dask.compiled.quads import LANES, Quad, interpolate, lane, load, splat

TRIAL_START, TRIAL_SCALE, TRIAL_GAIN, TRIAL_SIZE, _RATE, _ZERO, TRIAL_COLUMNS = range(7)
_FLAT = 2.0  # The climb ends when no neighbour's gain is this much lower.
_MOST_MEMORY = 8.0  # Readings. At twice this, climbs on real recordings stop short of their fits.


class Window(NamedTuple):
    """One of those in the trace."""

    cells: np.ndarray
    future: np.ndarray
    lanes: int
    times: np.ndarray
    spacing: float
    first: int
    stop: int
    low: int
    high: int
    run_first: int
    run_stop: int
    variance: float
    squares: float
    """Of the standardised innovations, without the change."""
    memory: float
    trials: np.ndarray
    """Workspace, by column and lane."""


@inner_exact
def try_curves(window: Window, table: ShapeTable, shape: int, trace: np.ndarray) -> int:
    """Fit the curve in each lane of the trials, and return the best lane.

    Any ``trace`` gets the first curve as the filter sees it.
    """
    times, trials, cells = window.times, window.trials, window.cells
    begin, latest, lanes = window.stop, -np.inf, window.lanes
    lasts = table.courses[shape, -1] > 0.5
    shortest = max(table.shortest[shape], 0.0 if lasts else window.memory)
    for i in range(LANES):
        k = int(min(max(trials[TRIAL_START, i], window.run_first + 1), window.high))
        scale = max(min(trials[TRIAL_SCALE, i], window.run_stop - k), shortest)
        trials[TRIAL_START, i], trials[TRIAL_SCALE, i] = k, scale
        trials[_RATE, i], trials[_ZERO, i] = position_line(
            table, shape, scale, times[k], window.spacing
        )
        begin = min(begin, max(k - 1, window.first))
        latest = max(latest, time_of_rest(table, shape, scale, times[k], window.spacing))
    end = max(begin + count_until(times[begin : window.stop], latest) - 1, window.first + 1)
    end = window.first + -(-(end - window.first) // STRIDE) * STRIDE
    end = window.stop - 1 if trace.size else min(end, window.stop - 1)

    def at(t: int, column: int) -> Quad:
        return splat(cells[np.uintp(cell(t, column, lanes))])

    rates, zeros = load(trials, _RATE * LANES), load(trials, _ZERO * LANES)
    course, level = table.courses[shape], splat(0)
    slope = slow = score = information = level
    height = interpolate(course, (splat(times[begin]) - zeros) * rates)
    for t in range(begin + 1 - window.first, end + 1 - window.first):
        now = splat(times[np.uintp(window.first + t)])
        last, height = height, interpolate(course, (now - zeros) * rates)
        moved = height - last + at(t, kalman.ELAPSED) * slope
        kept = at(t, kalman.SLOW_DECAY) * slow
        error = moved + (level + kept - at(t, kalman.DECAY) * (level + slow))
        level = level + moved - at(t, kalman.GAINS) * error
        slope = slope - at(t, kalman.GAINS + 1) * error
        slow = kept - at(t, kalman.GAINS + 2) * error
        weighted = at(t, kalman.PRECISION) * error
        score += weighted * at(t, kalman.INNOVATION)
        information += weighted * error
        if trace.size:
            trace[t] = lane(error, 0)

    def f(entry: int) -> float:
        return window.future[np.uintp(((end - window.first) // STRIDE * FUTURE + entry) * lanes)]

    best = 0
    for i in range(LANES):
        r, n = lane(score, i), lane(information, i)
        a, b, c = lane(level, i), lane(slope, i), lane(slow, i)
        if end < window.stop - 1:  # The smoother has summed up all later readings.
            r += f(0) * a + f(1) * b + f(2) * c
            n += a * (f(3) * a + 2 * (f(4) * b + f(5) * c)) + b * (f(6) * b + 2 * f(7) * c)
            n += f(8) * c * c
        k, scale = trials[TRIAL_START, i], trials[TRIAL_SCALE, i]
        halfway = k + int(table.halfways[shape] * scale)
        allowed = window.low <= halfway <= window.high and k + scale <= window.run_stop and n > 1e-9
        trials[TRIAL_GAIN, i] = r * r / n / window.variance if allowed else -1.0
        trials[TRIAL_SIZE, i] = r / n if allowed else 0.0
        best = i if trials[TRIAL_GAIN, i] > trials[TRIAL_GAIN, best] else best
    return best


@inline
def _tolerance(window: Window, gain: float) -> float:
    """A misfit is not worth fitting to many digits.

    If it is r times the noise, it is worth as little as an AR(1) whose memory is r readings.
    """
    ratio = max((window.squares - gain) / (window.stop - window.first), 1.0)
    return _FLAT * ratio * min(ratio, _MOST_MEMORY)


@inner_exact
def climb(
    window: Window,
    table: ShapeTable,
    shape: int,
    middle: float,
    least: float,
    most: float,
    least_gain: float,
    rival: float,
    moves: int,
) -> tuple[float, float, float, float]:
    """The best start, scale, gain and size near a half-way point, from a ladder of scales.

    It gives up if the ladder's gain is not above the least, or once the rival's is out of reach.
    """
    trials, half, nothing = window.trials, table.halfways[shape], window.cells[:0]
    for i in range(LANES):
        own = least * (most / least) ** (i / (LANES - 1))
        trials[TRIAL_START, i], trials[TRIAL_SCALE, i] = middle - int(half * own), own
    share, along_ridge = np.log(max(most / least, 1.1)) / (2 * LANES - 2), True
    i = try_curves(window, table, shape, nothing)
    start, scale, gain, size = trials[0, i], trials[1, i], trials[2, i], trials[3, i]
    for _ in range(moves if gain > least_gain else 0):
        flat = _tolerance(window, gain)
        shift, stretch = max(np.rint(share * scale * max(half, 0.125)), 1.0), np.exp(share)
        for i in range(LANES):
            sign = 1 - 2 * (i % 2)
            trials[TRIAL_START, i] = start + sign * shift * (i < 2 or along_ridge)
            if along_ridge:
                trials[TRIAL_SCALE, i] = scale - sign * shift / max(half, 0.125) / (1 + i // 2)
            else:
                trials[TRIAL_SCALE, i] = scale * stretch ** (sign * (i // 2))
        i = try_curves(window, table, shape, nothing)
        if trials[TRIAL_GAIN, i] > gain + flat / 4:
            start, scale, gain, size = trials[0, i], trials[1, i], trials[2, i], trials[3, i]
            continue
        fall = 0.0
        for other in trials[TRIAL_GAIN]:
            fall = max(fall, gain - other if other >= 0 else 0.0)
        if not along_ridge:
            if fall < flat or gain + fall < rival:
                break
            share /= 2
        along_ridge = not along_ridge
    return start, scale, gain, size
