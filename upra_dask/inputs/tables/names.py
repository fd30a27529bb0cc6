"""The columns' names, from a header of one row or of several."""

from collections import Counter
from typing import Any

from upra_dask.inputs.dimensions import names_time
from upra_dask.inputs.tables.calendar_parts import names_part
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.header import Survey
from upra_dask.inputs.tables.rows import Row


def header_rows(header: Row, above: list[Row], survey: Survey) -> list[Row]:
    """The header alone if it tells the columns apart, and else with the rows that adjoin it."""
    names = [clean(cell) for cell in header.cells]
    counts = Counter(name for column, name in enumerate(names) if survey.holds_numbers(column))
    if max(counts.values(), default=0) < 2 or isinstance(survey.options.header, int):
        return [header]
    fitting = {
        row.line: row
        for row in above
        if len(row.cells) == len(names) and survey.is_heading(row) and not row.is_comment
    }
    first = last = header.line
    while first - 1 in fitting and not survey.is_title(fitting[first - 1]):
        first -= 1
    while last + 1 in fitting:
        last += 1
    return [fitting.get(line, header) for line in range(first, last + 1)]


def column_names(rows: list[Row], survey: Survey) -> list[str]:
    """With several rows, a series is named as a DataFrame with such columns would name it."""
    cells = [[_name(cell) for cell in row.cells] for row in rows]
    if len(rows) == 1:
        return cells[0]
    names, above = [], [""] * len(rows)
    # A merged cell is blank but for its first column. The last row of names spans nothing.
    spanning = max(i for i, row in enumerate(cells) if any(row[1:]))
    for column, own in enumerate(zip(*cells, strict=True)):
        given = list(filter(None, own))
        times = [name for name in given if names_time(name) or names_part(name)]
        is_time = bool(times) and times[0] == own[0] and cells[0].count(own[0]) == 1
        if is_time or not survey.holds_numbers(column):
            # Above an index, pandas writes what each row of names is, and then the index's name.
            is_stub = column == 0 and survey.kinds.get(0) == "date" and len(given) > 1
            names.append(next(iter(times or (own[spanning + 1 :] if is_stub else given)), ""))
            above = [""] * len(rows)
            continue
        start = next((i for i, name in enumerate(own) if name), len(rows))
        inherited = min(start, spanning) if given else 0
        above = [*above[:inherited], *own[inherited:]]
        names.append(" ".join(filter(None, above)))
    return names


def _name(cell: Any) -> str:
    return clean(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
