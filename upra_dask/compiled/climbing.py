"""The best start and time scale of a curve, in a window that was filtered without it.

Passing a curve through the filter's gains gives its exact generalised least-squares fit. Four are
fitted at once. The best blend of a curve and three of its neighbours then says where to try next,
and what may be gained there: Gauss and Newton's method, with secants for derivatives.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.curves import NEARLY, ShapeTable, position_line
from upra_dask.compiled.intrinsics import lane, store
from upra_dask.compiled.jit import inline, inner_exact
from upra_dask.compiled.kalman import FUTURE, STRIDE, cell
from upra_dask.compiled.quads import LANES, Quad, interpolate, load, rotate, splat

TRIAL_START, TRIAL_SCALE, TRIAL_GAIN, TRIAL_SIZE, _RATE, _ZERO, _SCORE, _PRODUCTS = range(8)
"""The products are of each curve with itself, the next and the one after."""
_EQUATIONS = _PRODUCTS + 3
TRIAL_COLUMNS = _EQUATIONS + LANES
# The curve and its neighbours: later about the same half-way point, slower, and earlier.
_SHIFTS, _STRETCHES = (0.0, 1.0, 0.0, -1.0), (0.0, -1.0, 0.5, 0.0)
_SPREAD = 0.4  # Of the time scale, at first: half a rung of the ladder.
_TRUSTED = 2.0  # A secant is followed so many times as far as it reaches.
_FLAT = 0.5  # Less gain is not worth a move.
_MOST_MOVES, _MOST_FAILURES = 64, 3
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
    reach = table.reaches[shape] if window.squares * NEARLY**2 > 1 else table.ends[shape]
    shortest = max(table.shortest[shape], 0.0 if lasts else window.memory)
    for i in range(LANES):
        k = int(min(max(trials[TRIAL_START, i], window.run_first + 1), window.high))
        scale = max(min(trials[TRIAL_SCALE, i], window.run_stop - k), shortest)
        trials[TRIAL_START, i], trials[TRIAL_SCALE, i] = k, scale
        trials[_RATE, i], trials[_ZERO, i] = position_line(
            table, shape, scale, times[k], window.spacing
        )
        begin = min(begin, max(k - 1, window.first))
        latest = max(latest, times[k] + reach * scale * window.spacing)
    end = window.first + max(-(-(begin - window.first) // STRIDE), 1) * STRIDE
    while end < window.stop and times[np.uintp(end)] < latest:
        end += STRIDE
    end = window.stop - 1 if trace.size else min(end, window.stop - 1)

    def at(t: int, column: int) -> Quad:
        return splat(cells[np.uintp(cell(t, column, lanes))])

    rates, zeros = load(trials, _RATE * LANES), load(trials, _ZERO * LANES)
    course, level = table.courses[shape], splat(0)
    slope = slow = score = own = with_next = with_opposite = level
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
        own += weighted * error
        with_next += weighted * rotate(error)
        with_opposite += weighted * rotate(rotate(error))
        if trace.size:
            trace[t] = lane(error, 0)

    def f(entry: int) -> Quad:
        place = ((end - window.first) // STRIDE * FUTURE + entry) * lanes
        return splat(window.future[np.uintp(place)] if end < window.stop - 1 else 0.0)

    # The smoother has summed up all later readings.
    store(trials, _SCORE * LANES, score + f(0) * level + f(1) * slope + f(2) * slow)
    a, b = f(3) * level + f(4) * slope + f(5) * slow, f(4) * level + f(6) * slope + f(7) * slow
    c = f(5) * level + f(7) * slope + f(8) * slow
    for lag, products in enumerate((own, with_next, with_opposite)):
        store(trials, (_PRODUCTS + lag) * LANES, products + a * level + b * slope + c * slow)
        level, slope, slow = rotate(level), rotate(slope), rotate(slow)

    best = 0
    for i in range(LANES):
        r, n = trials[_SCORE, i], trials[_PRODUCTS, i]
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

    If it is r times the noise, it is worth as little as an AR(1) whose memory is r readings. If it
    is less, the noise was measured with the change still in it.
    """
    ratio = abs(window.squares - gain) / (window.stop - window.first)
    return _FLAT * ratio * min(max(ratio, 1.0), _MOST_MEMORY)


