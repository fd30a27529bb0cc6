"""The part of a monitor's state that can be read without the statistics.

monitor.json      the manifest: nothing counts until it names it, or its rows cover it
labels.npz        the series' labels
alerts/ROW.npz    the alerts of the rows from ROW on, if there were any. That of row 0 is
                  empty, and gives the columns their types
"""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from fsspec import AbstractFileSystem

from upra_dask.errors import InputError
from upra_dask.results.alerts.result import Alerts
from upra_dask.results.labels import plain, storable
from upra_dask.results.store.destination import explaining
from upra_dask.results.store.encoding import decode, encode
from upra_dask.runtime.faults import retry
from upra_dask.runtime.storage import Location, StorageOptions, redact, resolve

FORMAT = 1
MANIFEST, LABELS, ALERTS = "monitor.json", "labels.npz", "alerts"
Variables = dict[str, xr.Variable]


def entry_name(first_row: int) -> str:
    return f"{first_row:012d}.npz"


def pack(variables: Mapping[str, xr.Variable]) -> bytes:
    arrays, index = [], []
    for name, variable in variables.items():
        data, attrs = encode(storable(variable))
        arrays.append(np.asarray(data, str if data.dtype.kind == "O" else None))
        index.append([name, variable.dims, attrs])
    np.savez(content := io.BytesIO(), *arrays, index=json.dumps(plain(index)))
    return content.getvalue()


@dataclass(frozen=True)
class AlertLog:
    filesystem: AbstractFileSystem
    path: str
    name: str

    @classmethod
    def at(cls, state: Location, storage_options: StorageOptions = None) -> "AlertLog":
        return cls(*resolve(state, storage_options), redact(state))

    def exists(self) -> bool:
        return self._read(MANIFEST) is not None

    def manifest(self) -> dict[str, Any]:
        if (content := self._read(MANIFEST)) is None:
            raise InputError(f"there is no monitor's state at {self.name}; check the path")
        try:
            manifest = json.loads(content)
            version = manifest["format"]
        except (ValueError, KeyError, TypeError):
            raise self.damage(MANIFEST) from None
        if version != FORMAT:
            raise InputError(
                f"the state at {self.name} has format {version}, and this release reads format "
                f"{FORMAT}; upgrade upra_dask"
            )
        return dict(manifest)

    def variables(self, file: str) -> Variables:
        try:
            with np.load(io.BytesIO(self._read(file) or b"")) as arrays:
                return {
                    name: xr.Variable(dims, *decode(arrays[f"arr_{i}"], attrs))
                    for i, (name, dims, attrs) in enumerate(json.loads(str(arrays["index"])))
                }
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            raise self.damage(file) from None

    def history(self) -> Alerts:
        """Every alert so far."""
        manifest, paths = self.manifest(), []
        with explaining(f"cannot read {self.name}"), suppress(FileNotFoundError):
            self.filesystem.invalidate_cache()
            paths = retry(lambda: self.filesystem.ls(f"{self.path}/{ALERTS}", detail=False))
        names = (path.rpartition("/")[2].removesuffix(".npz") for path in paths)
        entries = [int(name) for name in names if name.isdecimal() and int(name) < manifest["rows"]]
        alerts = self.alerts(manifest, entries, self.variables(LABELS), [], new=False)
        if len(alerts) != manifest["n_alerts"]:
            raise self.damage(f"part of {ALERTS}/")
        return alerts

    def alerts(
        self,
        manifest: dict[str, Any],
        entries: Iterable[int],
        labels: Variables,
        warnings: list[str],
        *,
        new: bool = True,
    ) -> Alerts:
        parts = [self.variables(f"{ALERTS}/{entry_name(row)}") for row in sorted(entries) or [0]]
        return Alerts(parts, labels, manifest, warnings, new, self.history)

    def damage(self, file: str) -> InputError:
        return InputError(
            f"the monitor's state is damaged: {file} in {self.name} is missing or altered; "
            "restore the state from a copy, or start a new one"
        )

    def _read(self, file: str) -> bytes | None:
        with explaining(f"cannot read {self.name}"):
            with suppress(FileNotFoundError, NotADirectoryError):
                return bytes(retry(lambda: self.filesystem.cat_file(f"{self.path}/{file}")))
            return None
