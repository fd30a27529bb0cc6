"""Named arrays as the bytes of an .npz file, and back.

`np.load` reads each header with Python's own parser, which before 3.11.8 can fail when two threads
use it at once. Tasks do just that, so the headers, which are our own, are matched instead.
"""

import io
import re
import zipfile

import numpy as np

Arrays = dict[str, np.ndarray]

_HEADER = re.compile(
    rb".{10}\{'descr': '(.+?)', 'fortran_order': (True|False), 'shape': \((.*?)\), \} *\n",
    re.DOTALL,
)
_DAMAGE = (zipfile.BadZipFile, EOFError, ValueError, RuntimeError, OSError)


def pack(arrays: Arrays) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    return archive.getvalue()


def unpack(data: bytes) -> Arrays | None:
    """None if the bytes fail their checksums."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            return {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
    except _DAMAGE:
        return None


def _array(npy: bytes) -> np.ndarray:
    header = _HEADER.match(npy)
    if header is None:
        raise ValueError("not an array")
    dtype, by_columns, sizes = (part.decode() for part in header.groups())
    shape = [int(size) for size in sizes.split(",") if size]
    values = np.frombuffer(npy, dtype, offset=header.end())
    return values.reshape(shape, order="F" if by_columns == "True" else "C").copy()
