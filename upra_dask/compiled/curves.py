"""The curves of changes, read from a table of their shapes, and what they leave of a series."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.quads import LANES, interpolate, load, quad, splat, store
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.rows import accumulate

NEARLY = 1e-3
"""What is left of a change once it has this share to go shows only in very precise series."""


class ShapeTable(NamedTuple):
    """By shape. The first is the shock itself, a step or a bend, which has no course."""

    kind: int
    courses: np.ndarray
    """At evenly spaced times, from the start to the reach."""
    reaches: np.ndarray
    """In time scales, like the next two."""
    halfways: np.ndarray
    ends: np.ndarray
    """Where it has `NEARLY` run its course."""
    shortest: np.ndarray
    """The least time scale, in readings."""
    costs: np.ndarray


class Changes(NamedTuple):
    """Those of a batch. All are arrays of one length, in the units of the readings."""

    row: np.ndarray
    start: np.ndarray
    """The first reading that it moves."""
    shape: np.ndarray
    scale: np.ndarray
    size: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """Those that have any, in order."""
        return np.flatnonzero(np.bincount(self.row))

    def take(self, chosen: np.ndarray) -> "Changes":
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen  # Once for all five.
        return Changes(*(each[chosen] for each in self))


@inline
def position_line(
    table: ShapeTable, shape: int, scale: float, origin: float, spacing: float
) -> tuple[float, float]:
    """The slope and the zero of the line from times to positions in a shape's course.

    A shape that starts from nothing has moved by its first row.
    """
    rate = (table.courses.shape[1] - 2) / (table.reaches[shape] * scale * spacing)
    return rate, origin - (0.0 if table.courses[shape, 0] else 1.0)


@inner_exact
def draw_course(
    table: ShapeTable,
    shape: int,
    scale: float,
    origin: float,
    times: np.ndarray,
    spacing: float,
    out: np.ndarray,
) -> None:
    """A shape's height at these times, none before its start at ``origin``, and at three more."""
    rate, zero = position_line(table, shape, scale, origin, spacing)
    course, last = table.courses[shape], times.size - 1
    for t in range(0, times.size, LANES):
        if t + LANES <= times.size:
            now = load(times, t)
        else:
            now = quad(times[t], times[min(t + 1, last)], times[last], times[last])
        store(out, t, interpolate(course, (now - splat(zero)) * splat(rate)))


@inline
def count_until(times: np.ndarray, end: float) -> int:
    """The readings up to the first that is at or past the end."""
    low, high = 0, times.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < end else (low, middle)
    return low + 1


def subtract(
    readings: Readings, changes: Changes, table: ShapeTable, rows: np.ndarray, out: np.ndarray
) -> None:
    """Write these rows of the readings less their changes, which must be sorted by row."""
    bounds = np.searchsorted(changes.row, [rows, rows + 1])
    _subtract(readings, changes, table, rows, bounds, np.empty(out.shape[1] + LANES), out)


@jit
def _subtract(
    readings: Readings,
    changes: Changes,
    table: ShapeTable,
    rows: np.ndarray,
    bounds: np.ndarray,
    course: np.ndarray,
    out: np.ndarray,
) -> None:
    for i, j in enumerate(rows):
        m, spacing = readings.counts[j], readings.spacings[j]
        moves, times, values = out[j, :m], readings.clock[j, :m], readings.values[j]
        moves[:] = 0
        for c in range(bounds[0, i], bounds[1, i]):
            k, shape = changes.start[c], changes.shape[c]
            scale, size = changes.scale[c], changes.size[c]
            if not shape:
                moves[k] += size
                continue
            count = count_until(times[k:], times[k] + table.reaches[shape] * scale * spacing)
            draw_course(table, shape, scale, times[k], times[k : k + count], spacing, course)
            moves[k] += size * course[0]
            later, ahead = moves[k + 1 : k + count], course[1:]
            for t in range(later.size):
                later[t] += size * (ahead[t] - course[t])
        if bounds[1, i] > bounds[0, i]:
            accumulate(moves)
        if table.kind == BEND:  # So far these are slopes.
            for t in range(m - 1, 0, -1):
                moves[t] = moves[t - 1] * (times[t] - times[t - 1]) / spacing
            moves[0] = 0
            accumulate(moves)
        for t in range(m):
            moves[t] = values[t] - moves[t]
