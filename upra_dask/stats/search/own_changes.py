"""A batch's own changes, in the data's own times and units."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.readings import SHORTEST
from upra_dask.stats.noise.spectra import has_slow_part
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.polishing import Polished

_RECENT = 8  # Readings that give the level of a series that wanders.


class OwnChanges(NamedTuple):
    """By row and then in time order. All are arrays of one length."""

    row: np.ndarray
    location: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    """Beyond these, a location is as implausible as no change at all would have to be."""
    end: np.ndarray
    """Where it has run its course."""
    shape: np.ndarray
    duration: np.ndarray
    level: np.ndarray
    """Just before it."""
    size: np.ndarray
    evidence: np.ndarray
    """Twice the log likelihood ratio, which is about a squared normal score."""
    start: np.ndarray
    """Its first reading."""

    @classmethod
    def none(cls) -> "OwnChanges":
        whole, real = np.empty(0, np.int64), np.empty(0)
        return cls(*[whole] * 8, real, real, real, real, whole)

    def take(self, chosen: np.ndarray) -> "OwnChanges":
        return OwnChanges(*(each[chosen] for each in self))

    def in_readings(self, units: np.ndarray, spacings: np.ndarray, kind: int) -> Changes:
        spacing, sizes = spacings[self.row], self.size / units[self.row]
        sizes = sizes * spacing if kind == BEND else sizes
        return Changes(self.row, self.start, self.shape, self.duration / spacing, sizes)


def describe(likelihood: Likelihood, models: Models, polished: Polished) -> OwnChanges:
    readings, shapes = likelihood.readings, likelihood.shapes
    row, start, shape, scale, _ = changes = polished.changes
    sizes = np.where(shape == 0, likelihood.resize_apart(changes, models.spectrum), changes.size)
    units, spacings, times = readings.units[row], readings.spacings[row], readings.times
    lower, upper, earliest, latest = polished.bounds
    durations, locations = scale * spacings, times[row, start].astype(np.int64)
    ends = np.minimum(locations + shapes.reaches[shape] * durations, times.shape[1] - 1).astype(np.int64)
    if shapes.kind == BEND:
        sizes = sizes / spacings
        earlier = np.cumsum(sizes) - sizes
        levels = (models.slope[row] + earlier - earlier[np.searchsorted(row, row)]) * units
    else:
        locations = (times[row, start - 1] + locations + 2) // 2  # The middle of any gap.
        levels = _levels(likelihood, models, polished, locations) * units + readings.centres[row]
    # A curve that could have begun with the series, as a warm-up does, has no start to date.
    edges = likelihood.run_edges
    began = likelihood.flat(row, lower)
    dated = (shape == 0) | (began - edges[np.searchsorted(edges, began) - 1] >= SHORTEST)
    found = OwnChanges(
        row=row,
        location=locations,
        lower=times[row, lower - 1] + np.int64(1),
        upper=times[row, upper].astype(np.int64),
        earliest=times[row, earliest - 1] + np.int64(1),
        latest=times[row, latest].astype(np.int64),
        end=np.where(shape == 0, locations, ends),
        shape=shape,
        duration=durations,
        level=levels,
        size=sizes * units,
        evidence=polished.evidence * dated,
        start=start,
    )
    return found.take(np.lexsort((start, row)))


def _levels(likelihood: Likelihood, models: Models, polished: Polished, locations: np.ndarray) -> np.ndarray:
    """The mean before each change, carried along any line, since the change before it."""
    changes, readings = polished.changes, likelihood.readings
    row, stop = changes.row, changes.start
    moving = has_slow_part(likelihood.spectra.parameters[models.spectrum[row]])
    moving[1:] |= (changes.shape[:-1] > 0) & (np.diff(row) == 0)
    first = np.minimum(np.where(moving, np.maximum(polished.first, stop - _RECENT), polished.first), stop - 1)
    edges = (row * readings.values.shape[1] + np.array([first, stop])).T.ravel()
    values, times = (
        np.add.reduceat(each.ravel(), edges, dtype=float)[::2] / (stop - first)
        for each in (readings.values, readings.times)
    )
    return values + models.slope[row] * (locations - times)
