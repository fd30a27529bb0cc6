"""Each series' level in each segment: between its changes, and within each run."""

from dataclasses import dataclass

import numpy as np

from upra_dask.stats.passes import MapWriter
from upra_dask.stats.robust import tamed_means
from upra_dask.stats.series.blocks import Batch, Block, SeriesMaker


def segment_levels(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The means from each start to the next, by segment and row, with wild values clipped.

    ``starts`` is by segment and row too, and sorted. A segment that starts at n is empty.
    """
    n = rows.shape[1]
    stops = np.vstack([starts[1:], np.full(len(rows), n)])
    segment, row = np.nonzero(stops > starts)
    # Most series have no change of their own, so the same few segments are measured together.
    spans = starts[segment, row] * (n + 1) + stops[segment, row]
    order = np.argsort(spans)
    distinct, firsts = np.unique(spans[order], return_index=True)
    levels = np.full(starts.shape, np.nan)
    for span, members in zip(distinct, np.split(order, firsts)[1:], strict=True):
        values = rows[row[members], slice(*divmod(span, n + 1))]
        levels[segment[members], row[members]] = tamed_means(values)[:, 0]
    return levels


def segment_counts(observed: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """How many values each of those segments has, given which are observed by time and row."""
    if observed.all():
        return np.diff(starts, axis=0, append=len(observed))
    before = np.zeros((len(observed) + 1, observed.shape[1]), np.int32)
    np.cumsum(observed, axis=0, out=before[1:])
    return np.diff(np.take_along_axis(before, starts, axis=0), axis=0, append=before[-1:])


def segment_starts(run_starts: np.ndarray, points: np.ndarray, n: int) -> np.ndarray:
    """From the changes of each series, by change and series, which are NaN where it has no more."""
    runs = np.repeat(run_starts[:, None], points.shape[1], axis=1)
    return np.sort(np.vstack([runs, np.nan_to_num(points, nan=n).astype(np.int64)]), axis=0)


@dataclass(frozen=True)
class Measured:
    """The series of a batch, and then its constant ones, ready to be measured."""

    slots: np.ndarray
    rows: np.ndarray
    observed: np.ndarray

    @classmethod
    def of(cls, series: SeriesMaker, block: Block, batch: Batch) -> "Measured":
        kernel, slots = series.settings.kernel, np.append(batch.slots, batch.constant_slots)
        if kernel.pairs or kernel.levels:  # Products and indicators are all that there is.
            unknown = np.full((batch.constant_slots.size, block.times.size), np.nan)
            rows = np.vstack([batch.rows, unknown])
            return cls(slots, rows, ~np.isnan(rows.T))
        given = block.values[:, slots]
        observed = ~np.isnan(given)[block.times]
        if kernel.compares_levels and not batch.constant_slots.size:
            return cls(slots, batch.rows, observed)
        rows = np.ascontiguousarray(given[block.times].T, float)
        if kernel.compares_levels:  # These are free of their season and common signal.
            rows[: batch.slots.size] = batch.rows
        return cls(slots, rows, observed)

    def take(self, chosen: np.ndarray) -> "Measured":
        return Measured(self.slots[chosen], self.rows[chosen], self.observed[:, chosen])

    def between(self, starts: np.ndarray) -> np.ndarray:
        """The levels and the counts, by segment and series."""
        starts = np.broadcast_to(starts, (len(starts), self.slots.size))
        return np.stack([segment_levels(self.rows, starts), segment_counts(self.observed, starts)])


@dataclass(frozen=True)
class SegmentsPass:
    """Every series' levels and counts in segments that they all share."""

    series: SeriesMaker
    starts: np.ndarray
    name = "segments"

    @property
    def map_shape(self) -> tuple[int, int]:
        return 2, self.starts.size

    def blank(self) -> int:
        return 0

    def summarise(self, block: Block, maps: MapWriter) -> int:
        for batch in self.series.batches(block):
            measured = Measured.of(self.series, block, batch)
            maps.write(measured.slots, measured.between(self.starts[:, None]))
        return 0

    def combine(self, first: int, second: int) -> int:
        return 0
