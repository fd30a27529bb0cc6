"""Excel workbooks, old and new."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd

from upra_dask.errors import InputError, import_optional
from upra_dask.inputs.files import File
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.cells import kind_of
from upra_dask.inputs.tables.layout import find_table
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.tables.rows import Rows
from upra_dask.inputs.tables.table import Table
from upra_dask.inputs.wording import flag, listed

# A cover sheet has a number or two; a sheet of data has more.
_FEWEST_NUMBERS = 10
_XML_BYTES_PER_CELL = 40


def read_excel(file: File, request: Request) -> Table:
    engine = "openpyxl" if file.head.startswith(b"PK") else "xlrd"
    import_optional(engine, extra="tables", purpose="reading Excel")
    if engine == "openpyxl":
        _check_unpacked_size(file, request)
    with (
        file.open() as stream,
        warnings.catch_warnings(action="ignore"),  # About styles and extensions, which go unread.
        pd.ExcelFile(io.BytesIO(stream.read()), engine=engine) as book,
    ):
        names = [str(name) for name in book.sheet_names]
        wanted = names if request.options.sheet is None else [_named_sheet(names, request)]
        sheets = {n: book.parse(n, header=None, dtype=object, na_filter=False) for n in wanted}
    name = _data_sheet(sheets, request)
    if len(names) > 1:
        request.notes.append(f"sheet: {name!r}")
    cells = sheets[name].to_numpy(object)
    used = next((i for i, column in enumerate(cells.T) if (column != "").any()), 0)
    count, width = cells[:, used:].shape
    lines = np.arange(count)
    rows = Rows(cells[:, used:].ravel(), lines * width, np.full(count, width), lines + 1)
    return find_table(rows, "row", request)


def _check_unpacked_size(file: File, request: Request) -> None:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        sizes = [member.file_size for member in archive.infolist()]
    size = sum(sizes) if request.options.sheet is None else max(sizes)
    check_size(0, size // _XML_BYTES_PER_CELL, size, request)


def _named_sheet(names: list[str], request: Request) -> str:
    sheet = str(request.options.sheet)
    if sheet in names:
        return sheet
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"there is no sheet {sheet!r}; give {flag('sheet')} as one of {listed(names)}, "
        "or its number from 1"
    )


def _data_sheet(sheets: dict[str, pd.DataFrame], request: Request) -> str:
    def has_data(sheet: pd.DataFrame) -> bool:
        cells = sheet.iloc[:300, :30].to_numpy(object).flat
        return sum(kind_of(cell, request.options) == "number" for cell in cells) >= _FEWEST_NUMBERS

    names = [name for name, sheet in sheets.items() if has_data(sheet)]
    if len(names) > 1:
        raise InputError(
            f"several sheets hold data; give {flag('sheet')} as one of {listed(names)}"
        )
    return names[0] if names else max(sheets, key=lambda name: sheets[name].size)
