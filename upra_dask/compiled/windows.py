"""The best shape, start and time scale for each change, between its neighbours.

A window is filtered without its change. The smoother then scores a step at every reading at once,
and each other shape climbs to its own best fit.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.climbing import (
    TRIAL_COLUMNS,
    TRIAL_GAIN,
    TRIAL_SCALE,
    TRIAL_START,
    Curve,
    Window,
    best_on_ladder,
    climb,
    try_curves,
)
from upra_dask.compiled.curves import Changes, ShapeTable, draw_course
from upra_dask.compiled.intrinsics import lane
from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.kalman import BEND, Stretches, Trace, cell, count_lanes
from upra_dask.compiled.quads import LANES
from upra_dask.compiled.readings import SHORTEST, Readings

START, SHAPE, SCALE, SIZE, GAIN, LOWER, UPPER, EARLIEST, LATEST, _OUTPUTS = range(10)
"""The columns of the fits. A gain is the fall in the sum of squares, over the variance."""
_PROMISE = 1.0  # Another shape is climbed if its ladder gains this much over the shock.


class Windows(NamedTuple):
    """What bounds the search in each stretch. All places are among its row's readings."""

    low: np.ndarray
    high: np.ndarray
    """The change's half-way point lies from the one to the other."""
    run_first: np.ndarray
    run_stop: np.ndarray
    variance: np.ndarray
    memory: np.ndarray
    """The least time scale of a shape that does not last."""
    drops: np.ndarray
    """The gain lost at the ends of the interval for a shock, of that for a curve, and of the
    plausible range."""


@inline
def _shock_gain(window: Window, k: int) -> float:
    at = np.uintp(cell(k - window.first, kalman.SHOCK_GAIN, window.lanes))
    return window.cells[at] / window.variance


@inline
def _best_shock(window: Window) -> int:
    best, largest = window.low, 0.0
    for k in range(window.low, window.high + 1):
        gain = window.cells[np.uintp(cell(k - window.first, kalman.SHOCK_GAIN, window.lanes))]
        best, largest = k if gain > largest else best, max(gain, largest)
    return best


@inline
def _largest_innovation(window: Window) -> int:
    best, largest = window.low, 0.0
    for k in range(window.low, window.high + 1):
        at = np.uintp(cell(k - window.first, kalman.INNOVATION, window.lanes))
        square = window.cells[at] ** 2 * window.cells[at + np.uintp(window.lanes)]
        best, largest = k if square > largest else best, max(square, largest)
    return best


