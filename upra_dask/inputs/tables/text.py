"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.request import ReadOptions, Request
from upra_dask.inputs.tables.cells import TEXT, Kind, kind_of
from upra_dask.inputs.tables.decoding import decode, read_bytes
from upra_dask.inputs.tables.layout import find_table
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.tables.rows import Batch, Rows
from upra_dask.inputs.tables.table import Table
from upra_dask.inputs.wording import flag

# In order of preference: the later ones also occur inside cells.
_DELIMITERS = "\t;|, "
_SURVEYED_LINES = 1000
_SAMPLED_LINES = 40
_LONGEST_CELL_LINES = 40
_PIECE_LENGTH = 2**20
_BATCH_CELLS = 2**17


def read_text(file: File, request: Request) -> Table:
    rows, delimiter = _read_rows(file, request)
    return replace(find_table(rows, "line", request), dots_may_group=delimiter == ";")


def _read_rows(file: File, request: Request) -> tuple[Rows, str]:
    with file.open() as stream:
        text = decode(read_bytes(stream, request), request)
    lines = chain.from_iterable(map(io.StringIO, _pieces(text)))
    ends_abruptly, size = not text.endswith(("\n", "\r")), len(text)
    del text
    head = list(islice(lines, _SURVEYED_LINES))
    delimiter = request.options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):
        delimiter, head[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _find_delimiter(head, request.options)
    batches, n_rows, n_cells = [], 0, 0
    for batch in _batches(chain(head, lines), delimiter):
        batches.append(batch)
        n_rows, n_cells = n_rows + len(batch[1]), n_cells + len(batch[0])
        check_size(n_rows, n_cells, size, request)
    rows = Rows.join(batches)
    if ends_abruptly:
        _warn_if_cut(rows, request)
    return rows, delimiter


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, about a megabyte at a time, each ending in a line feed."""
    start, newline = 0, "\n" if "\n" in text else "\r"
    while start < len(text):
        stop = text.find(newline, start + _PIECE_LENGTH) + 1 or len(text)
        piece = text[start:stop].replace("\r\n", "\n").replace("\r", "\n")
        # A line of spaces is empty, whereas a lone "" is a cell.
        yield re.sub(r"(?m)^ +$", "", piece) if " \n" in piece or piece[-1] == " " else piece
        start = stop


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        # The mark of a commented header stays in its first cell, so that the names line up.
        lines = (
            re.sub(r"^#\s+", "#\N{NO-BREAK SPACE}", line.replace("\t", " ").strip())
            for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _batches(lines: Iterable[str], delimiter: str) -> Iterator[Batch]:
    reader = _split(lines, delimiter)
    cells: list[str] = []
    widths: list[int] = []
    numbers: list[int] = []
    line = 1
    for row in reader:
        extra_lines = reader.line_num - line
        if extra_lines and (extra_lines > _LONGEST_CELL_LINES or _runs_to_the_end(row, delimiter)):
            raise InputError(f"line {line} opens a quotation that is not closed; correct it")
        cells += row
        widths.append(len(row))
        numbers.append(line)
        line += extra_lines + 1
        if len(cells) + len(widths) >= _BATCH_CELLS:
            yield np.array(cells, TEXT), np.array(widths, np.int32), np.array(numbers, np.int32)
            cells, widths, numbers = [], [], []
    yield np.array(cells, TEXT), np.array(widths, np.int32), np.array(numbers, np.int32)


def _warn_if_cut(rows: Rows, request: Request) -> None:
    """Text has no mark of its end, but a last number shorter than all above it is suspect."""
    recent = [row.cells[-1] for row in rows.take(slice(-_SAMPLED_LINES, None)) if row.cells.size]
    if len(recent) < _SAMPLED_LINES // 2 or kind_of(recent[-2], request.options) != "number":
        return
    whole_row = rows.widths[-1] == rows.widths[-2]
    if whole_row and len(recent[-1]) < min(map(len, recent[1:-1])):
        request.warnings.append(
            f"the file ends without a line break in {recent[-1]!r}, which is shorter than the "
            "numbers above it, so check that the file is whole"
        )


def _runs_to_the_end(cells: list[str], delimiter: str) -> bool:
    return cells[-1].endswith("\n") and delimiter in cells[-1]


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    """The first character that cuts the lines evenly and leaves numbers in the cells."""
    # A line break inside quotation marks does not end a row.
    unbroken = re.sub(r'"[^"]{0,2000}"', lambda cell: cell[0].replace("\n", " "), "".join(lines))
    filled = [line for line in unbroken.split("\n") if line.strip() and not line.startswith("#")]
    later = filled[min(len(filled) // 2, 200) :]
    sample = later[:: len(later) // _SAMPLED_LINES + 1]
    kinds: dict[str, set[Kind]] = {}
    for delimiter in _DELIMITERS.replace(options.decimal or "\0", ""):
        try:
            rows = [next(_split([line], delimiter)) for line in sample if delimiter in line]
        except csv.Error:
            continue  # The wrong character leaves most of a wide row as one overlong cell.
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if 2 * max(widths.values(), default=0) > len(sample):
            kinds[delimiter] = {kind_of(cell, options) for row in rows for cell in row[:20]}
    numeric = [delimiter for delimiter in kinds if "number" in kinds[delimiter]]
    if not numeric:
        return next((delimiter for delimiter in kinds if delimiter != " "), "\t")
    # "1,5 2,5" is two numbers between spaces, not three cells between commas.
    if numeric == [",", " "] and "word" in kinds[","] - kinds[" "]:
        return " "
    is_one_column = numeric[0] in ", " and _is_one_column(filled, sample, numeric[0], options)
    return "\t" if is_one_column else numeric[0]


def _is_one_column(lines: list[str], sample: list[str], mark: str, options: ReadOptions) -> bool:
    """Whether lines such as 1,5 are single numbers, as a header of one name shows."""
    if any(kind_of(line, options) not in ("number", "missing") for line in sample):
        return False
    first_value = next(i for i, line in enumerate(lines) if kind_of(line, options) != "word")
    if first_value:
        header = lines[first_value - 1].strip()
        return len(header.split()) != len(sample[0].split()) if mark == " " else mark not in header
    if mark == "," and not options.decimal and all("." not in line for line in sample):
        raise InputError(
            f"{sample[0].strip()!r} is ambiguous: one number or two; "
            f'give {flag("decimal")} as "," for one, or {flag("delimiter")} as "," for two'
        )
    return False
