"""Named arrays as the bytes of an .npz file, and back.

`np.load` reads each header with Python's own parser, which before 3.11.8 can fail when two threads
use it at once. Tasks do just that, so the headers, which are our own, are matched instead.
"""

import io
import re
import zipfile
import zlib

import numpy as np

Arrays = dict[str, np.ndarray]

_HEADER = re.compile(
    rb".{10}\{'descr': '(.+?)', 'fortran_order': (True|False), 'shape': \((.*?)\), \} *\n",
    re.DOTALL,
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError)


def pack(arrays: Arrays) -> bytes:
    """Compressed only if some array is mostly NaN, as maps of each series' own changes are."""
    floats = (each for each in arrays.values() if each.dtype.kind == "f" and each.size > 1000)
    sparse = any(2 * np.count_nonzero(np.isnan(each)) > each.size for each in floats)
    content, method = io.BytesIO(), zipfile.ZIP_DEFLATED if sparse else zipfile.ZIP_STORED
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
    return content.getvalue()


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
