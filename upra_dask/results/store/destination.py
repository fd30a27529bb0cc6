"""Whether a result may be saved at a path."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from upra_dask.errors import InputError
from upra_dask.results.store.folder import Folder
from upra_dask.storage import Location, StorageOptions, overlap, redact, resolve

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
        _check_vacant(folder, redact(path), overwrite)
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
        cause = redact(" ".join(str(error).split())) or type(error).__name__
        raise InputError(
            f"{failure}: {cause}; check the path, its permissions and any credentials"
        ) from None


def _check_vacant(folder: Folder, shown: str, overwrite: bool) -> None:
    if folder.current() is not None:
        if not overwrite:
            raise InputError(
                f"{shown} already holds a result; choose another path, "
                "or replace it with overwrite=True (--overwrite)"
            )
    elif folder.filesystem.isfile(folder.path) or len(folder.entries()) > len(folder.drafts()):
        raise InputError(
            f"{shown} exists and is not an upra_dask result, so it is never overwritten; "
            "choose another path, or remove it yourself"
        )


def _try_writing(folder: Folder) -> None:
    draft = folder.new_draft()
    local = Path(draft.path)
    made = (
        [path for path in (local, *local.parents) if not path.exists()] if folder.is_local else []
    )
    try:
        if folder.is_local:
            local.mkdir(parents=True)
        folder.filesystem.pipe_file((draft / "probe").path, b"")
        draft.remove()
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()
