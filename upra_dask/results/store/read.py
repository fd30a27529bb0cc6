"""Opening a saved result's dataset."""

from collections import Counter
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from upra_dask.errors import InputError
from upra_dask.results.labels import SMALL_BYTES
from upra_dask.results.store.encoding import decode
from upra_dask.results.store.folder import FORMAT_VERSION, Folder
from upra_dask.runtime.faults import retry


def read(folder: Folder, shown: str) -> xr.Dataset:
    """The dataset that was saved in the folder, which messages call ``shown``."""
    current = folder.current()
    if current is None or (attrs := current.manifest()) is None:
        raise InputError(_why_absent(folder, shown))
    del attrs["format"]
    if (version := attrs.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{shown} has format version {version}, but this upra_dask reads up to version "
            f"{FORMAT_VERSION}; install a newer upra_dask"
        )
    names, coordinates = attrs.pop("stored_names"), attrs.pop("coordinates").split()
    group = zarr.open_group(current.store(), mode="r", zarr_format=3)
    arrays: dict[str, Any] = {stored: group.get(stored) for stored in attrs.pop("variables")}
    _check_whole(current, arrays, shown)
    origin = (current, attrs.pop("save_id"), shown)
    variables = {
        names[stored]: xr.Variable(
            [names[dim] for dim in array.metadata.dimension_names or ()],
            *decode(_values(array, origin), array.attrs.asdict()),
        )
        for stored, array in arrays.items()
    }
    coords = {names[stored]: variables.pop(names[stored]) for stored in coordinates}
    _check_unchanged(*origin)
    return xr.Dataset(variables, coords, attrs)


def _why_absent(folder: Folder, shown: str) -> str:
    if folder.drafts():
        return f"{shown} is incomplete: its save was interrupted or is still running; save it again"
    if folder.filesystem.exists(folder.path):
        return (
            f"{shown} is not a complete upra_dask result; "
            "give a path written by Result.save or upra detect --output"
        )
    return f"{shown} does not exist; check the path"


def _check_whole(folder: Folder, arrays: dict[str, Any], shown: str) -> None:
    """Zarr reads a lost chunk as the fill value, so count them."""
    parts = (name.split("/") for name in folder.files())
    found = Counter(
        part[0] for part in parts if part[1:2] == ["c"] and all(map(str.isdigit, part[2:]))
    )
    for stored, array in arrays.items():
        if array is None or (array.size and found[stored] != array.nchunks):
            raise InputError(
                f'{shown} is incomplete: parts of "{stored}" are missing; copy or save it again'
            )


def _values(array: zarr.Array, origin: tuple[Folder, str, str]) -> np.ndarray | da.Array:
    if array.dtype.kind == "T":
        return np.asarray(array[...]).astype(object)
    # Zarr names the byte order even where it is the machine's, and netCDF4 warns of that.
    dtype = array.dtype.newbyteorder("=")
    if array.nbytes <= SMALL_BYTES:
        return np.asarray(array[...]).astype(dtype)
    return da.map_blocks(
        _read_block,
        array=array,
        origin=origin,
        name=f"load-{array.basename}-{origin[1]}",
        chunks=da.core.normalize_chunks(array.chunks, array.shape),
        meta=np.empty((0,) * array.ndim, dtype),
    )


def _read_block(array: zarr.Array, origin: tuple[Folder, str, str], block_info: Any) -> Any:
    region = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    try:
        return retry(lambda: array[region])
    finally:  # Afterwards, so that a save that began during the read is noticed too.
        _check_unchanged(*origin)


def _check_unchanged(folder: Folder, save_id: str, shown: str) -> None:
    if (folder.manifest() or {}).get("save_id") != save_id:
        raise InputError(
            f"{shown} was replaced or removed after it was loaded, or this worker cannot see it; "
            "load it again from a path that every worker can read"
        )
