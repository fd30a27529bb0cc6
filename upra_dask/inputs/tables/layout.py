"""Finding the table in a grid of cells: past titles and empty rows, down to any footer."""

import re

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.cells import clean, kind_of
from upra_dask.inputs.tables.header import Survey, find_header
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.tables.names import column_names, header_rows
from upra_dask.inputs.tables.rows import Row, Rows
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.wording import flag

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg", re.IGNORECASE)


def find_table(rows: Rows, word: str, request: Request) -> Table:
    """The columns under the header. ``word`` is what the file's format calls a row."""
    is_empty = rows.find_empty()
    blank, filled = rows.lines[is_empty], rows.take(~is_empty)
    if not len(filled):
        raise InputError("the file is empty")
    comments = filled.find_comments()
    survey = Survey.of(filled if comments.all() else filled.take(~comments), request.options)
    header, start = find_header(filled, survey, word)
    heads = header_rows(header, list(filled.take(slice(start))), survey) if header else []
    if skipped := sorted(set(filled.lines[:start].tolist()) - {row.line for row in heads}):
        request.notes.append(f"left out {_lines(skipped, word)}: above the data")
    below = filled.take(slice(start, None))
    body = _without_remarks(below, comments[start:], header, survey, word, request)
    if not len(body):
        raise InputError("the table has a header but no rows of data")
    if (empty := blank[(body.lines[0] < blank) & (blank < body.lines[-1])]).size:
        request.notes.append(f"left out {_lines(empty, word)}: empty")
    if header is None:
        request.notes.append("the table has no header")

    names = column_names(heads, survey) if heads else []
    grid = _grid(body, max(survey.width, len(names)), word, request)
    if names and len(names) == survey.width - 1 and any(map(clean, grid[:100, survey.width - 1])):
        names.insert(0, "")  # R writes no name above its row names.
    names += [""] * (grid.shape[1] - len(names))
    if names[0].startswith("#"):
        names[0] = names[0].lstrip("# ") or "#"
    columns = [
        Column(name, cells, position)
        for position, (name, cells) in enumerate(zip(names, grid.T, strict=False), start=1)
        if name or ((cells != "").any() and any(map(clean, cells)))
    ]
    return Table(columns, body.lines, word, has_header=header is not None)


def _without_remarks(
    rows: Rows,
    comments: np.ndarray,
    header: Row | None,
    survey: Survey,
    word: str,
    request: Request,
) -> Rows:
    """The rows less comments, repeats of the header, and notes and totals at the foot."""
    remarks = comments | (rows.find_repeats(header) if header else False)
    for index in range(len(rows) - 1, -1, -1):
        if not (remarks[index] or _is_footer(rows[index], survey)):
            break
        remarks[index] = True
    if remarks.any():
        dropped = _lines(rows.lines[remarks], word)
        request.notes.append(f"left out {dropped}: comments, headings or totals")
    return rows.take(~remarks)


def _is_footer(row: Row, survey: Survey) -> bool:
    first = next(filter(None, map(clean, row.cells)), "")
    if _SUMMARY.fullmatch(first.rstrip(":")):
        return True
    kinds = survey.kinds_in(row)
    lone_text = row.filled == 1 and survey.width > 1 and kind_of(first, survey.options) == "word"
    return lone_text or ("word" in kinds and not {"number", "date"} & set(kinds))


def _grid(body: Rows, width: int, word: str, request: Request) -> np.ndarray:
    usual = np.bincount(body.widths).argmax()
    for row in body.take(body.widths > width):
        if any(map(clean, row.cells[width:])):
            raise InputError(
                f"{word} {row.line} has {len(row.cells)} cells where the others have {usual}; "
                f"correct it, or check {flag('delimiter')} and {flag('decimal')}"
            )
    check_size(len(body), len(body) * width, 0, request)
    if (short := body.lines[body.widths < usual]).size:
        request.warnings.append(
            f"too few cells in {_lines(short, word)}; the last columns are read as missing there, "
            "so check that the file is whole"
        )
    return body.grid(width)


def _lines(numbers: list[int] | np.ndarray, word: str) -> str:
    shown = ", ".join(map(str, numbers[:5])) + (
        f" and {len(numbers) - 5:,} more" * (len(numbers) > 5)
    )
    return f"{word}{'s' * (len(numbers) > 1)} {shown}"
