"""One analysis in progress: its passes, its scratch space and its checkpoint."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from upra_dask.graph.planning.grid import Index
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.resources import MB, show_bytes
from upra_dask.graph.running.allocator import return_freed_memory
from upra_dask.graph.running.blas import single_threaded_blas
from upra_dask.graph.running.maps import Maps, StoredMaps
from upra_dask.graph.running.progress import Advance, show_progress
from upra_dask.graph.running.reading import ChunkReader, MemoryReader, Reader
from upra_dask.graph.running.schedulers import Wave, compute
from upra_dask.graph.running.staging import Stage
from upra_dask.graph.running.sweeps import (
    Partial,
    Sweep,
    Unit,
    all_units,
    analysis_waves,
    restoring_waves,
    unit_name,
)
from upra_dask.graph.storage.checkpoint import Checkpoint, Records, digest
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.scratch import Scratch, check_room
from upra_dask.inputs import Source
from upra_dask.stats.passes import MapPass, Pass, S
from upra_dask.stats.pilot import Sampled, SamplePass, digest_kernel, sample_ids

log = logging.getLogger("upra_dask")

_USUAL_ROWS = 10
_MAPS = "the map of jumps"
_LARGE_INPUT = 200 * MB


class Run:
    def __init__(
        self,
        plan: Plan,
        source: Source,
        scratch: Scratch,
        checkpoint: Checkpoint | None,
        progress: bool,
    ) -> None:
        self.plan, self._source, self._scratch, self._checkpoint = plan, source, scratch, checkpoint
        self._progress = progress
        self.notes: list[str] = []
        """What the result should say of how it was run."""
        self._held: dict[Index, np.ndarray] = {}
        self._cleanup = ExitStack()
        self._on_success: list[Callable[[], object]] = []
        self._on_failure: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        plan = self.plan
        if self._checkpoint:
            self._checkpoint = self._checkpoint.begin(plan.width)
            check_room(self._checkpoint.folder, 0, "the checkpoint", plan.resources)
        else:
            layers, rows = max(needs.map_shape for needs in plan.footprints.values())
            if plan.map_bytes((layers, min(rows, _USUAL_ROWS))) > plan.largest_eager_maps:
                # Better to learn now than after the scan that there is nowhere to put them.
                self._scratch.lease(plan.map_bytes((layers, 1)), _MAPS)[1].release()
        self._cleanup.enter_context(single_threaded_blas())
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            for action in self._on_failure if failure else self._on_success:
                action()

    def sample(self) -> Sampled:
        """Read the pilot's coordinates. They are never restored: they show if the data changed."""
        plan, settings = self.plan, self.plan.settings
        if plan.held_bytes:
            tiles = compute(ChunkReader(plan).wave(plan.sampled_tiles), plan, lambda _: None)
            self._held.update(zip(plan.sampled_tiles, tiles, strict=True))
        ids = sample_ids(settings.n, settings.n_coordinates)
        units: list[Unit] = [(block,) for block in plan.sampled_blocks]
        sample = _summary(self._reduce(self._sweep(SamplePass(settings.n, ids)), units))
        if self._checkpoint:
            values = sample.values
            self._checkpoint = self._checkpoint.confirm(
                digest(values, digest_kernel(settings, values))
            )
        return sample

    def reduce(self, step: Pass[S]) -> S:
        """Run a pass over all the data."""
        partial = self._reduce(self._sweep(step, self._records(step)), self._units)
        self._held.clear()
        return _summary(partial)

    def map(self, step: MapPass[S]) -> tuple[S, np.ndarray | da.Array]:
        """Run a pass, and return its summary and its maps: (layer, row, *shape of the series).

        Large maps stay in files, as a lazy array. With no rows, no data is read.
        """
        plan, size = self.plan, self.plan.map_bytes(step.map_shape)
        records, lease, eager = self._records(step), None, size <= plan.largest_eager_maps
        if not (eager or records):
            folder, lease = self._scratch.lease(size, _MAPS)
            records = Records(folder, owner=step.name)
            self._on_failure.append(lease.release)
        sweep = replace(self._sweep(step, records), returns_maps=eager)
        partial = self._reduce(sweep, self._units) if size else Partial(step.blank(), {})
        self._held.clear()
        fetch: Any = partial.units.get if eager or not records else StoredMaps(records, lease)
        pieces = Maps(plan.grid, plan.settings.kernel, step.map_shape, fetch)
        maps = pieces.gather() if eager else pieces.lazy()
        if not plan.settings.coordinate_shape:  # The plan gave a single series an axis.
            maps = maps[:, :, 0, 0] if plan.settings.kernel.pairs else maps[:, :, 0]
        return _summary(partial), maps

    def compute(self, array: np.ndarray | da.Array) -> np.ndarray:
        """Something small that was made of the maps, computed with the run's own resources."""
        if not isinstance(array, da.Array):
            return array
        with dask.config.set(num_workers=self.plan.threads):
            return array.compute(scheduler=self.plan.resources.client or "threads")

    @cached_property
    def _units(self) -> list[Unit]:
        return all_units(self.plan)

    def _records(self, step: Pass[S] | MapPass[S]) -> Records | None:
        return self._checkpoint.records(step.name) if self._checkpoint else None

    def _sweep(self, step: Pass[S] | MapPass[S], records: Records | None = None) -> Sweep[S]:
        plan = self.plan
        return Sweep(step, plan.grid, plan.settings, self._source.order, plan.batch_size, records)

    def _reduce(self, sweep: Sweep[S], units: list[Unit]) -> Partial[S]:
        plan, name, total = self.plan, sweep.step.name, Partial[S](None, {})
        recorded = sweep.records.names() if sweep.records else set()
        if finished := [unit for unit in units if unit_name(unit) in recorded]:
            total = self._fold(sweep, total, restoring_waves(sweep, plan, finished), lambda _: None)
            log.info("%s: resuming with %d of %d blocks done", name, len(total.units), len(units))
        if remaining := [unit for unit in units if unit not in total.units]:
            waves = analysis_waves(sweep, plan, self._reader, remaining)
            with show_progress(name, len(units), self._progress) as advance:
                advance(len(total.units))
                total = self._fold(sweep, total, waves, advance)
        return total

    def _fold(
        self, sweep: Sweep, total: Partial, waves: Iterable[Wave], advance: Advance
    ) -> Partial:
        for wave in waves:
            total = sweep.combine(total, self._compute(wave, advance))
        return total

    def _compute(self, wave: Wave, advance: Advance) -> Partial:
        partial = compute(wave, self.plan, advance)
        if self.plan.input_bytes > _LARGE_INPUT:
            return_freed_memory()
        return partial

    @cached_property
    def _reader(self) -> Reader:
        plan = self.plan
        if not plan.staged:
            return MemoryReader(plan) if plan.in_memory else ChunkReader(plan, self._held)
        stage = Stage.for_plan(self._stage_folder(), plan)
        log.info(
            "staging %s through %s, since these chunks are too large to gather in memory",
            show_bytes(plan.scratch_bytes),
            stage.folder,
        )
        slabs = stage.unwritten()
        if done := stage.n_slabs - len(slabs):
            log.info("stage: resuming with %d of %d slabs done", done, stage.n_slabs)
        with show_progress("stage", len(slabs), self._progress) as advance:
            for wave in stage.waves(plan, slabs):
                self._compute(wave, advance)
        return stage

    def _stage_folder(self) -> Folder:
        size, checkpoint = self.plan.scratch_bytes, self._checkpoint
        purpose = "the staged copy of the input"
        if checkpoint is None:
            folder, lease = self._scratch.lease(size, purpose)
            self._cleanup.callback(lease.release)
            return folder
        # The name is fixed, so that a resumed job finds what a killed one left.
        folder = checkpoint.folder / "staged"
        if self._scratch.was_chosen:
            folder = self._scratch.root / f"upra-{digest(repr(checkpoint.folder))}"
        if not (checkpoint.vouches_for_input and checkpoint.earlier):
            folder.remove()
        self._on_success.append(folder.remove)
        if self._scratch.was_chosen or not checkpoint.vouches_for_input:
            self._on_failure.append(folder.remove)
        check_room(folder, size - sum(folder.sizes().values()), purpose, self.plan.resources)
        return folder


def _summary(partial: Partial[S]) -> S:
    assert partial.summary is not None
    return partial.summary
