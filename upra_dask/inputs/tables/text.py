"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.files import File
from upra_dask.inputs.request import ReadOptions, Request, flag
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.cells import kind_of
from upra_dask.inputs.tables.columns import from_table
from upra_dask.inputs.tables.decoding import decode, decompress
from upra_dask.inputs.tables.layout import find_table
from upra_dask.inputs.tables.table import TEXT, Row

# In order of preference: the later ones also occur inside cells.
_DELIMITERS = "\t;|, "
_SAMPLED_LINES = 40


def read_text(file: File, request: Request) -> Source:
    with file.open() as stream:
        text = decode(decompress(stream.read()), request)
    lines = io.StringIO(text, newline=None).readlines()
    delimiter = request.options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _find_delimiter(lines, request.options)
    table = find_table(list(_rows(lines, delimiter)), "line", request)
    return from_table(replace(table, dots_may_group=delimiter == ";"), request)


def _split(lines: list[str], delimiter: str) -> "csv._reader":
    if delimiter == " ":
        lines = [re.sub(r"^#\s+", "#", line.replace("\t", " ").strip()) for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = _split(lines, delimiter)
    line = 1
    for cells in reader:
        if reader.line_num - line > _SAMPLED_LINES or _swallows_rows(
            cells, delimiter, reader.line_num - line
        ):
            raise InputError(f"line {line} opens a quotation that is not closed; correct it")
        blank = cells == [""] and '"' not in lines[line - 1]
        yield Row(line, np.array([] if blank else cells, TEXT))
        line = reader.line_num + 1


def _swallows_rows(cells: list[str], delimiter: str, extra_lines: int) -> bool:
    return extra_lines > 0 and cells[-1].endswith("\n") and delimiter in cells[-1]


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    """The character that cuts the lines most evenly into the most readable cells."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    later = filled[min(len(filled) // 2, 200) :]
    sample = later[:: len(later) // _SAMPLED_LINES + 1]
    scores = {}
    for delimiter in _DELIMITERS.replace(options.decimal or "\0", ""):
        rows = [next(_split([line], delimiter)) for line in sample]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width > 1 and 2 * count > len(rows):
            kinds = [kind_of(cell, options) for row in rows for cell in row[:20]]
            if "number" in kinds or delimiter != " ":
                scores[delimiter] = "number" in kinds
    best = max(scores, key=scores.__getitem__, default="\t")
    if best in ", " and _is_one_column(filled, sample, best, options):
        return "\t"
    return best


def _is_one_column(lines: list[str], sample: list[str], mark: str, options: ReadOptions) -> bool:
    """Whether lines such as 1,5 are single numbers, as a header of one name shows."""
    if any(kind_of(line, options) == "word" for line in sample):
        return False
    first_value = next(i for i, line in enumerate(lines) if kind_of(line, options) != "word")
    if first_value:
        return (mark == " " and len(lines[first_value - 1].split()) != len(sample[0].split())) or (
            mark not in lines[first_value - 1].strip()
        )
    if mark == "," and not options.decimal and all("." not in line for line in sample):
        raise InputError(
            f"{sample[0].strip()!r} is ambiguous: one number or two; "
            f'give {flag("decimal")} as "," for one, or {flag("delimiter")} as "," for two'
        )
    return False
