"""Where a command may write the one file that it makes from a saved result."""

from typing import TYPE_CHECKING, Any

from upra_dask.errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


def resolve_output(
    output: str, result: str, overwrite: bool, storage_options: dict[str, Any] | None
) -> tuple["AbstractFileSystem", str]:
    from upra_dask.runtime.storage import overlap, resolve

    filesystem, path = resolve(output, storage_options)
    if overlap(output, result) or filesystem.isdir(path):
        raise InputError(f"the output {output} must name a file outside the result {result}")
    if filesystem.exists(path) and not overwrite:
        raise InputError(f"{output} exists; choose another name, or pass --overwrite")
    return filesystem, path
