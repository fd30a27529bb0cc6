"""The curves of changes, read from a table of their shapes, and what they leave of a series."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.intrinsics import store
from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.quads import LANES, interpolate, load, quad, splat
from upra_dask.compiled.readings import Readings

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
    workspace = np.empty(out.shape[1] + LANES), np.empty((2, changes.row.size), np.int64)
    _subtract(readings, changes, table, rows, bounds, *workspace, out)


@jit
def _subtract(
    readings: Readings,
    changes: Changes,
    table: ShapeTable,
    rows: np.ndarray,
    bounds: np.ndarray,
    course: np.ndarray,
    order: np.ndarray,
    out: np.ndarray,
) -> None:
    """Changes that have run their course add up to a line, so only the others are drawn."""
    ends, which = order[0], order[1]
    for i, j in enumerate(rows):
        m, spacing, first, stop = (
            readings.counts[j],
            readings.spacings[j],
            bounds[0, i],
            bounds[1, i],
        )
        times = readings.clocks[readings.timing[j], :m]
        for c in range(first, stop):  # Insertion sort, as they are nearly in order.
            end, shape, place = changes.start[c], changes.shape[c], c
            if shape:
                reach = table.reaches[shape] * changes.scale[c] * spacing
                end += count_until(times[end:], times[end] + reach)
            while place > first and ends[place - 1] > end:
                ends[place], which[place], place = ends[place - 1], which[place - 1], place - 1
            ends[place], which[place] = end, c
        level, slope, done = 0.0, 0.0, 0
        for place in range(first, stop + 1):
            end = ends[place] if place < stop else m
            left, values, since = out[j, done:end], readings.values[j, done:], times[done:]
            if table.kind == BEND:
                for t in range(left.size):
                    left[t] = values[t] - level - slope * (since[t] - since[0])
            else:
                for t in range(left.size):
                    left[t] = values[t] - level
            if place < stop:
                size, shape = changes.size[which[place]], changes.shape[which[place]]
                if table.kind == BEND:
                    level, slope = level + slope * (times[end] - since[0]), slope + size / spacing
                else:
                    level += size * (table.courses[shape, -1] if shape else 1.0)
            done = end
        for place in range(first, stop):
            c = which[place]
            k, shape, size = changes.start[c], changes.shape[c], changes.size[c]
            left, since = out[j, k : ends[place]], times[k : ends[place]]
            if shape:
                draw_course(table, shape, changes.scale[c], times[k], since, spacing, course)
                for t in range(left.size):
                    left[t] -= size * course[t]
