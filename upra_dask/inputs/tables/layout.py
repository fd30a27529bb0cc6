"""Finding the table in a grid of cells: past titles and empty rows, down to any footer."""

import re
from collections import Counter
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request, flag
from upra_dask.inputs.tables.cells import clean, kind_of
from upra_dask.inputs.tables.header import Survey, find_header
from upra_dask.inputs.tables.table import Column, Row, Table

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg", re.IGNORECASE)


def find_table(rows: list[Row], word: str, request: Request) -> Table:
    """The columns under the header. ``word`` is what the file's format calls a row."""
    blank = {row.line for row in rows if row.is_empty}
    filled = [row for row in rows if row.line not in blank]
    if not filled:
        raise InputError("the file is empty")
    survey = Survey.of(filled, request.options)
    header, start = find_header(filled, survey, word)
    if skipped := [row.line for row in filled[:start] if row is not header]:
        request.notes.append(f"left out {_lines(skipped, word)}: above the data")
    body = _without_remarks(filled[start:], header, survey, word, request)
    if not body:
        raise InputError("the table has a header but no rows of data")
    if empty := sorted(line for line in blank if body[0].line < line < body[-1].line):
        request.notes.append(f"left out {_lines(empty, word)}: empty")
    if header is None:
        request.notes.append("the table has no header")

    names = [] if header is None else [_name(cell) for cell in header.cells]
    grid = _grid(body, max(survey.width, len(names)), word, request)
    if names and len(names) == survey.width - 1 and any(map(clean, grid[:100, survey.width - 1])):
        names.insert(0, "")  # R writes no name above its row names.
    names += [""] * (grid.shape[1] - len(names))
    if names[0].startswith("#"):
        names[0] = names[0].lstrip("# ") or "#"
    columns = [
        Column(name, cells, position)
        for position, (name, cells) in enumerate(zip(names, grid.T, strict=False), start=1)
        if name or any(map(clean, cells))
    ]
    return Table(columns, [row.line for row in body], word, has_header=header is not None)


def _name(cell: Any) -> str:
    return clean(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _without_remarks(
    rows: list[Row], header: Row | None, survey: Survey, word: str, request: Request
) -> list[Row]:
    """The rows less comments, repeats of the header, and notes and totals at the foot."""
    body = [row for row in rows if not (row.is_comment or (header and row.repeats(header)))]
    while body and _is_footer(body[-1], survey):
        body.pop()
    if len(body) < len(rows):
        kept = {row.line for row in body}
        dropped = [row.line for row in rows if row.line not in kept]
        request.notes.append(f"left out {_lines(dropped, word)}: comments, headings or totals")
    return body


def _is_footer(row: Row, survey: Survey) -> bool:
    first = next(filter(None, map(clean, row.cells)), "")
    if _SUMMARY.fullmatch(first.rstrip(":")):
        return True
    kinds = survey.kinds_in(row)
    lone_text = row.filled == 1 and survey.width > 1 and kind_of(first, survey.options) == "word"
    return lone_text or ("word" in kinds and not {"number", "date"} & set(kinds))


def _grid(body: list[Row], width: int, word: str, request: Request) -> np.ndarray:
    grid = np.full((len(body), width), "", body[0].cells.dtype)
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for cells, row in zip(grid, body, strict=True):
        if len(row.cells) > width and any(map(clean, row.cells[width:])):
            raise InputError(
                f"{word} {row.line} has {len(row.cells)} cells where the others have {usual}; "
                f"correct it, or check {flag('delimiter')} and {flag('decimal')}"
            )
        cells[: len(row.cells)] = row.cells[:width]
    if short := [row.line for row in body if len(row.cells) < usual]:
        request.warnings.append(
            f"too few cells in {_lines(short, word)}; the last columns are read as missing there, "
            "so check that the file is whole"
        )
    return grid


def _lines(numbers: list[int], word: str) -> str:
    shown = ", ".join(map(str, numbers[:5])) + (
        f" and {len(numbers) - 5:,} more" * (len(numbers) > 5)
    )
    return f"{word}{'s' * (len(numbers) > 1)} {shown}"
