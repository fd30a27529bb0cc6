"""One analysis in progress: the entrance to this package, which runs its passes."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import dask.array as da
import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.planning.grid import Index
from upra_dask.graph.planning.plan import LONG_SERIES, Plan
from upra_dask.graph.planning.resources import MB, show_bytes
from upra_dask.graph.running.allocator import return_freed_memory
from upra_dask.graph.running.blas import single_threaded_blas
from upra_dask.graph.running.checksums import Recheck
from upra_dask.graph.running.chunks import Chunks, Origin
from upra_dask.graph.running.maps import Maps, StoredMaps
from upra_dask.graph.running.progress import Advance, ignore, show_progress
from upra_dask.graph.running.reading import ChunkReader, MemoryReader, Reader
from upra_dask.graph.running.schedulers import Wave, compute, compute_one
from upra_dask.graph.running.staging import Slab, Stage
from upra_dask.graph.running.sweeps import Done, Partial, Sweep, Unit, all_units, unit_name
from upra_dask.graph.running.waves import analysis_waves, restoring_waves
from upra_dask.graph.storage.checkpoint import Checkpoint, digest
from upra_dask.graph.storage.memos import Memo
from upra_dask.graph.storage.records import Records, band_rows
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.graph.storage.workspace import Workspace
from upra_dask.inputs import Source, close_files, is_gone, stamp
from upra_dask.stats.passes import MapPass, Pass, S
from upra_dask.stats.sample import Sampled, SamplePass, digest_kernel

log = logging.getLogger("upra_dask")

_LARGE_INPUT = 200 * MB
_LEAVES_MEMOS = "scan"


class Run:
    def __init__(
        self,
        plan: Plan,
        source: Source,
        scratch: Scratch,
        checkpoint: Checkpoint | None,
        progress: bool,
    ) -> None:
        plan = replace(plan, dims=source.coordinate_dims)
        self.plan, self._source, self._progress = plan, source, progress
        self._workspace = Workspace(plan, scratch, checkpoint)
        self._held: dict[Index, np.ndarray] = {}
        self._memos: dict[Unit, Memo] = {}
        self._stamp: str | None = None
        self._checksums: dict[Unit, set[int | None]] = {}

    def __enter__(self) -> Self:
        if is_gone(self._source):
            raise InputError(f"{self._source.name} has been deleted or moved since it was opened")
        self._stamp = stamp(self._source)
        with ExitStack() as stack:
            stack.enter_context(self._workspace)
            stack.enter_context(single_threaded_blas())
            stack.callback(self._close_files_on_workers)
            stack.callback(self._forget_memos)
            stack.push(self._check_input)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._cleanup.__exit__(*failure)

    @property
    def notes(self) -> list[str]:
        """What the result should say of how it was run."""
        return self._workspace.notes

    def sample(self) -> Sampled:
        """Read the pilot's coordinates. They are never restored: they show if the data changed."""
        plan, settings = self.plan, self.plan.settings
        if plan.held_bytes:
            wave = ChunkReader(plan, self._chunks).wave_of_tiles(plan.sampled_tiles)
            self._held.update(zip(plan.sampled_tiles, compute_one(wave, plan), strict=True))
        step = SamplePass(settings.n, plan.sampled_ids)
        sample, _ = self._sweep(step, [(block,) for block in plan.sampled_blocks])
        self._workspace.confirm(
            lambda: digest(sample.values, digest_kernel(settings, sample.values))
        )
        return sample

    def read(self, ids: np.ndarray) -> Sampled:
        """A few more coordinates."""
        if self.plan.in_memory:
            ids, order = np.unique(ids), self._source.order
            series = np.moveaxis(np.asarray(self.plan.values), 0, -1)
            values = series[np.unravel_index(ids, series.shape[:-1])].T
            return Sampled(ids, values if order is None else values[order])
        blocks = sorted(self.plan.grid.blocks_holding(ids), key=self.plan.grid.tile_of)
        return self._sweep(SamplePass(self.plan.settings.n, ids), [(b,) for b in blocks])[0]

    def reduce(self, step: Pass[S]) -> S:
        """Run a pass over all the data."""
        summary, _ = self._sweep(step, self._units, self._workspace.records(step.name))
        self._held.clear()
        return summary

    def map(self, step: MapPass[S]) -> tuple[S, np.ndarray | da.Array]:
        """Run a pass, and return its summary and its maps: (layer, row, *shape of the series).

        Large maps stay in files, as a lazy array. With no rows, no data is read.
        """
        plan, shape, kernel = self.plan, step.map_shape, self.plan.settings.kernel
        maps: np.ndarray | da.Array
        if (size := plan.map_bytes(shape)) <= plan.largest_eager_maps:
            records = self._workspace.records(step.name)
            summary, done = self._sweep(step, self._units if size else [], records)
            held: dict[Unit, Any] = {unit: each.maps for unit, each in done.items()}
            maps = Maps(
                plan.grid, kernel, shape, shape[1] or 1, lambda unit, _: held[unit]
            ).gather()
        else:
            band = band_rows(plan.map_bytes((shape[0], 1), plan.grid.block_width))
            records, lease = self._workspace.records_for_maps(step.name, size)
            summary, _ = self._sweep(step, self._units, records, band)
            maps = Maps(plan.grid, kernel, shape, band, StoredMaps(records, lease)).lazy()
        self._held.clear()
        if not plan.settings.coordinate_shape:  # The plan gave a single series an axis.
            maps = maps[:, :, 0, 0] if kernel.pairs else maps[:, :, 0]
        return summary, maps

    def compute(self, array: np.ndarray | da.Array) -> np.ndarray:
        """Something small that was made of the maps, computed with the run's own resources."""
        if not isinstance(array, da.Array):
            return array
        whole = array.rechunk(-1)
        key = (whole.name, *(0,) * whole.ndim)
        graph = dict(whole.__dask_optimize__(whole.__dask_graph__(), [key]))
        return compute_one(Wave(graph, key), self.plan)

    def _sweep(
        self,
        step: Pass[S] | MapPass[S],
        units: list[Unit],
        records: Records | None = None,
        band: int | None = None,
    ) -> tuple[S, dict[Unit, Done]]:
        """Restore what is recorded, and analyse the rest."""
        plan, name, total = self.plan, step.name, Partial[S](None, {})
        order, batch_size = self._source.order, plan.batch_size
        keeper = self._workspace.memo_keeper() if name == _LEAVES_MEMOS else None
        sweep = Sweep(step, plan.grid, plan.settings, order, batch_size, records, band, keeper)
        sweep = replace(sweep, checksums=self._stamp is not None)
        recorded = records.names() if records else set()
        if finished := [unit for unit in units if recorded and unit_name(unit) in recorded]:
            total = self._fold(sweep, total, restoring_waves(sweep, plan, finished), ignore)
            log.info("%s: resuming with %d of %d blocks done", name, len(total.units), len(units))
        if remaining := [unit for unit in units if unit not in total.units]:
            waves = analysis_waves(sweep, plan, self._reader, remaining, self._memos)
            with show_progress(name, len(units), self._progress) as advance:
                advance(len(total.units))
                total = self._fold(sweep, total, waves, advance)
        for unit, done in total.units.items():
            if done.memo:
                self._memos[unit] = done.memo
            if self._stamp:
                self._checksums.setdefault(unit, set()).add(done.checksum)
        return step.blank() if total.summary is None else total.summary, total.units

    def _fold(
        self, sweep: Sweep[S], total: Partial[S], waves: Iterable[Wave], advance: Advance
    ) -> Partial[S]:
        self._tidy()  # What this thread has freed is of no use to the others.
        with closing(compute(waves, self.plan, advance)) as partials:
            for partial in partials:
                total = sweep.combine(total, partial)
                self._tidy()
        return total

    def _tidy(self) -> None:
        """Only where memory is at stake: taking it back again costs a small job a tenth more."""
        if self.plan.input_bytes > _LARGE_INPUT or self.plan.settings.n > LONG_SERIES:
            return_freed_memory()

    @cached_property
    def _units(self) -> list[Unit]:
        return all_units(self.plan)

    @cached_property
    def _chunks(self) -> Chunks:
        return Chunks(self.plan, Origin.of(self._source, self.plan))

    @cached_property
    def _reader(self) -> Reader:
        plan = self.plan
        if plan.in_memory:
            return MemoryReader(plan)
        return self._stage() if plan.staged else ChunkReader(plan, self._chunks, self._held)

    def _stage(self) -> Stage:
        plan = self.plan
        stage = Stage.for_plan(*self._workspace.stage_folder(), plan)
        log.info(
            "staging %s through %s, since these chunks are too large to gather in memory",
            show_bytes(plan.scratch_bytes),
            stage.folder,
        )
        slabs = stage.unwritten()
        if done := stage.n_slabs - len(slabs):
            log.info("stage: resuming with %d of %d slabs done", done, stage.n_slabs)
        if slabs:
            self._write_slabs(stage, slabs)
        return stage

    def _write_slabs(self, stage: Stage, slabs: list[Slab]) -> None:
        plan = self.plan
        with show_progress("stage", len(slabs), self._progress) as advance:
            for _ in compute(stage.writing_waves(plan, self._chunks, slabs), plan, advance):
                self._tidy()

    def _check_input(self, _: object, failure: BaseException | None, __: object) -> None:
        """Refuse an answer unless every pass read the values that the input holds now."""
        if self._stamp is None or not isinstance(failure, Exception | None):
            return
        fate = None
        # A change may be what caused a failure. If that cannot be shown, the failure stands.
        with suppress(Exception) if failure else nullcontext():
            if is_gone(self._source):
                fate = "deleted or moved"
            elif stamp(self._source) != self._stamp and not self._reads_the_same():
                fate = "changed"
        if fate:
            self._workspace.discard()
            raise InputError(
                f"{self._source.name} was {fate} while it was being analysed, so there is no "
                "answer; run again once nothing is rewriting it, or on a copy"
            )

    def _reads_the_same(self) -> bool:
        if not self._checksums:
            return True
        log.info("the input was written to during the run, so it is read again to compare")
        self._held.clear()
        close_files(self._source.open_files)  # xarray would go on reading a file that was replaced.
        self._close_files_on_workers()
        if isinstance(self._reader, Stage):
            self._write_slabs(self._reader, self._reader.slabs())
        else:  # Small arrays that a graph's chunks share are computed afresh.
            vars(self).pop("_chunks", None)
            del self._reader
        self._sweep(Recheck(), [unit for unit in self._units if unit in self._checksums])
        return all(len(seen) == 1 for seen in self._checksums.values())

    def _forget_memos(self) -> None:
        """Scratch need not be shared for their sake, so each worker's machine may hold some."""
        stored = next((memo for memo in self._memos.values() if isinstance(memo, Records)), None)
        self._memos.clear()
        client = self.plan.resources.client
        if client is not None and stored and not self._workspace.has_checkpoint:
            with suppress(Exception):
                client.run(stored.folder.remove, on_error="ignore")

    def _close_files_on_workers(self) -> None:
        client, files = self.plan.resources.client, self._source.open_files
        if client is not None and files:
            with suppress(Exception):  # A cluster that has gone holds nothing open.
                client.run(close_files, files, on_error="ignore")
