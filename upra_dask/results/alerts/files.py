"""Alerts as a file for other programs: their table, or their maps."""

import datetime
import tempfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from fsspec import AbstractFileSystem

from upra_dask.errors import InputError, import_optional
from upra_dask.results.alerts.result import Alerts
from upra_dask.results.alerts.text import csv_pieces
from upra_dask.results.export import iso
from upra_dask.results.labels import printable
from upra_dask.results.netcdf import for_netcdf

_SHEET_ROWS = 2**20


def export_alerts(alerts: Alerts, filesystem: AbstractFileSystem, path: str) -> None:
    """Write the format that the path's suffix names. A failure to make it leaves the path alone."""
    name = PurePosixPath(path)
    if (writer := _WRITERS.get(name.suffix.lower())) is None:
        raise InputError(
            f"cannot tell what to write as {name.name}; end the name with .csv, .xlsx or .parquet "
            "for the table of alerts, or .nc for the maps"
        )
    with tempfile.TemporaryDirectory(prefix="upra-") as folder:
        writer(alerts, draft := Path(folder, f"draft{name.suffix.lower()}"))
        if "file" in filesystem.protocol:
            filesystem.makedirs(str(name.parent), exist_ok=True)
        filesystem.put_file(str(draft), path)


def _write_csv(alerts: Alerts, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_pieces(alerts))


def _plain_table(alerts: Alerts) -> pd.DataFrame:
    table = alerts.to_dataframe()
    objects = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    return table.assign(**{name: table[name].map(iso).astype("string") for name in objects})


def _write_parquet(alerts: Alerts, path: Path) -> None:
    import_optional("pyarrow", extra="tables", purpose="writing Parquet")
    _plain_table(alerts).to_parquet(path, index=False)


def _write_workbook(alerts: Alerts, path: Path) -> None:
    import_optional("openpyxl", extra="tables", purpose="writing Excel")
    if len(alerts) >= _SHEET_ROWS:
        raise InputError(
            f"there are {len(alerts):,} alerts, more than a sheet holds; use .csv or .parquet"
        )

    def cell(value: Any) -> Any:
        # Excel has no time zones, and no dates before 1900.
        if isinstance(value, datetime.datetime) and (value.tzinfo or value.year < 1900):
            return value.isoformat()
        return printable(value) if isinstance(value, str) else value

    with pd.ExcelWriter(path, engine="openpyxl") as book:
        table = _plain_table(alerts).map(cell).rename(columns=printable)
        table.to_excel(book, sheet_name="alerts", index=False)
        for row in book.sheets["alerts"].rows:
            for each in (each for each in row if each.data_type == "f"):
                each.data_type = "s"  # A label is never a formula.


def _write_netcdf(alerts: Alerts, path: Path) -> None:
    import_optional("netCDF4", extra="netcdf", purpose="writing NetCDF")
    for_netcdf(alerts.maps()).to_netcdf(path, engine="netcdf4")


_WRITERS: dict[str, Callable[[Alerts, Path], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_workbook,
    ".parquet": _write_parquet,
    ".nc": _write_netcdf,
}
