"""The monitor's plans and passes: learning the baseline, and watching one slab of new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import dask.array as da
import numpy as np

from upra_dask.graph.planning.footprint import Footprint
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.planner import make_plan
from upra_dask.graph.planning.resources import MB, Resources
from upra_dask.graph.run import Run
from upra_dask.graph.storage.series_files import SeriesFiles, record_bytes
from upra_dask.stats.sample import Sampled, SamplePass
from upra_dask.stats.series.blocks import Block
from upra_dask.stats.settings import Settings
from upra_dask.stats.watching.baseline import Learner
from upra_dask.stats.watching.charts import Rules
from upra_dask.stats.watching.design import MOST_COLUMNS
from upra_dask.stats.watching.records import Rows
from upra_dask.stats.watching.watch import LEARNT_AT_ONCE, Outcome, learn_block, watch_block

_WIDEST = 2**15  # A block of few rows is mostly its series' records.
_LEARNING, _WATCHING = 240, 32  # Working bytes for each value of a batch.
_GRAMS = 10_000  # And for each series that is being learnt.
_SLAB_ROWS = 2**14
_SLAB_TILE = 256 * MB


@dataclass(frozen=True)
class WatchPlan(Plan):
    learns: bool = False

    @cached_property
    def footprints(self) -> dict[str, Footprint]:
        n, batch = self.settings.n, self.batch_size
        working = 2 * self.grid.block_width * record_bytes(MOST_COLUMNS)
        if self.learns:
            working += min(batch, LEARNT_AT_ONCE) * (n * _LEARNING + _GRAMS)
        return {"watch": Footprint(working + batch * n * _WATCHING, 32 * n)}


def plan_rows(
    values: np.ndarray | da.Array, settings: Settings, resources: Resources, *, learns: bool = False
) -> WatchPlan:
    """The planner's choice, narrowed until the series' records fit beside their values."""
    base = make_plan(values, replace(settings, n=len(values)), resources, None)
    plan = WatchPlan(**{f.name: getattr(base, f.name) for f in fields(base)}, learns=learns)
    plan = replace(plan, width=min(plan.width, _WIDEST))
    while plan.width > 1 and any(p.peak_bytes > p.resources.budget for p in plan.on_each_worker()):
        plan = replace(plan, width=plan.width // 2)
    return plan


def plan_slabs(
    values: np.ndarray | da.Array, settings: Settings, resources: Resources
) -> Iterator[WatchPlan]:
    """Plans for consecutive rows, each of whole chunks, and so few that none needs staging."""
    edges, most = np.append(np.arange(0, len(values), _SLAB_ROWS), len(values)), _SLAB_ROWS
    if isinstance(values, da.Array):
        edges = np.unique(np.cumsum([0, *values.chunks[0]]))
        row_bytes = values.itemsize * int(np.prod(values.chunksize[1:]))
        most = min(most, min(resources.budget // (8 * resources.threads), _SLAB_TILE) // row_bytes)
    first = 0
    while first < len(edges) - 1:
        count = max(int(np.searchsorted(edges, edges[first] + most, "right")) - 1 - first, 1)
        plan = plan_rows(values[edges[first] : edges[first + count]], settings, resources)
        if plan.staged:
            most = plan.settings.n // 2
        else:
            first += count
            yield plan


class WatchRun(Run):
    def read(self, ids: np.ndarray) -> Sampled:
        """Some series, from only the blocks that hold them."""
        grid = self.plan.grid
        blocks = sorted(grid.blocks_holding(ids), key=grid.tile_of)
        return self._sweep(SamplePass(self.plan.settings.n, ids), [(b,) for b in blocks])[0]


class Summary(NamedTuple):
    outcome: Outcome
    last_row: Sampled
    """Of the sample, by which a later call knows the source again."""


@dataclass(frozen=True)
class _Recording:
    """A pass that leaves each block's records in files. A repeated task writes the same."""

    files: SeriesFiles
    n: int
    shape: tuple[int, ...]
    sample: SamplePass

    def blank(self) -> Summary:
        return Summary(Outcome.none(self.n), self.sample.blank())

    def combine(self, first: Summary, second: Summary) -> Summary:
        last_row = self.sample.combine(first.last_row, second.last_row)
        return Summary(first.outcome.add(second.outcome), last_row)

    def _summary(self, block: Block, outcome: Outcome) -> Summary:
        return Summary(outcome, self.sample.summarise(replace(block, times=block.times[-1:])))


@dataclass(frozen=True)
class LearnPass(_Recording):
    learner: Learner
    name = "learn"

    def summarise(self, block: Block) -> Summary:
        content, watched = self.files.allocate(box := self.files.box_of(block.ids))
        outcome = learn_block(block, watched, self.learner, self.shape)
        self.files.write(box, content)
        return self._summary(block, outcome)


@dataclass(frozen=True)
class WatchPass(_Recording):
    earlier: SeriesFiles
    rows: Rows
    rules: Rules
    name = "watch"

    def summarise(self, block: Block) -> Summary:
        content, watched = self.files.allocate(box := self.files.box_of(block.ids))
        self.earlier.read_into(watched, box)
        outcome = watch_block(block, watched, self.rows, self.rules, self.shape)
        self.files.write(box, content)
        return self._summary(block, outcome)
