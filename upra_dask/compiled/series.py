"""One series at a time, with the room that the search for its steps needs."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner
from upra_dask.compiled.kalman import BORDER, TRACE
from upra_dask.compiled.readings import MANY_MOVES, Readings, find_edges
from upra_dask.compiled.wavelets import Energies
from upra_dask.compiled.whittle import Spectra


class Terms(NamedTuple):
    """Of the search."""

    kind: int
    price: float
    """The evidence, as twice the log likelihood ratio, that a step needs."""
    drop: float
    """The fall in evidence at the ends of a confidence interval."""
    n_series: float = 1.0
    """How many are searched in all."""
    discounts: np.ndarray = np.zeros(0)
    """By location, if any: the evidence that the prior over locations adds to a step."""


class Room(NamedTuple):
    """Arrays that each series uses in turn. Most are as long as the longest."""

    elapsed: np.ndarray
    borders: np.ndarray
    discounts: np.ndarray
    shocks: np.ndarray
    trace: np.ndarray
    gains: np.ndarray
    sizes: np.ndarray
    residuals: np.ndarray
    sums: np.ndarray
    edges: np.ndarray
    energies: Energies
    work: np.ndarray
    parameters: np.ndarray

    @classmethod
    def of(cls, readings: Readings, spectra: Spectra) -> "Room":
        n, octaves = readings.values.shape[1], len(spectra.precisions)
        return cls(
            elapsed=np.empty(n),
            borders=np.empty(n + 1, np.int64),
            discounts=np.zeros(n),
            shocks=np.empty((3, n), np.int8),
            trace=np.empty((n, TRACE)),
            gains=np.empty(n),
            sizes=np.empty(n),
            residuals=np.empty(n),
            sums=np.empty(n + 1 + octaves),
            edges=np.empty(n + 1, np.int64),
            energies=Energies(np.empty((2, octaves)), np.empty((2, octaves)), np.empty(octaves)),
            work=np.empty((2, spectra.costs.size)),
            parameters=np.empty(spectra.parameters.shape[1]),
        )


class Series(NamedTuple):
    """One series' readings, with room to work."""

    values: np.ndarray
    spikes: np.ndarray
    times: np.ndarray
    elapsed: np.ndarray
    """Before each reading, in typical spacings."""
    borders: np.ndarray
    """Where its runs begin, and its end."""
    floor: float
    stickiness: float
    """The mean length of its runs of equal values. A step cannot be placed within one."""
    kind: int
    """STEP or BEND."""
    price: float
    discounts: np.ndarray
    """Off that price, at each reading."""
    stepless: np.ndarray
    """Shocks that mark the borders alone."""
    shocks: np.ndarray
    """Those and the steps."""
    trial: np.ndarray
    trace: np.ndarray
    gains: np.ndarray
    sizes: np.ndarray
    residuals: np.ndarray
    """The values less the steps, as of the last refit."""
    sums: np.ndarray
    edges: np.ndarray
    energies: Energies
    work: np.ndarray
    parameters: np.ndarray


@inner
def open_series(readings: Readings, j: int, cuts: np.ndarray, terms: Terms, room: Room) -> Series:
    """Row j, with no steps yet, starting afresh at the marked times."""
    m = readings.counts[j]
    times, stepless, shocks = readings.times[j, :m], room.shocks[0, :m], room.shocks[1, :m]
    borders = room.borders[: find_edges(times, cuts, room.borders) + 1]
    for t in range(m):
        stepless[t] = shocks[t] = 0
    for p in range(1, borders.size - 1):
        stepless[borders[p]] = shocks[borders[p]] = BORDER
    room.elapsed[0] = 1
    for t in range(1, m):
        room.elapsed[t] = (times[t] - times[t - 1]) / readings.spacings[j]
    for t in range(1, m if terms.discounts.size else 0):
        room.discounts[t] = terms.discounts[(times[t - 1] + times[t] + 2) // 2]
    return Series(
        readings.values[j, :m],
        readings.spikes[j, :m],
        times,
        room.elapsed[:m],
        borders,
        readings.floors[j],
        1 / max(1 - readings.ties[j], 0.1) if m * (1 - readings.ties[j]) > MANY_MOVES else 1.0,
        terms.kind,
        terms.price,
        room.discounts,
        stepless,
        shocks,
        room.shocks[2, :m],
        room.trace,
        room.gains,
        room.sizes,
        room.residuals[:m],
        room.sums,
        room.edges,
        room.energies,
        room.work,
        room.parameters,
    )
