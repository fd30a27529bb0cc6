"""Telling the header from the titles above it and the data below."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from upra_dask.errors import InputError
from upra_dask.inputs.request import ReadOptions
from upra_dask.inputs.tables.cells import Kind, clean, kind_of, readings
from upra_dask.inputs.tables.rows import Row, Rows
from upra_dask.inputs.tables.table import spread
from upra_dask.inputs.wording import flag

_LONGEST_PREAMBLE = 200
_HEAD_ROWS = 5 * _LONGEST_PREAMBLE
_SURVEYED_ROWS = 30
_SURVEYED_COLUMNS = 60


@dataclass(frozen=True)
class Survey:
    """What the body of a table looks like, judged from its later rows."""

    width: int
    kinds: dict[int, Kind]
    """The usual kind of cell in each of the first columns that holds numbers or dates."""
    sample: list[Row]
    options: ReadOptions

    @classmethod
    def of(cls, rows: Rows, options: ReadOptions) -> Self:
        start = min(len(rows) // 2, _LONGEST_PREAMBLE)
        later = [rows[index] for index in spread(np.arange(start, len(rows)), _SURVEYED_ROWS)]
        width = Counter(len(row.cells) for row in later).most_common(1)[0][0]
        sample = [row for row in later if len(row.cells) == width]
        kinds: dict[int, Kind] = {}
        for column in range(min(width, _SURVEYED_COLUMNS)):
            counts = Counter(kind_of(row.cells[column], options) for row in sample)
            del counts["missing"]
            if counts and (usual := counts.most_common(1)[0][0]) != "word":
                kinds[column] = usual
        return cls(width, kinds, sample, options)

    def holds_numbers(self, column: int) -> bool:
        return column >= _SURVEYED_COLUMNS or self.kinds.get(column) == "number"

    def kinds_in(self, row: Row) -> list[Kind]:
        """The row's kinds of cell in the columns that hold values."""
        cells = row.cells
        return [
            kind_of(cells[c], self.options) if c < len(cells) else "missing" for c in self.kinds
        ]

    def is_heading(self, row: Row) -> bool:
        """Whether the row has names where the body has values."""
        kinds = self.kinds_in(row)
        pairs = list(zip(kinds, self.kinds.values(), strict=True))
        if ("date", "date") in pairs:
            return False
        names = kinds.count("word") + pairs.count(("date", "number"))
        return names > kinds.count("number") or ("word", "date") in pairs

    def is_data(self, row: Row) -> bool:
        whole = 2 * len(row.cells) > self.width and not row.is_comment
        return whole and not self.is_heading(row) and not self.is_title(row)

    def is_title(self, row: Row) -> bool:
        first = next(filter(None, map(clean, row.cells)), "")
        is_lone_word = row.filled == 1 and kind_of(first, self.options) in ("word", "date")
        if not is_lone_word or self.width == 1:
            return False
        column = [clean(cell) for cell in row.cells].index(first)
        if self.kinds.get(column) == kind_of(first, self.options):
            return len(row.cells) < self.width
        return column == 0 or len(self.kinds) > 2