@inline
def _blend(window: Window) -> tuple[float, float, float]:
    """The mean start and scale of the trials, by their least-squares weights, and their gain."""
    trials, gain = window.trials, 0.0
    matrix, scores = trials[_EQUATIONS:], trials[_SCORE]
    for i in range(LANES):
        for lag in range(3):
            matrix[i, (i + lag) % LANES] = matrix[(i + lag) % LANES, i] = trials[_PRODUCTS + lag, i]
        matrix[i, i] = matrix[i, i] * (1 + 1e-10) + 1e-300  # At a bound, two may be the same.
    for i in range(LANES):  # Gauss and Jordan's elimination.
        gain += scores[i] ** 2 / matrix[i, i]
        for j in range(LANES):
            factor = matrix[j, i] / matrix[i, i] if j != i else 0.0
            scores[j] -= factor * scores[i]
            for k in range(LANES):
                matrix[j, k] -= factor * matrix[i, k]
    total = start = scale = 0.0
    for i in range(LANES):
        weight = scores[i] / matrix[i, i]
        total += weight
        start += weight * trials[TRIAL_START, i]
        scale += weight * trials[TRIAL_SCALE, i]
    return start / total, scale / total, gain / window.variance


class Curve(NamedTuple):
    start: float
    scale: float
    gain: float
    size: float


@inline
def _trial(window: Window, i: int) -> Curve:
    trials = window.trials
    return Curve(
        trials[TRIAL_START, i], trials[TRIAL_SCALE, i], trials[TRIAL_GAIN, i], trials[TRIAL_SIZE, i]
    )


@inner_exact
def best_on_ladder(
    window: Window, table: ShapeTable, shape: int, middle: float, least: float, most: float
) -> Curve:
    """Of some time scales, all with one half-way point."""
    scale, ratio = most, (least / most) ** (1 / (LANES - 1))
    for i in range(LANES - 1, -1, -1):
        window.trials[TRIAL_START, i] = middle - int(table.halfways[shape] * scale)
        window.trials[TRIAL_SCALE, i] = scale
        scale *= ratio
    return _trial(window, try_curves(window, table, shape, window.cells[:0]))


@inner_exact
def climb(window: Window, table: ShapeTable, shape: int, best: Curve, rival: float) -> Curve:
    """From this curve. It gives up once the rival's gain is out of reach."""
    trials, half = window.trials, table.halfways[shape]
    start, scale, spread = best.start, best.scale, _SPREAD
    failures = -1  # The first round only tries where it stands.
    for _ in range(_MOST_MOVES):
        # A jump is half-way at once, so its start is shifted less than a ramp's.
        shift = max(np.rint(spread * scale * max(half, 0.125)), 1.0)
        stretch = shift / half if half else spread * scale
        for i in range(LANES):
            trials[TRIAL_START, i] = start + shift * _SHIFTS[i]
            trials[TRIAL_SCALE, i] = scale + stretch * _STRETCHES[i]
        tried = _trial(window, try_curves(window, table, shape, window.cells[:0]))
        rise, best = tried.gain - best.gain, tried if tried.gain > best.gain else best
        start, scale, promise = _blend(window)
        flat = _tolerance(window, best.gain)
        failures = max(failures + (rise < flat), 0)
        far = max(abs(start - best.start) / shift, abs(scale - best.scale) / stretch)
        if promise < max(best.gain + flat, rival) or failures == _MOST_FAILURES or not far < np.inf:
            break
        # Starts are whole readings. The scale makes up for the rounding.
        part = min(_TRUSTED / far, 1.0) * (1.0 if rise > 0 else 0.5)
        exact = best.start + part * (start - best.start)
        start, scale = np.rint(exact), max(best.scale + part * (scale - best.scale), best.scale / 2)
        scale += (exact - start) / half if half else 0.0
        spread *= 0.5 if far < 1 or rise <= 0 else 1.0
    return best
