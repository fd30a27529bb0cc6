"""Where one run keeps its files, and when they are removed."""

import logging
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Self

from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.storage.checkpoint import Checkpoint, digest
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.memos import MemoKeeper
from upra_dask.graph.storage.records import Records
from upra_dask.graph.storage.scratch import Lease, Scratch, check_room
from upra_dask.runtime.locks import Lock

log = logging.getLogger("upra_dask")

_USUAL_ROWS = 10
_MAPS = "the map of jumps"
_RECOMPUTED = (
    "the checkpoint held work of an earlier release, whose statistics differ, so it was recomputed"
)
_UNIDENTIFIED = (
    "the input cannot be identified, so the checkpoint notices a change only in the sampled "
    "values; use a new checkpoint if the data changes"
)


class Workspace:
    def __init__(self, plan: Plan, scratch: Scratch, checkpoint: Checkpoint | None) -> None:
        self._plan, self._scratch, self._checkpoint = plan, scratch, checkpoint
        self.notes: list[str] = []
        self._lock: Lock | None = None
        self._cleanup = ExitStack()
        self._on_success: list[Callable[[], object]] = []
        self._on_failure: list[Callable[[], object]] = []

    def __enter__(self) -> Self:
        plan = self._plan
        if self._checkpoint is None:
            layers, rows = self._usual_map_shape
            if plan.map_bytes((layers, rows)) > plan.largest_eager_maps:
                # Better to learn now than after the scan that there is nowhere to put them.
                self._scratch.lease(plan.map_bytes((layers, 1)), _MAPS, plan)[1].release()
            return self
        folder = self._checkpoint.folder
        check_room(folder, 0, "the checkpoint", plan)
        with ExitStack() as held:
            lock = Lock(folder.filesystem, folder.path, f"the checkpoint at {folder}")
            self._lock = held.enter_context(lock)
            self._checkpoint = self._checkpoint.begin(plan.width)
            self._cleanup = held.pop_all()
        if self._checkpoint.outdated:
            self.notes.append(_RECOMPUTED)
        if not self._checkpoint.knows_input:
            log.warning("%s", _UNIDENTIFIED)
            self.notes.append(_UNIDENTIFIED)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._cleanup:
            for action in self._on_failure if failure else self._on_success:
                action()

    @property
    def has_checkpoint(self) -> bool:
        return self._checkpoint is not None

    def confirm(self, sample: Callable[[], str]) -> None:
        """Check the digest of the sample against that of any earlier work."""
        if self._checkpoint:
            self._check_owner()
            self._checkpoint = self._checkpoint.confirm(sample())

    def discard(self) -> None:
        """Remove the work that a later run would resume from, since it cannot be trusted."""
        if self._checkpoint:
            self._check_owner()
            self._checkpoint.discard()
            self._on_failure += self._on_success

    def records(self, name: str) -> Records | None:
        """Where a pass keeps its finished work, if there is a checkpoint."""
        self._check_owner()
        return self._checkpoint.records(name) if self._checkpoint else None

    def records_for_maps(self, name: str, size: int) -> tuple[Records, Lease | None]:
        """Where a pass keeps maps that stay lazy. In scratch, they last as long as the lease."""
        lease = None
        if records := self.records(name):
            if not records.names():  # Otherwise much of the room may be taken already.
                check_room(records.folder, size, _MAPS, self._plan)
        else:
            folder, lease = self._scratch.lease(size, _MAPS, self._plan)
            self._on_failure.append(lease.release)
            records = Records(folder, owner=name)
        records.parts.create()
        return records, lease

    def memo_keeper(self) -> MemoKeeper:
        plan, spill = self._plan, Records(self._scratch.new_folder(), owner="memos")
        largest = plan.held_memo_bytes // plan.n_units
        if self._checkpoint is None:
            self._cleanup.callback(spill.folder.remove)
        return MemoKeeper(largest, spill, reserve=plan.map_bytes(self._usual_map_shape))

    def stage_folder(self) -> tuple[Folder, str]:
        """Where to stage the input, and the label that starts the names of its files."""
        plan, checkpoint = self._plan, self._checkpoint
        size, purpose = plan.scratch_bytes, "the staged copy of the input"
        if checkpoint is None:
            folder, lease = self._scratch.lease(size, purpose, plan)
            self._cleanup.callback(lease.release)
            return folder, ""
        # The name is fixed, so that a resumed job finds what a killed one left.
        folder = checkpoint.folder / "staged"
        if self._scratch.was_chosen:
            folder = self._scratch.root / f"upra-{digest(repr(checkpoint.folder))}"
        if not (checkpoint.vouches_for_input and checkpoint.earlier):
            folder.remove()
        self._on_success.append(lambda: self._remove_if_owner(folder))
        if self._scratch.was_chosen or not checkpoint.vouches_for_input:
            self._on_failure.append(lambda: self._remove_if_owner(folder))
        check_room(folder, size - sum(folder.sizes().values()), purpose, plan)
        label = checkpoint.stage_label if checkpoint.vouches_for_input else f"{uuid.uuid4().hex}."
        return folder, label

    @property
    def _usual_map_shape(self) -> tuple[int, int]:
        layers, rows = max(needs.map_shape for needs in self._plan.footprints.values())
        return layers, min(rows, _USUAL_ROWS)

    def _check_owner(self) -> None:
        if self._lock:
            self._lock.check()

    def _remove_if_owner(self, folder: Folder) -> None:
        """A job that took the checkpoint over is using the same folder."""
        with suppress(Exception):
            self._check_owner()
            folder.remove()
