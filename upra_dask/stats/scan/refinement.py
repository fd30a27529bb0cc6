"""The second pass, as far as both methods share it: each series' jump at each change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.stats.kernels.comparisons import Contrast, Pairwise, Sample
from upra_dask.stats.passes import MAPS, Pass, Summary
from upra_dask.stats.scan.leaders import as_leaders, merge_leaders, no_leaders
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


@dataclass(frozen=True)
class Refinement(ABC):
    series: SeriesMaker
    candidates: list[Candidate]
    n_tested: int

    name = "jumps"

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @property
    def ranked(self) -> tuple[int, bool]:
        """How many series to rank at each change, and whether to keep their values."""
        return 0, False

    @abstractmethod
    def blank_projection(self) -> np.ndarray:
        """The zeros to which each batch adds its share."""

    @abstractmethod
    def measure(self, batch: Batch, projection: np.ndarray) -> np.ndarray:
        """Add to the projection, and return jumps, shifts and scores: shape (3, change, row)."""

    @abstractmethod
    def finalise(self, summary: Summary, sweep: Callable[[Pass], Summary]) -> list[Change]:
        """The final changes, in order. ``sweep`` makes a further pass, should one be needed."""

    def blank_summary(self) -> Summary:
        leaders = no_leaders(len(self.candidates), self.settings.n)
        return {"projection": self.blank_projection(), **leaders}

    def summarise(self, block: Block) -> Summary:
        shape = (3, len(self.candidates), self.series.count_slots(block))
        maps, summary = np.full(shape, np.nan), self.blank_summary()
        for batch in self.series.batches(block):
            maps[:, :, batch.constant_slots] = 0
            if batch.ids.size:
                maps[:, :, batch.slots] = measured = self.measure(batch, summary["projection"])
                contenders = as_leaders(batch.ids, measured[2], batch.rows)
                summary |= merge_leaders(summary, contenders, *self.ranked)
        return summary | {MAPS: maps}

    def combine(self, first: Summary, second: Summary) -> Summary:
        projection = first["projection"] + second["projection"]
        return {"projection": projection, **merge_leaders(first, second, *self.ranked)}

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
