"""A test signal with its truth, and saving it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from upra_dask.errors import InputError
from upra_dask.runtime.storage import Location, StorageOptions, redact, resolve
from upra_dask.simulate.noise import SLAB

_UNFINISHED = "unfinished-simulation"


@dataclass(frozen=True, eq=False)
class Simulation:
    """`data` over (time, coordinate), where it changes, and the coordinates that change."""

    data: xr.DataArray
    change_points: NDArray[np.int64]
    changed: NDArray[np.int64]

    def save(
        self, path: Location, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write a Zarr store chunk by chunk: the variable `data`, with the truth as attributes.

        The metadata is written last, so an interrupted store cannot be opened.
        """
        import dask.array
        import zarr
        from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath

        data = dask.array.asarray(self.data.data)
        if self.data.chunks is None:
            data = data.rechunk((-1, max(1, SLAB // len(data))))
        metadata: dict[str, Any] = {}
        truth = {"change_points": self.change_points.tolist(), "changed": self.changed.tolist()}
        template = zarr.create_group(MemoryStore(metadata), attributes=truth).create_array(
            "data",
            shape=data.shape,
            chunks=data.chunksize,
            dtype=data.dtype,
            fill_value=np.nan,
            dimension_names=("time", "coordinate"),
        )
        filesystem, root = _claim(path, overwrite, storage_options)
        local = "file" in filesystem.protocol
        store = LocalStore(root) if local else FsspecStore.from_mapper(filesystem.get_mapper(root))
        target: Any = zarr.Array.from_dict(StorePath(store, "data"), template.metadata.to_dict())
        dask.array.store(data, target, lock=False)
        for key in ("data/zarr.json", "zarr.json"):
            filesystem.pipe_file(f"{root}/{key}", metadata[key].to_bytes())
        filesystem.rm_file(f"{root}/{_UNFINISHED}")


def _claim(path: Location, overwrite: bool, storage_options: StorageOptions) -> tuple[Any, str]:
    """Empty the destination and mark it as ours. Only a Zarr store is ever deleted."""
    filesystem, root = resolve(path, storage_options)
    filesystem.invalidate_cache()
    if filesystem.isfile(root) or (filesystem.exists(root) and filesystem.ls(root)):
        marks = [f"{root}/{name}" for name in ("zarr.json", ".zgroup", ".zarray", _UNFINISHED)]
        found = [mark for mark in marks if filesystem.exists(mark)]
        if not found:
            raise InputError(f"{redact(path)} exists and is not a Zarr store; choose another path")
        if not overwrite:
            raise InputError(f"{redact(path)} exists; to replace it, pass --overwrite (overwrite=)")
        filesystem.rm(found)  # First, so that a half-deleted store cannot be opened either.
        if filesystem.exists(root):
            filesystem.rm(root, recursive=True)
    if "file" in filesystem.protocol:
        filesystem.makedirs(root, exist_ok=True)
    filesystem.pipe_file(f"{root}/{_UNFINISHED}", b"")
    return filesystem, root
