"""The second pass, as far as both methods share it: each series' jump at each change."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.stats.kernels.comparisons import Contrast, Pairwise, Sample
from upra_dask.stats.passes import MapWriter, Reduce
from upra_dask.stats.scan.leaders import Leaders
from upra_dask.stats.series.blocks import Batch, Block, SeriesMaker
from upra_dask.stats.settings import Settings

Stretches = list[tuple[slice, slice]]
"""For each change, the times before and after it from which its jump is estimated."""


class Candidate(NamedTuple):
    """An initial estimate."""

    location: int
    bandwidth: int
    statistic: float
    p_value: float


class Change(NamedTuple):
    candidate: int
    """Which initial estimate this refines."""
    location: int
    interval: tuple[int, int]
    cutoff: float
    """A series counts as changed if the size of its score reaches this."""


class Jumps(NamedTuple):
    """The summary of the second pass."""

    projection: np.ndarray
    leaders: Leaders


@dataclass(frozen=True)
class Refinement(ABC):
    series: SeriesMaker
    candidates: list[Candidate]
    n_tested: int

    name = "jumps"
    layers = ("jump", "shift", "score")

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @property
    def map_shape(self) -> tuple[int, int]:
        return len(self.layers), len(self.candidates)

    @property
    def ranked(self) -> tuple[int, bool]:
        """How many series to rank at each change, and whether to keep their values."""
        return 0, False

    @abstractmethod
    def blank_projection(self) -> np.ndarray:
        """The zeros to which each batch adds its share."""

    @abstractmethod
    def measure(self, batch: Batch, projection: np.ndarray) -> np.ndarray:
        """Add to the projection, and return the maps: shape (layer, change, row)."""

    @abstractmethod
    def finalise(self, summary: Jumps, reduce: Reduce) -> list[Change]:
        """The final changes, in order. ``reduce`` makes a further pass, should one be needed."""

    def blank(self) -> Jumps:
        return Jumps(self.blank_projection(), Leaders.none(len(self.candidates), self.settings.n))

    def summarise(self, block: Block, maps: MapWriter) -> Jumps:
        projection, leaders = self.blank()
        for batch in self.series.batches(block):
            maps.write(batch.constant_slots, 0)
            if batch.ids.size:
                measured = self.measure(batch, projection)
                maps.write(batch.slots, measured)
                scores = measured[self.layers.index("score")]
                leaders = leaders.merge(Leaders.of(batch.ids, scores, batch.rows), *self.ranked)
        return Jumps(projection, leaders)

    def combine(self, first: Jumps, second: Jumps) -> Jumps:
        leaders = first.leaders.merge(second.leaders, *self.ranked)
        return Jumps(first.projection + second.projection, leaders)

    def contrasts(
        self, rows: np.ndarray, stretches: Stretches
    ) -> Iterator[tuple[Contrast, Sample, Sample]]:
        """Compare the rows across each change. A stretch that two changes share is taken once."""
        comparison = self.settings.kernel.comparison
        last_times, after = None, None
        for left, right in stretches:
            before = after if left == last_times else comparison.sample(rows, left)
            last_times, after = right, comparison.sample(rows, right)
            yield comparison.contrast(before, after), before, after

    def affordable(self, before: slice, after: slice) -> tuple[slice, slice]:
        """A user's kernel costs the square of the stretches' length, so they are cut short."""
        if not isinstance(self.settings.kernel.comparison, Pairwise):
            return before, after
        longest = max(4 * self.settings.bandwidths[-1], 2000)
        return (
            slice(max(before.start, before.stop - longest), before.stop),
            slice(after.start, min(after.stop, after.start + longest)),
        )

    def miss_rate(self, changes: int) -> float:
        """The chance that one interval may miss its change."""
        return 1 - self.settings.confidence ** (1 / changes if self.settings.simultaneous else 1)
