"""Choosing the format, and writing the file whole or not at all."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from fsspec import AbstractFileSystem

from upra_dask.errors import InputError
from upra_dask.results.alerts import Alerts
from upra_dask.results.base import BaseResult
from upra_dask.results.contents import Contents
from upra_dask.results.files import maps, seg, tables
from upra_dask.runtime.faults import explain

Writer = Callable[[Contents | Alerts, Path], None]

_WRITERS: dict[str, Writer] = {
    ".csv": tables.write_csv,
    ".xlsx": tables.write_workbook,
    ".parquet": tables.write_parquet,
    ".nc": maps.write_netcdf,
    ".tif": maps.write_geotiff,
    ".tiff": maps.write_geotiff,
    ".seg": seg.write_seg,
}


def export_file(result: BaseResult | Alerts, filesystem: AbstractFileSystem, path: str) -> None:
    """Write the format that the path's suffix names. A failure to make it leaves the path alone."""
    name = PurePosixPath(path)
    if (writer := _WRITERS.get(name.suffix.lower())) is None:
        raise InputError(
            f"cannot tell what to write as {name.name}; end the name with .csv, .xlsx or .parquet "
            "for the table, .nc or .tif for the maps, or .seg for a genome's segments"
        )
    found = result if isinstance(result, Alerts) else Contents(result.dataset)
    try:
        _write_whole(writer, found, filesystem, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own for a full disk, and few name the file.
        remedy = "check that there is room, there and in the temporary folder, and permission"
        raise explain(error, f"cannot write {path}", remedy) from None


def _write_whole(
    writer: Writer, found: Contents | Alerts, filesystem: AbstractFileSystem, path: str
) -> None:
    name, local = PurePosixPath(path), "file" in filesystem.protocol
    if local:
        Path(name.parent).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".upra-", dir=name.parent if local else None) as folder:
        draft = Path(folder, "draft")
        writer(found, draft)
        if local:
            shutil.move(draft, path)
        else:
            filesystem.put_file(str(draft), path)
