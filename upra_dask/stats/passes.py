"""The contract between the statistics and the graphs that run them.

A pass is one sweep over the data. Each block gives a *summary*, whose size does not grow with d,
and the summaries are combined in any grouping. A summary is an array, a number, or a NamedTuple,
dataclass or tuple of summaries, so that a checkpoint can keep it.
"""

from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from upra_dask.stats.series.blocks import Block

S = TypeVar("S")


class Reduction(Protocol[S]):
    @property
    def name(self) -> str:
        """What progress and checkpoints call it. No two passes of a run may share one."""

    def blank(self) -> S:
        """The summary of no series. It has every summary's fields, though not their sizes."""

    def combine(self, first: S, second: S) -> S:
        """Must leave both as they were, since a task may be run again."""


class Pass(Reduction[S], Protocol[S]):
    def summarise(self, block: Block) -> S: ...


class Reduce(Protocol):
    def __call__(self, step: Pass[S], /) -> S:
        """Run a pass over all the data."""


class MapWriter(Protocol):
    def write(self, slots: np.ndarray, values: np.ndarray | float) -> None:
        """Set some series of the block, given values that broadcast to (layers, rows, slots).

        A series is set at most once, and is NaN if it never is. The values are copied.
        """


@runtime_checkable
class MapPass(Reduction[S], Protocol[S]):
    """A pass that also gives some numbers for every series, which are set aside and not reduced.

    It writes them a batch at a time, so that a block's maps never need to be in memory at once.
    """

    @property
    def map_shape(self) -> tuple[int, int]:
        """Layers, such as jump and score, by rows, such as changes."""

    def summarise(self, block: Block, maps: MapWriter) -> S: ...
