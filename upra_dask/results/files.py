"""A result as a file for other programs: its table of series, or its maps."""

import datetime
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Integral
from pathlib import Path, PurePosixPath
from typing import Any

import dask
import pandas as pd
from fsspec import AbstractFileSystem

from upra_dask.errors import InputError, import_optional
from upra_dask.results.base import BaseResult
from upra_dask.results.contents import Contents
from upra_dask.results.export import csv_text, iso
from upra_dask.results.labels import printable
from upra_dask.results.netcdf import for_netcdf
from upra_dask.results.table import series_table_pieces
from upra_dask.runtime.faults import explain

_SHEET_ROWS = 2**20
_EXCEL_DIGITS = 15
_WORTH_COMPRESSING = 2**12
"""The number of values. Maps of changes are mostly empty, so they shrink a long way."""


def export_file(result: BaseResult, filesystem: AbstractFileSystem, path: str) -> None:
    """Write the format that the path's suffix names. A failure to make it leaves the path alone."""
    name = PurePosixPath(path)
    if (writer := _WRITERS.get(name.suffix.lower())) is None:
        raise InputError(
            f"cannot tell what to write as {name.name}; end the name with .csv, .xlsx or .parquet "
            "for the table of changed series, or .nc for the maps"
        )
    try:
        _write_whole(writer, Contents(result.dataset), filesystem, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own for a full disk, and few name the file.
        remedy = "check that there is room, there and in the temporary folder, and permission"
        raise explain(error, f"cannot write {path}", remedy) from None


def _write_whole(
    writer: Callable[[Contents, Path], None],
    contents: Contents,
    filesystem: AbstractFileSystem,
    path: str,
) -> None:
    name, local = PurePosixPath(path), "file" in filesystem.protocol
    if local:
        Path(name.parent).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".upra-", dir=name.parent if local else None) as folder:
        draft = Path(folder, "draft")
        writer(contents, draft)
        if local:
            shutil.move(draft, path)
        else:
            filesystem.put_file(str(draft), path)


def _write_csv(contents: Contents, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_text(series_table_pieces(contents)))


def _write_parquet(contents: Contents, path: Path) -> None:
    import_optional("pyarrow", extra="tables", purpose="writing Parquet")
    import pyarrow
    from pyarrow import parquet

    tables = (
        pyarrow.Table.from_pandas(piece, preserve_index=False) for piece in _plain_pieces(contents)
    )
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as file:
        file.write_table(first)
        for table in tables:
            file.write_table(table)


def _plain_pieces(contents: Contents) -> Iterator[pd.DataFrame]:
    """The table with its objects, which are names or dates of other calendars, as text."""
    for piece in series_table_pieces(contents):
        objects = [name for name, dtype in piece.dtypes.items() if dtype.kind == "O"]
        yield piece.assign(**{name: piece[name].map(iso).astype("string") for name in objects})


def _write_workbook(contents: Contents, path: Path) -> None:
    """Unlike a CSV file, a workbook can tell a spreadsheet that "007" is not a number."""
    openpyxl = import_optional("openpyxl", extra="tables", purpose="writing Excel")
    counts = contents["changes_over_time" if contents.is_each else "n_changed"]
    if counts.sum() >= _SHEET_ROWS:
        raise InputError(
            f"the table has {counts.sum():,} rows, more than a sheet holds; use .csv or .parquet"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("changes")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        # Excel has no time zones, and no dates before 1900.
        if isinstance(value, datetime.datetime) and (value.tzinfo or value.year < 1900):
            value = value.isoformat()
        if isinstance(value, Integral) and abs(int(value)) >= 10**_EXCEL_DIGITS:
            value = str(value)
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, printable(value))
        text.data_type, text.number_format = "s", "@"  # Never a formula or a number.
        return text

    try:
        for number, piece in enumerate(_plain_pieces(contents)):
            if not number:
                for column in range(piece.shape[1]):
                    sheet.column_dimensions[openpyxl.utils.get_column_letter(column + 1)].width = 20
                sheet.append(list(map(cell, piece.columns)))
            for row in piece.itertuples(index=False):
                sheet.append(list(map(cell, row)))
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            openpyxl.writer.excel.ExcelWriter(book, archive).save()
    except Exception:
        with suppress(Exception):  # Left open, it would print a traceback when it is collected.
            sheet.close()
        raise


def _write_netcdf(contents: Contents, path: Path) -> None:
    library = import_optional("netCDF4", extra="netcdf", purpose="writing NetCDF")
    dataset = for_netcdf(contents.dataset)
    for variable in dataset.variables.values():
        if variable.size > _WORTH_COMPRESSING and variable.dtype.kind not in "OU":
            chunks = getattr(variable.data, "chunksize", None)
            variable.encoding |= {"zlib": True, "complevel": 1, "chunksizes": chunks}
    cache = library.get_chunk_cache()
    library.set_chunk_cache(2**20)  # Each variable has one, though no chunk is written twice.
    try:
        # One block at a time: the library writes under a lock, and blocks would queue for it.
        with dask.config.set(scheduler="synchronous"):
            dataset.to_netcdf(path, engine="netcdf4")
    finally:
        library.set_chunk_cache(*cache)


_WRITERS: dict[str, Callable[[Contents, Path], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
    ".nc": _write_netcdf,
}
