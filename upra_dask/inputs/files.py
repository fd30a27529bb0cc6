"""Finding the files that a path, URL or pattern names, and telling their formats."""

import glob
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO, Any

import fsspec

from upra_dask.errors import InputError, MissingExtraError
from upra_dask.storage import Location, StorageOptions, is_remote, redact, resolve

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_SIGNATURES = {
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"\x93NUMPY": "npy",
    b"PAR1": "parquet",
    b"\xd0\xcf\x11\xe0": "excel",
}
_ZIP_MEMBERS = {"excel": ("xl/workbook.xml",), "zarr": _ZARR_MARKERS, "npz": (".npy",)}
_BINARY_SUFFIXES = (".nc", ".nc4", ".npy", ".npz", ".parquet", ".xlsx", ".zarr")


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

    def open(self, **options: Any) -> IO[bytes]:
        return self.filesystem.open(self.path, "rb", **options)

    def head(self) -> bytes:
        with self.open(cache_type="none") as stream:
            return stream.read(8)


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Report a failure in one line that names the file and holds no credentials."""
    try:
        yield
    except MissingExtraError:
        raise
    except InputError as error:
        raise InputError(f"{redact(location)}: {redact(str(error))}") from None
    # Every format and file system has its own exceptions for a damaged or forbidden file.
    except Exception as error:
        cause = redact(" ".join(f"{type(error).__name__}: {error}".split()))
        raise InputError(
            f"cannot read {redact(location)}: {cause}; check that it is whole and readable"
        ) from None


def find_files(locations: Sequence[Location], storage_options: StorageOptions) -> list[File]:
    files = []
    for location in (os.fspath(each) for each in locations):
        if not location:
            raise InputError("data is an empty path; give the path or URL of a file or store")
        filesystem, path = resolve(location, storage_options)
        with reading(location):
            files += _matches(File(location, filesystem, path))
    return files


def _matches(file: File) -> list[File]:
    filesystem = file.filesystem
    if filesystem.exists(file.path) or _is_store(file):
        return [file]
    is_pattern = glob.has_magic(redact(file.location))
    paths = sorted(filesystem.glob(file.path), key=_natural) if is_pattern else []
    if not paths:
        cause = "no file matches this pattern" if is_pattern else "no such file or store"
        raise InputError(f"{cause}; check the path")
    if not file.is_remote:
        return [File(path, filesystem, path) for path in paths]
    # The URL's own start is kept, since it may hold the host and the credentials.
    start = file.location.partition(file.path)[0] if file.path in file.location else None
    return [
        File(filesystem.unstrip_protocol(path) if start is None else start + path, filesystem, path)
        for path in paths
    ]


def _natural(path: str) -> list[str | int]:
    """A sort key that puts part2 before part10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path)]


def _is_store(file: File) -> bool:
    return "?" not in file.path and any(
        file.filesystem.exists(f"{file.path}/{marker}") for marker in _ZARR_MARKERS
    )


def detect_format(file: File) -> str:
    """The format by the file's content, since names mislead: many an .xls file is text."""
    is_web = file.location.startswith("http")
    if (is_web or file.filesystem.isdir(file.path)) and _is_store(file):
        return "zarr"
    if not is_web and file.filesystem.isdir(file.path):
        raise InputError(
            "this folder is not a Zarr store; to read the files in it, give a pattern such as "
            + repr(redact(file.location).rstrip("/") + "/*.nc")
        )
    head = file.head()
    if head.startswith(b"PK\x03\x04"):
        return "excel" if file.suffix == ".xlsx" else _zip_format(file)
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if file.suffix in _BINARY_SUFFIXES:
        raise InputError(f"the content is not that of a {file.suffix} file; it may be damaged")
    return "text"


def _zip_format(file: File) -> str:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.namelist()
    for name, endings in _ZIP_MEMBERS.items():
        if any(member.endswith(endings) for member in members):
            return name
    return "text"
