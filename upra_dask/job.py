"""From detect's arguments to a checked, planned job. Nothing here reads more than labels."""

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from upra_dask.compiled.jit import on_first_compilation
from upra_dask.errors import InputError
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.planner import make_plan
from upra_dask.graph.planning.resources import find_resources, parse_limit
from upra_dask.graph.run import Run
from upra_dask.graph.running.progress import is_watched
from upra_dask.graph.storage.checkpoint import Checkpoint, digest
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.inputs import (
    Source,
    find_runs,
    fingerprint,
    fingerprint_stores,
    open_source,
    season_phase,
)
from upra_dask.stats.series.blocks import SeriesMaker, check_array
from upra_dask.stats.settings import Statistics, make_settings
from upra_dask.storage import Location, StorageOptions, overlap, redact

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("upra_dask")

_COMPILING = "compiling the loops for this processor; later runs reuse them (see upra compile)"


@dataclass(frozen=True)
class Input:
    """The data, and how to read it. `detect` describes each field."""

    data: Any
    _: KW_ONLY
    dim: str | int | None = None
    variable: str | Sequence[str] | None = None
    storage_options: StorageOptions = None
    read_options: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and how to run. None of it changes the answer."""

    client: "Client | None" = None
    memory_limit: str | int | None = None
    scratch: Location | None = None
    checkpoint: Location | None = None
    progress: bool | None = None


@dataclass(frozen=True)
class Job:
    source: Source
    series: SeriesMaker
    plan: Plan
    run: Run
    runs: xr.Variable | None
    """The values of the label that `by` names."""
    progress: bool

    def announcing_compilation(self) -> AbstractContextManager[object]:
        say = partial(print, _COMPILING, file=sys.stderr, flush=True)
        return on_first_compilation(say) if self.progress else nullcontext()


def prepare_job(given: Input, statistics: Statistics, execution: Execution) -> Job:
    source = open_source(
        given.data,
        dim=given.dim,
        variable=given.variable,
        storage_options=given.storage_options,
        read_options=given.read_options,
        by=statistics.by,
        memory_limit=parse_limit(execution.memory_limit),
    )
    for note in source.notes:
        log.info("%s", note)
    runs, starts = (None, [0]) if statistics.by is None else find_runs(source, statistics.by)
    settings = make_settings(source.values.shape, source.dim, statistics, list(starts[1:]))
    phases = None if settings.season is None else season_phase(source, settings.season)
    if isinstance(source.values, np.ndarray):
        check_array(source.values, settings)

    resources = find_resources(execution.client, execution.memory_limit)
    _check_apart(source, execution.scratch, execution.checkpoint)
    earlier = None
    if execution.checkpoint is not None:
        earlier = Checkpoint.open(
            Folder.at(execution.checkpoint, given.storage_options),
            settings,
            _identify(source, phases, given.storage_options),
            from_files=isinstance(given.data, str | os.PathLike | list | tuple),
        )
    plan = make_plan(source.values, settings, resources, earlier.block_width if earlier else None)
    progress = is_watched() if execution.progress is None else execution.progress
    run = Run(
        plan,
        source,
        Scratch.at(execution.scratch, given.storage_options),
        earlier,
        progress=progress,
    )
    return Job(source, SeriesMaker(settings, phases), plan, run, runs, progress)


def _check_apart(source: Source, scratch: Location | None, checkpoint: Location | None) -> None:
    # Scratch may hold the input, since only a new folder within it is used.
    written = {"scratch": scratch and f"{scratch}/upra-", "checkpoint": checkpoint}
    for name, location in written.items():
        for used in source.locations:
            if location and overlap(location, used):
                raise InputError(
                    f"{name} overlaps the input {redact(used)}, which is never written to; "
                    "give a folder of its own"
                )


def _identify(
    source: Source, phases: np.ndarray | None, storage_options: StorageOptions
) -> dict[str, str | None]:
    chunks = getattr(source.values, "chunks", ())
    files = fingerprint(source, storage_options)
    return {
        "dtype": str(source.values.dtype),
        "chunks": digest([list(map(int, sizes)) for sizes in chunks]),
        "times": digest(source.order, phases),
        "files": files,
        "stores": None if files else fingerprint_stores(source),
    }
