"""The table of which series changed, or of a monitor's alerts, as CSV, Parquet or Excel."""

import datetime
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from upra_dask.errors import InputError, import_optional
from upra_dask.results.alerts import Alerts
from upra_dask.results.alerts.text import csv_pieces
from upra_dask.results.contents import Contents
from upra_dask.results.export import csv_text, iso
from upra_dask.results.labels import printable
from upra_dask.results.table import series_table_pieces

_SHEET_ROWS = 2**20
_EXCEL_DIGITS = 15


def write_csv(found: Contents | Alerts, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(
            csv_pieces(found) if isinstance(found, Alerts) else csv_text(series_table_pieces(found))
        )


def write_parquet(found: Contents | Alerts, path: Path) -> None:
    import_optional("pyarrow", extra="tables", purpose="writing Parquet")
    import pyarrow
    from pyarrow import parquet

    tables = (
        pyarrow.Table.from_pandas(piece, preserve_index=False) for piece in _plain_pieces(found)
    )
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as file:
        file.write_table(first)
        for table in tables:
            file.write_table(table)


def _plain_pieces(found: Contents | Alerts) -> Iterator[pd.DataFrame]:
    """The table with its objects, which are names or dates of other calendars, as text."""
    for piece in (
        [found.to_dataframe()] if isinstance(found, Alerts) else series_table_pieces(found)
    ):
        objects = [name for name, dtype in piece.dtypes.items() if dtype.kind == "O"]
        yield piece.assign(**{name: piece[name].map(iso).astype("string") for name in objects})


def write_workbook(found: Contents | Alerts, path: Path) -> None:
    """Unlike a CSV file, a workbook can tell a spreadsheet that "007" is not a number."""
    openpyxl = import_optional("openpyxl", extra="tables", purpose="writing Excel")
    if isinstance(found, Alerts):
        title, rows = "alerts", len(found)
    else:
        title, rows = "changes", found["changes_over_time" if found.is_each else "n_changed"].sum()
    if rows >= _SHEET_ROWS:
        raise InputError(
            f"the table has {rows:,} rows, more than a sheet holds; use .csv or .parquet"
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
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
        for number, piece in enumerate(_plain_pieces(found)):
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
