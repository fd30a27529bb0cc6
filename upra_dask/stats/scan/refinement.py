"""The second pass, as far as both methods share it: each series' jump at each change."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

import numpy as np

from upra_dask.stats.kernels.comparisons import Pairwise
from upra_dask.stats.noise.drawing import draw_levels
from upra_dask.stats.passes import MapWriter, Reduce, S
from upra_dask.stats.scan.leaders import Ranking
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

Stretches = list[tuple[slice, slice]]
"""For each change, the times before and after it from which its jump is estimated."""


class Candidate(NamedTuple):
    """An initial estimate."""

    location: int
    bandwidth: int
    statistic: float
    p_value: float
    evidence: str = "sparse"
    """The kind that found it: "own step", "sparse", "weak step", "dense" or "leap"."""
    plausible: tuple[int, int] = (0, 0)
    """Evidence for a change at these locations, or between them, may be for this one."""
    interval: tuple[int, int] | None = None
    """The confidence interval, if one series alone gives one."""
    faint: float = 0.0
    """By how much the squared scores exceed 1 on average, if that is significant."""
    shape: int = 0
    duration: float = 0.0
    exact: bool = False
    """Whether one series rules out every other location, so that no projection is needed."""


class Change(NamedTuple):
    candidate: int
    """Which initial estimate this refines."""
    location: int
    interval: tuple[int, int]
    cutoff: float
    """A series counts as changed if the size of its score reaches this."""
    shape: int = 0
    duration: float = 0.0


class Refined(NamedTuple):
    """What the second pass shows, beside its maps."""

    changes: list[Change]
    leader_ids: np.ndarray
    leader_rows: np.ndarray
    """The values of the most changed series."""
    ranking: Ranking


@dataclass(frozen=True)
class Refinement(ABC, Generic[S]):
    series: SeriesMaker
    candidates: list[Candidate]
    n_tested: int

    name = "jumps"
    layers: ClassVar[tuple[str, ...]] = ("jump", "shift", "score")

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @property
    def map_shape(self) -> tuple[int, int]:
        return len(self.layers), len(self.candidates)

    @abstractmethod
    def blank(self) -> S: ...

    @abstractmethod
    def summarise(self, block: Block, maps: MapWriter) -> S: ...

    @abstractmethod
    def combine(self, first: S, second: S) -> S: ...

    @abstractmethod
    def finalise(self, summary: S, reduce: Reduce) -> Refined:
        """The final changes, in order. ``reduce`` makes a further pass, should one be needed."""

    def draw_fits(self, rows: np.ndarray, changes: list[Change]) -> np.ndarray:
        """The level of each of some series between the changes, for plots."""
        cuts = np.zeros(rows.shape, bool)
        cuts[:, [change.location for change in changes]] = True
        return draw_levels(rows, cuts)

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
