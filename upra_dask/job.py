"""From detect's arguments to a checked, planned job. Nothing here reads more than labels."""

import logging
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.checkpoint import Checkpoint, digest
from upra_dask.graph.folders import Folder
from upra_dask.graph.plan import Plan
from upra_dask.graph.planner import make_plan
from upra_dask.graph.progress import is_watched
from upra_dask.graph.resources import find_resources
from upra_dask.graph.run import Run
from upra_dask.graph.scratch import Scratch
from upra_dask.inputs import Source, fingerprint, open_source, season_phase
from upra_dask.stats.series.blocks import SeriesMaker, check_array
from upra_dask.stats.settings import make_settings
from upra_dask.storage import Location, StorageOptions, overlap, redact

log = logging.getLogger("upra_dask")


@dataclass(frozen=True)
class Job:
    source: Source
    series: SeriesMaker
    plan: Plan
    run: Run


def prepare_job(
    data: Any,
    *,
    dim: str | int | None,
    variable: Any,
    client: Any,
    memory_limit: str | int | None,
    scratch: Location | None,
    checkpoint: Location | None,
    progress: bool | None,
    storage_options: StorageOptions,
    read_options: Any,
    **statistics: Any,
) -> Job:
    source = open_source(
        data, dim=dim, variable=variable, storage_options=storage_options, read_options=read_options
    )
    for note in source.notes:
        log.info("%s", note)
    settings = make_settings(source.values.shape, source.dim, **statistics)
    phases = None if settings.season is None else season_phase(source, settings.season)
    if isinstance(source.values, np.ndarray):
        check_array(source.values, settings)

    resources = find_resources(client, memory_limit)
    _check_apart(source, scratch, checkpoint)
    earlier = None
    if checkpoint is not None:
        earlier = Checkpoint.open(
            Folder.at(checkpoint, storage_options),
            settings.describe(),
            _identify(source, phases, storage_options),
            from_files=isinstance(data, str | os.PathLike | list | tuple),
        )
    plan = make_plan(source.values, settings, resources, earlier.block_width if earlier else None)
    run = Run(
        plan,
        source.order,
        Scratch.at(scratch, storage_options, resources),
        earlier,
        progress=is_watched() if progress is None else progress,
    )
    return Job(source, SeriesMaker(settings, phases), plan, run)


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
    return {
        "dtype": str(source.values.dtype),
        "chunks": digest([list(map(int, sizes)) for sizes in chunks]),
        "times": digest(source.order, phases),
        "files": fingerprint(source, storage_options),
    }
