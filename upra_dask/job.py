"""From a call's arguments to a checked, planned job. Nothing here reads more than labels."""

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass, fields, replace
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
    named_cycles,
    open_source,
    read_clock,
    season_phase,
)
from upra_dask.runtime.storage import Location, StorageOptions, overlap, redact
from upra_dask.stats.arguments import Statistics
from upra_dask.stats.series.blocks import SeriesMaker, check_array
from upra_dask.stats.settings import Settings, make_settings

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

    def open(self, execution: "Execution", by: str | None = None) -> Source:
        return open_source(
            self.data,
            dim=self.dim,
            variable=self.variable,
            storage_options=self.storage_options,
            read_options=self.read_options,
            by=by,
            memory_limit=parse_limit(execution.memory_limit),
        )


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and how to run. None of it changes the answer."""

    client: "Client | None" = None
    memory_limit: str | int | None = None
    scratch: Location | None = None
    checkpoint: Location | None = None
    progress: bool | None = None

    @property
    def shows_progress(self) -> bool:
        return is_watched() if self.progress is None else self.progress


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


def sort_arguments(data: Any, **arguments: Any) -> tuple[Input, Execution, dict[str, Any]]:
    """What to read, where to run, and the rest, which decide the answer."""

    def take(group: type) -> dict[str, Any]:
        names = arguments.keys() & {field.name for field in fields(group)}
        return {name: arguments.pop(name) for name in names}

    return Input(data, **take(Input)), Execution(**take(Execution)), arguments


def prepare_job(data: Any, **arguments: Any) -> Job:
    given, execution, rest = sort_arguments(data, **arguments)
    statistics = Statistics(**rest)
    source = given.open(execution, statistics.by)
    for note in source.notes:
        log.info("%s", note)
    runs, starts = (None, [0]) if statistics.by is None else find_runs(source, statistics.by)
    settings = make_settings(
        source.values.shape, source.dim, statistics, list(starts[1:]), source.coordinate_dims
    )
    series = _with_times(settings, source)
    settings = series.settings
    if isinstance(source.values, np.ndarray):
        check_array(source.values, settings)

    resources = find_resources(execution.client, execution.memory_limit)
    check_apart(source, execution.scratch, checkpoint=execution.checkpoint)
    earlier = None
    if execution.checkpoint is not None:
        earlier = Checkpoint.open(
            Folder.at(execution.checkpoint, given.storage_options),
            settings,
            _identify(source, series, given.storage_options),
            from_files=isinstance(given.data, str | os.PathLike | list | tuple),
        )
    plan = make_plan(source.values, settings, resources, earlier.block_width if earlier else None)
    progress = execution.shows_progress
    run = Run(
        plan,
        source,
        Scratch.at(execution.scratch, given.storage_options),
        earlier,
        progress=progress,
    )
    return Job(source, series, plan, run, runs, progress)


def _with_times(settings: Settings, source: Source) -> SeriesMaker:
    if settings.method == "calibrated":
        settings = replace(settings, clock=read_clock(source.times, source.dim))
    if settings.season is None:
        return SeriesMaker(settings)
    if settings.season != "auto":
        return SeriesMaker(settings, season_phase(source, settings.season))
    calendar = named_cycles(source)
    return SeriesMaker(settings if calendar else replace(settings, season=None), calendar=calendar)


def check_apart(source: Source, scratch: Location | None, **folders: Location | None) -> None:
    # Scratch may hold the input, since only a new folder within it is used.
    for name, location in {"scratch": scratch and f"{scratch}/upra-", **folders}.items():
        for used in source.locations:
            if location and overlap(location, used):
                raise InputError(
                    f"{name} overlaps the input {redact(used)}, which is never written to; "
                    "give a folder of its own"
                )


def _identify(
    source: Source, series: SeriesMaker, storage_options: StorageOptions
) -> dict[str, str | None]:
    chunks = getattr(source.values, "chunks", ())
    files = fingerprint(source, storage_options)
    uneven = [] if series.settings.clock is None else [series.settings.clock]
    return {
        "dtype": str(source.values.dtype),
        "chunks": digest([list(map(int, sizes)) for sizes in chunks]),
        "times": digest(source.order, series.phases, *series.calendar.values(), *uneven),
        "files": files,
        "stores": None if files else fingerprint_stores(source),
    }
