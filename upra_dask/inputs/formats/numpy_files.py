""".npy and .npz files and memory maps, read piece by piece and never mapped whole."""

import math
import struct
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from upra_dask.errors import InputError
from upra_dask.inputs.arrays import from_array
from upra_dask.inputs.chunking import LOCAL_RUN_BYTES, REMOTE_RUN_BYTES, contiguous_chunks
from upra_dask.inputs.dimensions import default_dims
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.strided import Strided
from upra_dask.inputs.formats.unnamed import infer_layout
from upra_dask.inputs.labels import LARGEST_LOADED_LABELS
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables


def _lazy(stored: Strided, time_axis: int) -> da.Array:
    axes = sorted(range(len(stored.shape)), key=lambda axis: -stored.strides[axis])
    shape, strides = (tuple(each[a] for a in axes) for each in (stored.shape, stored.strides))
    run_bytes = REMOTE_RUN_BYTES if stored.file.is_remote else LOCAL_RUN_BYTES
    chunks = contiguous_chunks(shape, stored.dtype.itemsize, axes.index(time_axis), run_bytes)
    array = da.map_blocks(
        partial(_read_block, replace(stored, shape=shape, strides=strides)),
        chunks=da.core.normalize_chunks(chunks, shape),
        # A name made from the path would not change when the file is overwritten.
        name=f"read-{uuid4().hex}",
        meta=np.empty((0,) * len(shape), stored.dtype),
    )
    return array.transpose(np.argsort(axes).tolist())


def _read_block(stored: Strided, block_info: dict[None, Any]) -> np.ndarray:
    return stored.read(tuple(slice(*ends) for ends in block_info[None]["array-location"]))


def from_memmap(array: np.memmap, request: Request) -> Source:
    source = from_array(array, request)
    mapped = array
    while isinstance(mapped.base, np.memmap):
        mapped = mapped.base
    # A private, deleted or thinned map holds values that the file cannot give back in runs.
    path = array.filename
    on_disk = path is not None and array.mode != "c" and Path(path).is_file()
    if not on_disk or not array.size or min(array.strides) != array.itemsize:
        return source
    offset = mapped.offset + array.ctypes.data - mapped.ctypes.data
    file = File(str(path), LocalFileSystem(), str(path))
    stored = Strided(file, offset, array.shape, array.strides, array.dtype)
    source = _from_stored(stored, request)
    selection = repr((source.selection, offset, array.strides))
    return replace(source, name=file.path, locations=(file.path,), selection=selection)


def read_npy(file: File, request: Request) -> Source:
    with file.open() as stream:
        stored = _locate(file, stream, 0, file.size())
    return _from_stored(stored, request)


def _from_stored(stored: Strided, request: Request) -> Source:
    time_axis = default_dims(len(stored.shape), request.dim).index("time")
    source = from_array(_lazy(stored, time_axis), request)
    return replace(source, selection=repr(time_axis))


def _locate(file: File, stream: IO[bytes], start: int, size: int | None) -> Strided:
    """The array whose .npy header the stream is at, ``start`` bytes into the file."""
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    )
    shape, fortran, dtype = read(stream)
    if not dtype.hasobject and size and size < stream.tell() + math.prod(shape) * dtype.itemsize:
        raise InputError(f"the file is too short for its shape {shape}; copy or save it again")
    inner = [shape[:axis] if fortran else shape[axis + 1 :] for axis in range(len(shape))]
    strides = tuple(math.prod(sizes) * dtype.itemsize for sizes in inner)
    return Strided(file, start + stream.tell(), shape, strides, dtype)


def read_npz(file: File, request: Request) -> Source:
    """The largest arrays, or those asked for, labelled by the vectors that match their axes."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        stored = {}
        for name, member in members.items():
            # The member's bytes follow a 30-byte header that ends with two more lengths to skip.
            stream.seek(member.header_offset + 26)
            start = member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))
            stored[name] = _locate(file, archive.open(member), start, member.file_size)
        layout = infer_layout(stored, request)
        variables = {}
        values: np.ndarray | da.Array
        for name, dims in (layout.data | layout.labels).items():
            small = name in layout.labels and stored[name].shape[0] <= LARGEST_LOADED_LABELS
            if small or members[name].compress_type != zipfile.ZIP_STORED:
                values = np.lib.format.read_array(archive.open(members[name]))
            else:
                values = _lazy(stored[name], dims.index(layout.dim) if layout.dim in dims else 0)
            variables[name] = xr.Variable(dims, values)
    return from_variables(
        {name: variables[name] for name in layout.data},
        {name: variables[name] for name in layout.labels},
        layout.settle(request),
    )
