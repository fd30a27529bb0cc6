"""Finding the files that a path, URL or pattern names, and telling their formats."""

import glob
import os
import posixpath
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import IO, Any

import fsspec

from upra_dask.errors import InputError
from upra_dask.inputs.failures import briefly_retry, means_absent, reading
from upra_dask.runtime.faults import is_passing
from upra_dask.runtime.storage import Location, StorageOptions, direct, is_remote, redact, resolve

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_SIGNATURES = {
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"\x93NUMPY": "npy",
    b"PAR1": "parquet",
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "geotiff"),
    b"\xd0\xcf\x11\xe0": "excel",
}
_ZIP_MEMBERS = {"excel": ("xl/workbook.xml",), "zarr": ZARR_MARKERS, "npz": (".npy",)}
_BINARY_SUFFIXES = (".nc", ".nc4", ".npy", ".npz", ".parquet", ".xlsx", ".zarr", ".tif", ".tiff")
# These come a file to a date or to a sample, so a folder of them is one data set.
_FOLDER_SUFFIXES = ((".tif", ".tiff"), (".cnr", ".cnr.gz"))
_HEAD_BYTES = 256
# s3fs would read 50 MB ahead. A web server that knows no ranges can serve only the first block.
_BLOCK_BYTES = 2**20
_WEB_BLOCK_BYTES = 5 * 2**20
_KERCHUNK = re.compile(rb'\s*\{.*"(refs|templates|\.zgroup|\.zattrs)"\s*:', re.DOTALL)


@dataclass(frozen=True)
class File:
    """A file or store that exists."""

    location: str = field(repr=False)
    filesystem: fsspec.AbstractFileSystem
    path: str = field(repr=False)

    @property
    def is_remote(self) -> bool:
        return is_remote(self.location)

    @property
    def suffix(self) -> str:
        return PurePosixPath(redact(self.location)).suffix.lower()

    @property
    def is_web(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    def open(self, **options: Any) -> IO[bytes]:
        block_size = _WEB_BLOCK_BYTES if self.is_web else _BLOCK_BYTES
        return self.filesystem.open(self.path, "rb", block_size=block_size, **options)

    def size(self) -> int:
        if (size := self.filesystem.size(self.path)) is None:
            raise InputError("the server does not say how large the file is; download it first")
        return size

    @cached_property
    def head(self) -> bytes:
        with self.open(cache_type="none") as stream:
            return stream.read(_HEAD_BYTES)


def find_files(locations: Sequence[Location], storage_options: StorageOptions) -> list[File]:
    files = []
    for location in (os.fspath(each) for each in locations):
        if not location:
            raise InputError("data is an empty path; give the path or URL of a file or store")
        url, _ = direct(location, storage_options)
        with reading(location):
            files += briefly_retry(
                partial(_matches, File(url, *resolve(location, storage_options)))
            )
    return files


def _matches(file: File) -> list[File]:
    filesystem = file.filesystem
    filesystem.invalidate_cache()
    is_pattern = glob.has_magic(redact(file.location))
    try:
        is_folder = filesystem.info(file.path)["type"] == "directory"
        return (is_folder and _in_folder(file)) or [file]
    except OSError as error:
        # A store's own URL is often absent or forbidden, although its files can be read.
        if _is_store(file):
            return [file]
        if not is_pattern and not (isinstance(error, FileNotFoundError) and means_absent(error)):
            raise
    paths = sorted(filesystem.glob(file.path), key=natural_key) if is_pattern else []
    if not paths:
        cause = "no file matches this pattern" if is_pattern else "no such file or store"
        raise InputError(f"{cause}; check the path")
    return _beside(file, paths)


def _in_folder(folder: File) -> list[File]:
    if folder.is_web or _is_store(folder):
        return []
    paths = sorted(folder.filesystem.ls(folder.path, detail=False), key=natural_key)
    visible = [path for path in paths if not posixpath.basename(path).startswith(".")]
    kinds = ([p for p in visible if p.lower().endswith(ends)] for ends in _FOLDER_SUFFIXES)
    return _beside(folder, next(filter(None, kinds), []))


def _beside(file: File, paths: list[str]) -> list[File]:
    """Other paths of the same file system."""
    filesystem = file.filesystem
    if not file.is_remote:
        return [File(path, filesystem, path) for path in paths]
    # The URL's own start is kept, since it may hold the host and the credentials.
    start = file.location.partition(file.path)[0] if file.path in file.location else None
    return [
        File(filesystem.unstrip_protocol(path) if start is None else start + path, filesystem, path)
        for path in paths
    ]


def natural_key(path: str) -> list[str | int]:
    """A sort key that puts part2 before part10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path)]


def _is_store(file: File) -> bool:
    return "?" not in file.path and any(
        _exists(file, posixpath.join(file.path, marker)) for marker in ZARR_MARKERS
    )


def _exists(file: File, path: str) -> bool:
    """Unlike fsspec's, this does not take a server that is down for one without the file."""
    try:
        file.filesystem.info(path)
    except OSError as error:
        if is_passing(error):
            raise
        return False
    return True


def detect_format(file: File) -> str:
    """The format by the file's content, since names mislead: many an .xls file is text."""
    is_folder = not file.is_web and not file.filesystem.isfile(file.path)
    if (file.is_web or is_folder) and _is_store(file):
        return "zarr"
    if is_folder and _exists(file, posixpath.join(file.path, "snapshots")):
        raise InputError(
            "this is an Icechunk repository; open it in Python, and pass "
            'icechunk.Repository.open(storage).readonly_session("main").store'
        )
    if is_folder and _exists(file, posixpath.join(file.path, ".zmetadata")):
        raise _kerchunk_advice(file)
    if is_folder:
        raise InputError(
            "this folder is not a Zarr store, and holds no GeoTIFF or .cnr files; to read others, "
            "give a pattern such as " + repr(redact(file.location).rstrip("/") + "/*.nc")
        )
    head = file.head
    if head.startswith(b"PK\x03\x04"):
        return "excel" if file.suffix == ".xlsx" else _zip_format(file)
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if _KERCHUNK.match(head):
        raise _kerchunk_advice(file)
    if file.suffix in _BINARY_SUFFIXES:
        raise InputError(f"the content is not that of a {file.suffix} file; it may be damaged")
    return "text"


def _kerchunk_advice(file: File) -> InputError:
    return InputError(
        "this is a kerchunk reference; to read the data that it points to, give the URL "
        + repr("reference://::" + redact(file.location))
    )


def _zip_format(file: File) -> str:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.namelist()
    for name, endings in _ZIP_MEMBERS.items():
        if any(member.endswith(endings) for member in members):
            return name
    return "text"
