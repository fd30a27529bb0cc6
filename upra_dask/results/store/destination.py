"""Whether a result may be saved at a path."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from upra_dask.errors import InputError
from upra_dask.results.store.folder import PROBE, Folder
from upra_dask.runtime.faults import explain, retry
from upra_dask.runtime.storage import Location, StorageOptions, overlap, redact, resolve

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".parquet", ".nc", ".html", ".png")


def check_destination(
    path: Location,
    *,
    overwrite: bool,
    inputs: Iterable[Location] = (),
    storage_options: StorageOptions = None,
) -> None:
    """Raise InputError if saving at this path would be refused or fail. It leaves nothing there."""
    if not os.fspath(path).strip():
        raise InputError('the path to save to is empty; give one such as "result.zarr"')
    for location in inputs:
        if overlap(path, location):
            raise InputError(
                f"cannot save to {redact(path)}: it is, holds or lies inside the input "
                f"{redact(location)}; choose a path apart from the input"
            )
    folder = Folder(*resolve(path, storage_options))
    with explaining(f"cannot save to {redact(path)}"):
        check_vacant(folder, redact(path), overwrite)
        if Path(folder.path).suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"cannot save to {redact(path)}: a result is saved as a Zarr store, so name it "
                'like "result.zarr"; for a table use --csv or --json (to_dataframe()), and for a '
                "page, upra report"
            )
        _try_writing(folder)


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    """Turn a failure of storage into one line without credentials."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each file system's client has exceptions of its own.
        remedy = "check the path, its permissions and any credentials"
        raise InputError(str(explain(error, failure, remedy))) from None


def check_vacant(folder: Folder, shown: str, overwrite: bool) -> None:
    # In this order, since another save that is under way has a result before it has files here.
    occupied = retry(lambda: folder.filesystem.isfile(folder.path)) or folder.holds_other_files()
    if folder.current() is not None:
        if not overwrite:
            raise InputError(
                f"{shown} already holds a result; choose another path, "
                "or replace it with overwrite=True (--overwrite)"
            )
    elif occupied:
        raise InputError(
            f"{shown} exists and is not an upra_dask result, so it is never overwritten; "
            "choose another path, or remove it yourself"
        )


def _try_writing(folder: Folder) -> None:
    name = f"{PROBE}{uuid.uuid4().hex}"
    if not folder.is_local:
        retry(lambda: folder.filesystem.pipe_file((folder / name).path, b""))
        (folder / name).remove()
        return
    # No folder is made on the way, since removing it again could pull it from under another save.
    place = Path(folder.path)
    nearest = next(path for path in (place, *place.parents) if path.exists())
    probe = nearest / name / place.relative_to(nearest)
    try:
        probe.mkdir(parents=True)
    finally:
        shutil.rmtree(nearest / name, ignore_errors=True)
