"""A monitor's folder. Work goes into a new *generation*, and one write of the manifest commits it.

Beside the files of `results/alerts/log.py`, the current generation holds the series' records, the
times of the latest rows, and what the series share.
"""

import json
import re
import uuid
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.series_files import SeriesFiles
from upra_dask.graph.storage.summaries import flatten, rebuild
from upra_dask.results.alerts import AlertLog
from upra_dask.results.alerts.log import ALERTS, LABELS, MANIFEST, Variables, entry_name, pack
from upra_dask.runtime.locks import PREFIX, Lock
from upra_dask.runtime.storage import Location, StorageOptions
from upra_dask.stats.watching.records import LOOKBACK, SERIES
from upra_dask.stats.watching.shared import Shared
from upra_dask.stats.watching.watch import Frame

_MARKER = ".upra-monitor"  # Says that a folder without a manifest is ours to clear.
_GENERATION = re.compile(r"generation-[0-9a-f]{32}")
_SHARED, _TIMES = "shared.npz", "times.npz"


class Snapshot(NamedTuple):
    """The part of a generation that the driver holds."""

    frame: Frame
    shared: Shared
    last_row: np.ndarray
    """Of the sample."""
    times: pd.Index | None
    """Of the last `LOOKBACK` rows."""


class State:
    """While it is entered, this job is its only writer."""

    def __init__(self, location: Location, storage_options: StorageOptions) -> None:
        self.folder = Folder.at(location, storage_options)
        self.log = AlertLog.at(location, storage_options)
        self.manifest: dict[str, Any] = {}
        """Empty until a baseline has been committed."""
        self._lock = Lock(self.folder.filesystem, self.folder.path, f"the state at {self.folder}")

    def __enter__(self) -> Self:
        names = {name for name in self.folder.sizes("the state") if not name.startswith(".")}
        if names and not (self.log.exists() or _MARKER in self.folder.sizes()):
            raise InputError(
                f"{self.folder} exists and is not a monitor's state, so it is never written to; "
                "give state a folder of its own"
            )
        self.folder.check_writable("the state")
        self._lock.__enter__()
        try:
            if self.log.exists():
                self.manifest = self.log.manifest()
            elif ALERTS in self.folder.sizes() and self._has_alerts():
                raise self.log.damage(MANIFEST)
        except BaseException:
            self._lock.__exit__()
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure and issubclass(failure, Exception):
                with suppress(Exception):  # The first failure is the one to report.
                    self._lock.check()
                    self._abandon()
        finally:
            self._lock.__exit__()

    @cached_property
    def labels(self) -> Variables:
        return self.log.variables(LABELS)

    def begin(self, labels: Variables) -> None:
        self.folder.write(_MARKER, b"upra_dask")
        self.folder.write(LABELS, pack(labels))

    def new_files(self, edges: list[list[int]], columns: int) -> SeriesFiles:
        folder = self.folder / f"generation-{uuid.uuid4().hex}"
        return SeriesFiles(folder.create(), edges, columns)

    @property
    def files(self) -> SeriesFiles:
        manifest = self.manifest
        folder = self.folder / manifest["generation"]
        return SeriesFiles(folder, manifest["edges"], manifest["columns"])

    def snapshot(self) -> Snapshot:
        generation, times = self.manifest["generation"], None
        if (arrays := (self.folder / generation).read_arrays(_SHARED)) is None:
            raise self.log.damage(f"{generation}/{_SHARED}")
        empty = np.zeros(0)
        blank = (Frame.blank(), Shared(empty, 0, 0, empty, 0), empty)
        frame, shared, last_row = rebuild(blank, arrays.__getitem__)
        if self.manifest["dated"]:
            padded = self.log.variables(f"{generation}/{_TIMES}")["times"].to_index()
            times = padded[-self.manifest["rows"] :].rename(None)
        return Snapshot(frame, shared._replace(series=shared.series.view(SERIES)), last_row, times)

    def commit(
        self, files: SeriesFiles, snapshot: Snapshot, alerts: Variables, **changes: Any
    ) -> None:
        """Make these files the current ones, with the alerts of the rows that they have added."""
        frame, shared, last_row, times = snapshot
        shared = shared._replace(series=shared.series.view(np.uint8))
        files.folder.write_arrays(_SHARED, flatten((frame, shared, last_row)))
        if times is not None:  # Padded, so that the state has its full size from the start.
            padded = times[np.maximum(np.arange(len(times) - LOOKBACK, len(times)), 0)]
            files.folder.write(_TIMES, pack({"times": xr.Variable("row", padded)}))

        self._lock.check()
        first, count = self.manifest.get("rows", 0), alerts["series"].size
        if count or not first:
            (self.folder / ALERTS).create().write(entry_name(first), pack(alerts))
        elif (self.folder / ALERTS).read(entry_name(first)) is not None:  # A killed call left it.
            (self.folder / ALERTS / entry_name(first)).remove()
        self._write(
            **changes,
            generation=files.folder.path.rpartition("/")[2],
            edges=files.edges,
            columns=files.columns,
            n_alerts=self.manifest.get("n_alerts", 0) + count,
            unreported=self.manifest.get("unreported", []) + [first] * bool(count),
        )
        self.sweep()

    def acknowledge(self) -> None:
        """Note that the caller has had the alerts and warnings so far."""
        if self.manifest["unreported"] or self.manifest["warnings"]:
            self._lock.check()
            self._write(unreported=[], warnings=[])

    def sweep(self) -> None:
        """Remove earlier generations, and what killed calls have left."""
        for name in self.folder.sizes():
            stale = _GENERATION.fullmatch(name) and name != self.manifest.get("generation")
            if stale or (name.endswith(".partial") and not name.startswith((PREFIX, ".probe"))):
                (self.folder / name).remove()

    def _write(self, **changes: Any) -> None:
        manifest = self.manifest | changes
        self.folder.write(MANIFEST, json.dumps(manifest).encode())
        self.manifest = manifest

    def _has_alerts(self) -> bool:
        names = (self.folder / ALERTS).sizes()
        return any(name.endswith(".npz") and name != entry_name(0) for name in names)

    def _abandon(self) -> None:
        # A write that seemed to fail may have been made, so the folder is asked what is current.
        self.manifest = self.log.manifest() if self.log.exists() else {}
        self.sweep()
        if not self.manifest:
            for name in (LABELS, ALERTS, _MARKER):
                (self.folder / name).remove()