def find_header(every: Rows, survey: Survey, word: str) -> tuple[Row | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    given = survey.options.header
    if isinstance(given, int):
        for index in np.flatnonzero(every.lines == given).tolist():
            return every[index], index + 1
        raise InputError(f"{flag('header')} is {given}, but that {word} is empty or past the end")
    rows = list(every.take(slice(_HEAD_ROWS)))
    if not survey.kinds:
        return (None, 0) if given else (rows[0], 1)
    start = _first_data(rows, survey)
    if given:
        return None, next((i for i, row in enumerate(every) if survey.is_data(row)), 0)
    if header := _heading_above(rows[:start], survey):
        return header, start + (start < len(rows) and _is_rule(rows[start], survey))
    if start < len(rows) and _has_numbers_as_names(rows[start], survey, word):
        return rows[start], start + 1
    return None, start


def _is_rule(row: Row, survey: Survey) -> bool:
    """Whether a row is dashes that underline the header or stand for "no unit"."""
    cells = set(map(clean, row.cells)) - {""}
    used_as_missing = any(cells & set(map(clean, each.cells)) for each in survey.sample)
    return not "".join(cells).strip("-–—") and not used_as_missing


def _first_data(rows: list[Row], survey: Survey) -> int:
    """Where the data starts: lines such as "Station, 42" above a header only look like it."""
    head = rows[:_LONGEST_PREAMBLE]
    first = next((i for i, row in enumerate(head) if survey.is_data(row)), len(head))
    if _heading_above(head[:first], survey, whole=True):
        return first
    for index in range(first, min(first + 30, len(head) // 2)):
        if _heading_above([head[index]], survey, whole=True) and all(
            kind_of(row.cells[0], survey.options) == "word" or row.filled < survey.width
            for row in head[first:index]
        ):
            return index + _first_data(rows[index:], survey)
    return first


def _heading_above(rows: list[Row], survey: Survey, *, whole: bool = False) -> Row | None:
    """The row that names the most columns. Among equals, names come before units."""
    best, most = None, 0
    for row in rows:
        fits = len(row.cells) >= survey.width - 1 and not survey.is_title(row)
        if row.is_comment:
            fits = fits and row is rows[-1] and best is None and survey.width > 1
        # A column may be called "Missing" or "NA", but not "-".
        cells = [clean(row.cells[c]) for c in survey.kinds if c < len(row.cells)]
        named = sum(
            kind != "missing" or any(map(str.isalpha, cell))
            for kind, cell in zip(survey.kinds_in(row), cells, strict=False)
        )
        # Its first cell is often blank above an index, which must not count against it.
        named += 0 in survey.kinds and (not clean(row.cells[0]) or len(row.cells) < survey.width)
        follows_gap = best is not None and named == most and _apart(best, row, rows)
        if fits and survey.is_heading(row) and (named > most or follows_gap):
            best, most = row, named
    enough = most == len(survey.kinds) if whole else 2 * most >= len(survey.kinds)
    return best if enough else None


def _apart(upper: Row, lower: Row, rows: list[Row]) -> bool:
    """Whether an empty line lies between two rows, so that the upper one is no header."""
    return lower.line - upper.line > rows.index(lower) - rows.index(upper)


def _has_numbers_as_names(row: Row, survey: Survey, word: str) -> bool:
    """Whether a first row of numbers is a header: 0, 1, 2, ..., years or wavelengths."""
    kinds = survey.kinds_in(row)
    numbers = _numbers(row, survey)
    if _is_ladder(numbers) and not any(
        _is_ladder(_numbers(each, survey)) for each in survey.sample
    ):
        return True
    whole_below = all((_numbers(each, survey) % 1 == 0).all() for each in survey.sample)
    if numbers.tolist() in ([0], [0, 1]) and not whole_below and "date" not in kinds:
        return True
    if kinds[0] == "word" or (not clean(row.cells[0]) and survey.kinds.get(0) == "date"):
        return True
    if "word" in kinds and "date" not in kinds:
        raise InputError(
            f"{word} {row.line} mixes words and numbers, so it may be the header or data; "
            f'give {flag("header")} as {row.line} or "none"'
        )
    return False


def _numbers(row: Row, survey: Survey) -> np.ndarray:
    found = [readings(clean(row.cells[c])) for c in survey.kinds if c < len(row.cells)]
    numbers = np.array([next(iter(each.values())) for each in found if each])
    return numbers[np.isfinite(numbers)]


def _is_ladder(numbers: np.ndarray) -> bool:
    """Whether numbers rise in equal steps, for longer than chance would have them."""
    steps = np.diff(numbers)
    from_zero = numbers[:3].tolist() == [0, 1, 2]
    return steps.size >= (2 if from_zero else 4) and steps[0] > 0 and np.allclose(steps, steps[0])
