"""Finished work, kept so that a killed job repeats only the rest.

Format 1 is a folder that holds ``checkpoint.json``, which says what the work belongs to, and one
``PASS/TASK.npz`` for each finished task. Each of those repeats a digest of the manifest, so a
record is never trusted on its name alone.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.storage.archives import Arrays
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.summaries import flatten, rebuild
from upra_dask.stats.passes import S
from upra_dask.stats.settings import Settings
from upra_dask.storage import redact

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_OWNER, _MAPS = "_checkpoint", "maps"
# These shape only what is made of the scan and the jumps, so they may change between runs.
_FREE_SETTINGS = ("confidence", "simultaneous")
_DATA_CHANGES = {
    "dtype": "the data's type has changed",
    "chunks": "the data's chunks have changed",
    "times": "the order or the dates of the times have changed",
    "files": "the input's files or contents have changed",
    "sample": "the data's values, or what the kernel makes of them, have changed",
}


def digest(*parts: Any) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hasher.update(part.tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return hasher.hexdigest()[:32]


@dataclass(frozen=True)
class Records:
    """The finished tasks of one pass."""

    folder: Folder
    owner: str

    def names(self) -> set[str]:
        return {name.removesuffix(".npz") for name in self.folder.sizes() if name.endswith(".npz")}

    def save(self, task: str, summary: Any, maps: np.ndarray | None) -> None:
        arrays = flatten(summary) | {_OWNER: np.array(self.owner)}
        self.folder.write_arrays(f"{task}.npz", arrays | ({} if maps is None else {_MAPS: maps}))

    def load(self, task: str, blank: S) -> tuple[S, np.ndarray | None] | None:
        """The summary and any maps. None if the record is torn, or belongs to other work."""
        if (arrays := self._read(task)) is None:
            return None
        # Format 1 named an array by its own field alone, and left out those that were empty.
        known = flatten(blank) | arrays
        summary = rebuild(
            blank,
            lambda name: (
                arrays.get(name.rpartition(".")[2], known[name])
                if name not in arrays
                else arrays[name]
            ),
        )
        return summary, arrays.get(_MAPS)

    def load_maps(self, task: str) -> np.ndarray | None:
        return (self._read(task) or {}).get(_MAPS)

    def _read(self, task: str) -> Arrays | None:
        arrays = self.folder.read_arrays(f"{task}.npz")
        return arrays if arrays and arrays.pop(_OWNER, None) == self.owner else None


@dataclass(frozen=True)
class Checkpoint:
    folder: Folder
    manifest: dict[str, Any]
    earlier: dict[str, Any] | None
    vouches_for_input: bool
    """Whether the manifest settles every value of the input, so that a staged copy stays good."""

    @classmethod
    def open(
        cls, folder: Folder, settings: Settings, data: dict[str, Any], *, from_files: bool
    ) -> "Checkpoint":
        """Refuse a folder that holds anything but earlier work on the same job. Writes nothing."""
        fixed = {
            name: value for name, value in settings.describe().items() if name not in _FREE_SETTINGS
        }
        manifest = {"format_version": FORMAT_VERSION, "settings": fixed, "data": data}
        checkpoint = cls(
            folder, manifest, _read_manifest(folder), from_files and bool(data["files"])
        )
        if checkpoint._differences() and not any(
            Records(folder / name, "").names() for name in folder.sizes()
        ):
            return replace(checkpoint, earlier=None)  # A job that finished nothing has no claim.
        checkpoint._refuse_if_different()
        return checkpoint

    @property
    def block_width(self) -> int | None:
        """The records are of blocks, so a resumed job must cut the same ones."""
        return self.earlier["block_width"] if self.earlier else None

    def begin(self, block_width: int) -> "Checkpoint":
        checkpoint = replace(self, manifest=self.manifest | {"block_width": block_width})
        if not self.earlier:
            self.folder.check_writable("the checkpoint")
            checkpoint._save()
        return checkpoint

    def confirm(self, sample: str) -> "Checkpoint":
        """Add the digest of the sampled values, which is known only once they have been read."""
        data = self.manifest["data"] | {"sample": sample}
        checkpoint = replace(self, manifest=self.manifest | {"data": data})
        checkpoint._refuse_if_different()
        if checkpoint.manifest != self.earlier:
            checkpoint._save()
        return checkpoint

    def records(self, name: str) -> Records:
        return Records((self.folder / name).create(), digest(self.manifest))

    def _save(self) -> None:
        self.folder.write(_MANIFEST, [json.dumps(self.manifest, indent=2).encode()])

    def _differences(self) -> list[str]:
        if not self.earlier:
            return []
        settings, data = self.earlier["settings"], self.earlier["data"]
        return [
            f"it was made with {name} {settings.get(name)!r}, not {value!r}"
            for name, value in self.manifest["settings"].items()
            if settings.get(name) != value
        ] or [
            _DATA_CHANGES[name]
            for name, value in self.manifest["data"].items()
            if data.get(name, value) != value
        ]

    def _refuse_if_different(self) -> None:
        if reasons := self._differences():
            raise InputError(
                f"the checkpoint at {self.folder} belongs to another analysis: "
                f"{'; '.join(reasons)}; give a new checkpoint folder, or delete this one"
            )


def _read_manifest(folder: Folder) -> dict[str, Any] | None:
    try:
        names = {name for name in folder.sizes() if not name.startswith((".", f"{_MANIFEST}."))}
    except OSError as error:
        raise InputError(
            redact(
                f"cannot read the checkpoint at {folder}: {error}; give a folder that can be used"
            )
        ) from None
    if not names:
        return None
    if _MANIFEST not in names:
        raise InputError(
            f"{folder} exists and is not a checkpoint; give a new or empty folder for checkpoint"
        )
    try:
        manifest = json.loads(folder.read(_MANIFEST))
    except ValueError:  # Torn. The records say for themselves whether they belong.
        return None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if version != FORMAT_VERSION:
        raise InputError(
            f"the checkpoint at {folder} has format {version}, and this release reads format "
            f"{FORMAT_VERSION}; upgrade upra_dask, or give a new checkpoint folder"
        )
    return manifest
