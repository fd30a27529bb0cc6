"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.request import ReadOptions, Request, flag
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.cells import Kind, kind_of
from upra_dask.inputs.tables.columns import from_table
from upra_dask.inputs.tables.decoding import decode, decompress
from upra_dask.inputs.tables.layout import find_table
from upra_dask.inputs.tables.table import TEXT, Row

# In order of preference: the later ones also occur inside cells.
_DELIMITERS = "\t;|, "
_SURVEYED_LINES = 1000
_SAMPLED_LINES = 40
_LONGEST_CELL_LINES = 40


def read_text(file: File, request: Request) -> Source:
    with file.open() as stream:
        text = decode(decompress(stream.read()), request)
    lines = io.StringIO(text, newline=None).readlines()
    delimiter = request.options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _find_delimiter(lines[:_SURVEYED_LINES], request.options)
    table = find_table(list(_rows(lines, delimiter)), "line", request)
    return from_table(replace(table, dots_may_group=delimiter == ";"), request)


def _split(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        # The mark of a commented header stays in its first cell, so that the names line up.
        lines = [
            re.sub(r"^#\s+", "#\N{NO-BREAK SPACE}", line.replace("\t", " ").strip())
            for line in lines
        ]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = _split(lines, delimiter)
    line = 1
    for cells in reader:
        extra_lines = reader.line_num - line
        if extra_lines > _LONGEST_CELL_LINES or (
            extra_lines and _runs_to_the_end(cells, delimiter)
        ):
            raise InputError(f"line {line} opens a quotation that is not closed; correct it")
        blank = cells == [""] and '"' not in lines[line - 1]
        yield Row(line, np.array([] if blank else cells, TEXT))
        line = reader.line_num + 1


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
