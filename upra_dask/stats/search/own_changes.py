"""A batch's own changes, in the data's own times and units."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import NEARLY, Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.readings import SHORTEST
from upra_dask.compiled.rows import stretch_means
from upra_dask.stats.noise.spectra import has_slow_part
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.polishing import Polished
from upra_dask.stats.shapes import rise_times

_RECENT = 8  # Readings that give the level of a series that wanders.
_FAINT = 0.1  # Of the noise. No scan sees a tail that is lower.
_UNDOING = 0.9  # A move back by this share is a change of its own, and no swing that dies down.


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
    sequel: np.ndarray
    """Whether it only continues the one before."""

    @classmethod
    def none(cls) -> "OwnChanges":
        whole, real = np.empty(0, np.int64), np.empty(0)
        return cls._make([*[whole] * 8, *[real] * 4, whole, np.empty(0, bool)])

    def take(self, chosen: np.ndarray) -> "OwnChanges":
        return OwnChanges(*(each[chosen] for each in self))

    def joined(self) -> "OwnChanges":
        """One entry for each change, which starts with its first part and has its largest's shape.

        Its size is the sum of its parts, or if they mostly cancel, the furthest that they go.
        """
        if not self.sequel.any():
            return self
        firsts, change = np.flatnonzero(~self.sequel), np.cumsum(~self.sequel) - 1
        lasts, so_far = np.append(firsts[1:], change.size) - 1, self.size.copy()
        for _ in range((lasts - firsts).max()):
            so_far[1:] = self.size[1:] + self.sequel[1:] * so_far[:-1]
        furthest, largest = (
            np.lexsort((np.abs(each), change))[lasts] for each in (so_far, self.size)
        )
        cancels = np.abs(so_far[lasts]) < np.abs(so_far[furthest]) / 2
        joined = self.take(firsts)
        risen = np.maximum(self.location + self.duration - joined.location[change], 0)[furthest]
        return joined._replace(
            end=np.maximum.reduceat(self.end, firsts),
            shape=self.shape[largest],
            duration=np.where(self.shape[largest] > 0, risen, 0),
            size=np.where(cancels, so_far[furthest], so_far[lasts]),
            latest=np.maximum(joined.latest, self.latest[largest]),
        )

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
    reaches = np.where(np.abs(sizes) * NEARLY > _FAINT, shapes.reaches[shape], shapes.ends[shape])
    ends = np.minimum(locations + reaches * durations, times.shape[1] - 1).astype(np.int64)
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
    dated |= not likelihood.spectra.sloped.any()  # Unless the user counts trends as changes.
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
        sequel=np.zeros(row.size, bool),
    )
    return _link(found.take(np.lexsort((start, row))))


def _link(parts: OwnChanges) -> OwnChanges:
    """Mark the sequels, and give all the parts of a change the evidence of its strongest.

    A transient that no one shape fits, such as an S-curve or an overshoot, is fitted in parts.
    A part continues a change if the series has rested no longer than it moves, unless the part
    undoes all so far, or either is a step of any size beside the other.
    """
    rises = rise_times(parts.shape, parts.duration)
    rest = parts.location[1:] - (parts.location + rises)[:-1]
    abrupt, size = rises == 0, np.abs(parts.size[1:])
    near = (np.diff(parts.row) == 0) & (rest <= np.maximum(rises[1:], rises[:-1]) + SHORTEST)
    near &= ~(abrupt[1:] & abrupt[:-1]) & (parts.evidence[:-1] != 0)
    so_far, last = parts.size, None
    # Each round settles one more part of each.
    while last is None or not np.array_equal(so_far, last, equal_nan=True):
        before = np.abs(so_far[:-1])
        linked = near & ~(abrupt[1:] & (size > before / 2))
        linked &= ~(abrupt[:-1] & (before > size / 2) & (rest > SHORTEST))
        linked &= (parts.size[1:] * so_far[:-1] > 0) | (size < _UNDOING * before) | abrupt[:-1]
        so_far, last = parts.size + np.append(0, linked * so_far[:-1]), so_far
    sequel = np.append(False, linked)[: parts.row.size]
    evidence = np.maximum.reduceat(parts.evidence, np.flatnonzero(~sequel))[np.cumsum(~sequel) - 1]
    return parts._replace(sequel=sequel, evidence=evidence)


def _levels(
    likelihood: Likelihood, models: Models, polished: Polished, locations: np.ndarray
) -> np.ndarray:
    """The mean before each change, carried along any line, since the change before it."""
    changes, readings = polished.changes, likelihood.readings
    row, stop = changes.row, changes.start
    moving = has_slow_part(likelihood.spectra.parameters[models.spectrum[row]])
    moving[1:] |= (changes.shape[:-1] > 0) & (np.diff(row) == 0)
    first = np.minimum(
        np.where(moving, np.maximum(polished.first, stop - _RECENT), polished.first), stop - 1
    )
    values = stretch_means(readings.values, row, first, stop)
    times = stretch_means(readings.clocks, readings.timing[row], first, stop)
    then = readings.clock_at(row, stop) - (readings.times[row, stop] - locations)
    return values + models.slope[row] * (then - times)
