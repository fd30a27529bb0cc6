"""Finished work, kept so that a killed job repeats only the rest.

A checkpoint is a folder that holds ``checkpoint.json``, which says what the work belongs to, and
the records of each pass in a folder of its name. Format 2 added the revision of the statistics,
and an ``id`` for the records to repeat, where format 1 used a digest of the whole manifest.
"""

import hashlib
import json
import uuid
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.records import Records
from upra_dask.stats.arguments import Statistics
from upra_dask.stats.settings import REVISIONS, Settings

Manifest = dict[str, Any]

FORMAT_VERSION = 2
_MANIFEST = "checkpoint.json"
FREE_SETTINGS = ("confidence", "simultaneous")
"""These may differ between runs."""
# The calibrated method's passes find each series' own intervals, so each record is of one
# confidence, and is recomputed for another.
_BINDING_RECORDS = {"calibrated": ("confidence",)}
_DATA_CHANGES = {
    "dtype": "the data's type has changed",
    "chunks": "the data's chunks have changed",
    "times": "the order or the dates of the times have changed",
    "files": "the input's files or contents have changed",
    "stores": "the input's store has been written to, or is another",
    "sample": "the data's values, or what the kernel makes of them, have changed",
}


def digest(*parts: Any) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hasher.update(part.tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return hasher.hexdigest()[:32]


@dataclass(frozen=True)
class Checkpoint:
    folder: Folder
    manifest: Manifest
    vouches_for_input: bool
    """Whether the manifest settles every value of the input, so that a staged copy stays good."""
    binding: tuple[Any, ...] = ()
    """The values of those free settings that the records depend on."""
    earlier: Manifest | None = None
    """That of the work which this job resumes."""
    outdated: bool = False
    """Whether the folder holds work of an older revision, which no job can use."""

    @classmethod
    def open(
        cls, folder: Folder, settings: Settings, data: dict[str, Any], *, from_files: bool
    ) -> "Checkpoint":
        """Refuse a folder that holds anything but earlier work on the same job. Writes nothing."""
        described = json.loads(json.dumps(settings.describe()))  # As they will be read back.
        manifest = {
            "format_version": FORMAT_VERSION,
            "revision": REVISIONS[settings.method],
            "settings": {name: x for name, x in described.items() if name not in FREE_SETTINGS},
            "data": data,
        }
        binding = tuple(described[name] for name in _BINDING_RECORDS.get(settings.method, ()))
        return cls(folder, manifest, from_files and bool(data["files"]), binding)._compare()

    @property
    def knows_input(self) -> bool:
        """Whether a change to the input would be noticed outside the sample."""
        return bool(self.manifest["data"]["files"] or self.manifest["data"]["stores"])

    @property
    def block_width(self) -> int | None:
        """The records are of blocks, so a resumed job must cut the same ones."""
        return self.earlier["block_width"] if self.earlier else None

    @property
    def stage_label(self) -> str:
        """Starts the names of staged files, so that no other job's can be taken for them."""
        return self.manifest["stage_label"]

    def begin(self, block_width: int) -> "Checkpoint":
        """Call this while holding the folder, which may have changed since it was opened."""
        current = self._compare()
        if current.block_width not in (None, block_width):
            raise InputError(
                f"another job began the checkpoint at {self.folder} while this one was starting; "
                "run this one again to resume from it"
            )
        earlier = current.earlier or {"stage_label": f"{uuid.uuid4().hex[:12]}."}
        layout = {"block_width": block_width, "stage_label": earlier.get("stage_label", "")}
        current = replace(current, manifest=self.manifest | layout)
        if current.outdated:
            current.discard()
        if not current.earlier:
            current._save()
        return current

    def confirm(self, sample: str) -> "Checkpoint":
        """Add the digest of the sampled values, which is known only once they have been read."""
        manifest = self.manifest | {"data": self.manifest["data"] | {"sample": sample}}
        if self.earlier and "sample" in self.earlier["data"]:
            self._refuse(_differences(self.earlier, manifest))
            manifest["id"] = self.earlier.get("id") or digest(self.earlier)
        else:  # Not random, so that the records are still known if the manifest is torn.
            manifest["id"] = digest(manifest | {"stage_label": None})
        checkpoint = replace(self, manifest=manifest)
        if manifest != self.earlier:
            checkpoint._save()
        return checkpoint

    def records(self, name: str) -> Records:
        owner = digest(self.manifest["id"], self.binding) if self.binding else self.manifest["id"]
        return Records((self.folder / name).create(), owner)

    def discard(self) -> None:
        """Remove the finished work."""
        for folder in self._passes():
            folder.remove()

    def _compare(self) -> "Checkpoint":
        """With what the folder holds now."""
        fresh = replace(self, earlier=None, outdated=False)
        if (earlier := _read_manifest(self.folder)) is None:
            return fresh
        revision, latest = earlier.get("revision", 1), REVISIONS.get(earlier["settings"]["method"])
        if latest is None or revision > latest:
            raise InputError(
                f"the checkpoint at {self.folder} was made by a later release; "
                "upgrade upra_dask, or give a new checkpoint folder"
            )
        if revision < latest:
            return replace(fresh, outdated=bool(self._passes()))
        if reasons := _differences(earlier, self.manifest):
            # The same files in other chunks can only have been cut up by another release.
            if reasons == [_DATA_CHANGES["chunks"]] and self.manifest["data"]["files"]:
                return replace(fresh, outdated=bool(self._passes()))
            self._refuse(reasons if self._passes() else [])  # No work done, so no claim.
            return fresh
        return replace(fresh, earlier=earlier)

    def _passes(self) -> list[Folder]:
        """The folders that hold finished work."""
        names = (name for name in self.folder.sizes() if "." not in name)
        return [folder for name in names if Records(folder := self.folder / name, "").names()]

    def _save(self) -> None:
        self.folder.write(_MANIFEST, json.dumps(self.manifest, indent=2).encode())

    def _refuse(self, reasons: list[str]) -> None:
        if reasons:
            raise InputError(
                f"the checkpoint at {self.folder} belongs to another analysis: "
                f"{'; '.join(reasons)}; give a new checkpoint folder, or delete this one"
            )


def _differences(earlier: Manifest, manifest: Manifest) -> list[str]:
    """A setting that one of them lacks was added since, and counts as its default."""
    defaults = vars(Statistics())
    old, new = defaults | earlier["settings"], defaults | manifest["settings"]
    return [
        f"it was made with {name} {old.get(name)!r}, not {new.get(name)!r}"
        for name in manifest["settings"] | earlier["settings"]
        if old.get(name) != new.get(name)
    ] or [
        _DATA_CHANGES.get(name, f"the data's {name} has changed")
        for name, value in manifest["data"].items()
        if earlier["data"].get(name, value) != value
    ]


def _read_manifest(folder: Folder) -> Manifest | None:
    entries = folder.sizes("the checkpoint at")
    names = {name for name in entries if not name.startswith((".", f"{_MANIFEST}."))}
    if not names:
        return None
    if _MANIFEST not in names:
        raise InputError(
            f"{folder} exists and is not a checkpoint; give a new or empty folder for checkpoint"
        )
    content = folder.read(_MANIFEST)
    try:
        manifest = json.loads(content or b"")
    except ValueError:  # Torn. The records say for themselves whether they belong.
        return None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"the checkpoint at {folder} has format {version}, and this release reads formats up "
            f"to {FORMAT_VERSION}; upgrade upra_dask, or give a new checkpoint folder"
        )
    return manifest