@inner_exact
def _reach(
    window: Window, table: ShapeTable, fit: np.ndarray, side: int, least: float, limit: float
) -> tuple[int, int]:
    """The furthest starts to one side with at least each gain, before any under the limit."""
    k, shape, trials = int(fit[START]), int(fit[SHAPE]), window.trials
    inner = outer = place = k
    while (window.run_first if shape else window.first) < place + side < window.stop:
        if shape:  # The scale is fitted anew, roughly, at ever fewer starts.
            place += side * (1 + abs(place - k) // 2)
            place = min(max(place, window.run_first + 1), window.stop - 1)
            for i in range(LANES):
                trials[TRIAL_START, i] = place
                trials[TRIAL_SCALE, i] = fit[SCALE] - (place - k) * 0.7 * i
            gain = trials[TRIAL_GAIN, try_curves(window, table, shape, window.cells[:0])]
        else:
            place += side
            gain = _shock_gain(window, place)
        if gain < min(least, limit) or (shape and place > window.high):
            break
        inner, outer = place if gain >= least else inner, place if gain >= limit else outer
    return inner, outer


@inner_exact
def _fit(
    window: Window,
    table: ShapeTable,
    change: Changes,
    s: int,
    reshapes: bool,
    drops: np.ndarray,
    fit: np.ndarray,
) -> None:
    k = _best_shock(window)
    gain = _shock_gain(window, k)
    score = window.cells[cell(k - window.first, kalman.SCORE, window.lanes)]
    fit[START], fit[SHAPE], fit[SCALE], fit[GAIN] = k, 0, 0, gain
    fit[SIZE] = gain * window.variance / score if gain > 0 else 0.0
    fit[EARLIEST] = fit[LATEST] = k
    best, shock, given = gain, gain, change.shape[s]
    rise = table.halfways[given] * change.scale[s] if given else change.scale[s] / 2
    middle = float(change.start[s] + int(table.halfways[given] * change.scale[s]))
    # A wide contrast places a fade poorly, so that is also tried at the largest innovation.
    for attempt in range(2, 2 * table.costs.size):
        shape, again = attempt // 2, attempt % 2
        if again and (table.halfways[shape] or given or rise <= SHORTEST):
            continue
        half, cost = table.halfways[shape], table.costs[shape]
        if shape == given:
            curve = Curve(float(change.start[s]), change.scale[s], -1.0, 0.0)
        elif reshapes or (drops[2] and half and not given):
            near = float(_largest_innovation(window)) if again else middle
            most = max(2 * rise / half, 8 * table.shortest[shape]) if half else window.stop - near
            least = max(most / 27 if half else 0.0, table.shortest[shape])
            curve = best_on_ladder(window, table, shape, near, least, most)
        else:
            continue
        if shape == given or curve.gain > shock + _PROMISE:
            curve = climb(window, table, shape, curve, best + cost)
        start, scale, gain, size = curve
        if gain - cost > best + drops[2] / 2:
            fit[EARLIEST] = fit[LATEST] = start
        elif gain - cost > best - drops[2] / 2 and gain > 0:
            fit[EARLIEST], fit[LATEST] = min(fit[EARLIEST], start), max(fit[LATEST], start)
        if gain - cost > best:
            best, fit[START], fit[SHAPE], fit[SCALE] = gain - cost, start, shape, scale
            fit[GAIN], fit[SIZE] = gain, size


@inner_exact
def _describe(
    window: Window, table: ShapeTable, drops: np.ndarray, fit: np.ndarray, seen: np.ndarray
) -> None:
    """Add the intervals to a fit, and write its curve as the filter sees it."""
    shape, gain = int(fit[SHAPE]), fit[GAIN]
    # Past a place where little of the gain is left, a high gain is that of another change.
    least, limit = gain - drops[min(shape, 1)], max(gain - drops[2], gain / 4)
    for side in range(-1, 2, 2):
        inner, outer = _reach(window, table, fit, side, least, limit)
        fit[LOWER if side < 0 else UPPER] = inner
        fit[EARLIEST], fit[LATEST] = min(fit[EARLIEST], outer), max(fit[LATEST], outer)
    seen[:] = 0
    bends = table.kind == BEND  # A bend is a ramp that starts a reading later, and never ends.
    window.trials[TRIAL_START] = fit[START] + bends
    window.trials[TRIAL_SCALE] = window.run_stop if bends else fit[SCALE]
    try_curves(window, table, shape, seen)
    for t in range(seen.size if bends else 0):
        seen[t] *= window.trials[TRIAL_SCALE, 0]


def fit_windows(
    residuals: np.ndarray,
    readings: Readings,
    stretches: Stretches,
    windows: Windows,
    changes: Changes,
    table: ShapeTable,
    reshapes: bool,
    describes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Refit each change in its stretch of the residuals, from which it has been subtracted.

    If it ``describes`` them, it also returns the standardised innovations of one stretch after
    another, with the spikes put back: with its change, and without.
    """
    lengths = stretches.stop - stretches.first
    longest, fits = int(lengths.max(initial=1)), np.zeros((lengths.size, _OUTPUTS))
    innovations = np.zeros((2, lengths.sum() if describes else 0), np.float32)
    nowhere = np.empty(0, np.int64)
    shocks = kalman.Shocks.at(nowhere, nowhere, nowhere, residuals.shape)
    workspace = Trace.of(stretches), np.empty((TRIAL_COLUMNS, LANES)), np.empty(longest + LANES)
    _fit_windows(
        residuals,
        shocks,
        readings,
        stretches,
        windows,
        changes,
        table,
        reshapes,
        *workspace,
        fits,
        innovations,
    )
    return fits, innovations


@jit
def _fit_windows(
    residuals: np.ndarray,
    shocks: kalman.Shocks,
    readings: Readings,
    stretches: Stretches,
    windows: Windows,
    changes: Changes,
    table: ShapeTable,
    reshapes: bool,
    trace: Trace,
    trials: np.ndarray,
    curve: np.ndarray,
    fits: np.ndarray,
    innovations: np.ndarray,
) -> None:
    start = written = 0
    while start < stretches.row.size:
        length = stretches.stop[start] - stretches.first[start]
        lanes = count_lanes(length)
        group = range(start, min(start + lanes, stretches.row.size))
        kalman.pack(residuals, shocks, readings, stretches, start, trace)
        for s in group:  # Each change is put back.
            j, k, first = stretches.row[s], changes.start[s], stretches.first[s]
            clock, spacing = readings.clocks[readings.timing[j]], readings.spacings[j]
            times, origin = clock[max(k, first) : stretches.stop[s]], clock[k]
            values = trace.values[(s - start) * kalman.lane_step(length) + max(k - first, 0) :]
            shape, size = changes.shape[s], changes.size[s]
            if shape:
                draw_course(table, shape, changes.scale[s], origin, times, spacing, curve)
            for t in range(times.size if size else 0):
                height = (times[t] - origin) / spacing if table.kind == BEND else 1.0
                values[t] += size * (curve[t] if shape else height)
        squares = kalman.run_filter(trace, length)
        kalman.run_smoother(trace, length, table.kind, True)
        for s in group:
            j, first, stop = stretches.row[s], stretches.first[s], stretches.stop[s]
            window = Window(
                trace.cells[s - start :],
                trace.future[s - start :],
                lanes,
                readings.clocks[readings.timing[j]],
                readings.spacings[j],
                first,
                stop,
                windows.low[s],
                windows.high[s],
                windows.run_first[s],
                windows.run_stop[s],
                windows.variance[s],
                lane(squares, s - start) / windows.variance[s],
                windows.memory[s],
                trials,
            )
            _fit(window, table, changes, s, reshapes, windows.drops[s], fits[s])
            if not innovations.size:
                continue
            _describe(window, table, windows.drops[s], fits[s], curve[: stop - first])
            for t in range(1, stop - first):
                here = window.cells[cell(t, kalman.INNOVATION, lanes) :]
                without, root = here[0] + readings.spikes[j, first + t], np.sqrt(here[lanes])
                innovations[0, written + t] = (without - fits[s, SIZE] * curve[t]) * root
                innovations[1, written + t] = without * root
            written += stop - first
        start += lanes
