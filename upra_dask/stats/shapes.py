"""The shapes that a change can have. To add one, give it an entry in `SHAPES`."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import NEARLY, ShapeTable
from upra_dask.compiled.kalman import BEND, STEP

_POINTS = 2048  # Between them an exponential errs by 4 in a million, as it does beyond its reach.
# What a curve pays for the choice of its shape and time scale: 2·ln of some twenty that differ.
_COST = 6.0


class Shape(NamedTuple):
    name: str
    course: Callable[[np.ndarray], np.ndarray]
    """Its height so many time scales after its start, for a shift of 1."""
    reach: float = 1.0
    """The time scales after which it no longer moves."""
    shortest: float = 1.0
    """Its least time scale, in readings. A sensor's lag spreads even a step over one or two."""


SHAPES = [
    Shape("step", np.ones_like),
    Shape("ramp", lambda u: u, shortest=1.5),  # At 1 it is the step.
    Shape("settling", lambda u: 1 - np.exp(-u), reach=12),
    Shape("fade", lambda u: np.exp(-u), reach=12, shortest=3),
]
"""The step comes first, and then the ramp."""
RAMP = 1
BENDS = [Shape("bend", lambda u: u)]
"""What the slope kernel looks for instead."""


def shapes_of(bends: bool) -> tuple[Shape, ...]:
    return tuple(BENDS if bends else SHAPES)


def only_steps() -> ShapeTable:
    return tabulate(shapes_of(False)[:1])


def builds_up(name: str) -> bool:
    """Whether a change of level in this shape starts from nothing, and not with a jump."""
    return any(shape.name == name and shape.course(np.zeros(1))[0] == 0 for shape in SHAPES)


def rise_times(indices: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The durations of the changes that build up, and 0 for those that start with a jump."""
    return np.where(np.array([builds_up(shape.name) for shape in SHAPES])[indices], durations, 0)


def draw_shape(index: int, duration: float, since: np.ndarray) -> np.ndarray:
    """Its height so many rows after its first. One that starts from nothing has moved by then."""
    shape = SHAPES[index]
    lead = float(builds_up(shape.name))
    return shape.course(np.minimum((since + lead) / max(duration, 1), shape.reach))


def draw_named(name: str, duration: float, since: np.ndarray) -> np.ndarray:
    """The same by the name that a result gives it. A bend's shift is of its slope."""
    names = [shape.name for shape in SHAPES]
    return draw_shape(names.index(name), duration, since) if name in names else since


@cache
def tabulate(shapes: tuple[Shape, ...]) -> ShapeTable:
    grid = np.minimum(np.arange(_POINTS + 2) / _POINTS, 1)
    courses = np.array([shape.course(shape.reach * grid) for shape in shapes])
    reaches = np.array([shape.reach for shape in shapes], float)
    halfways = reaches * grid[np.argmax(np.abs(courses) >= 0.5, axis=1)]
    moving = np.abs(courses - courses[:, -1:]) > NEARLY
    return ShapeTable(
        kind=BEND if shapes[0] in BENDS else STEP,
        courses=courses,
        reaches=reaches,
        halfways=halfways,
        ends=np.minimum(np.ceil(reaches * np.max(grid * moving, axis=1)), reaches),
        shortest=np.array([shape.shortest for shape in shapes], float),
        costs=_COST * (np.arange(len(shapes)) > 0),
    )
