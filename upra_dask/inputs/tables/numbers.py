"""Columns of text as numbers, under one decimal mark that the table itself gives away."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Number

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.request import ReadOptions, flag
from upra_dask.inputs.tables.cells import clean, is_missing, readings
from upra_dask.inputs.tables.table import TEXT, Column, Table

_COLUMNS_OF_EVIDENCE = 200


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    unread: Sequence[int] = ()
    """The rows that hold neither a number nor a missing value. They are NaN in ``values``."""


@dataclass(frozen=True)
class NumberReader:
    table: Table
    options: ReadOptions

    def read(self, column: Column) -> Numbers:
        numbers = self._parse(column) if column.is_text else Numbers(np.asarray(column.cells))
        # A code such as -999 also marks -999.0, and numbers that were never text.
        if self._codes and (coded := np.isin(numbers.values, self._codes)).any():
            return Numbers(np.where(coded, np.nan, numbers.values), numbers.unread)
        return numbers

    def labels(self, column: Column) -> np.ndarray | pd.Index:
        """A column that labels the rows: whole numbers if it holds only those, else as it is."""
        if not column.is_text:
            return column.cells
        texts = np.array([clean(cell) or None for cell in column.cells.tolist()], object)
        whole = all(re.fullmatch(r"0|[1-9]\d{0,17}", text or "") for text in set(texts))
        return texts.astype(np.int64) if whole else texts

    @cached_property
    def _codes(self) -> list[float]:
        found = map(readings, self.options.missing)
        return [each.get(".", each.get(",", np.nan)) for each in found if each]

    def _parse(self, column: Column) -> Numbers:
        if (values := self._parse_plain(column.cells)) is not None:
            return Numbers(values)
        values = np.full(len(column.cells), np.nan)
        unread = []
        for row, cell in enumerate(column.cells):
            if isinstance(cell, Number | np.bool_) and not isinstance(cell, complex):
                values[row] = cell
            elif not is_missing(text := clean(cell), self.options.missing):
                number = self._number(text, row, column)
                if number is None:
                    unread.append(row)
                else:
                    values[row] = number
        return Numbers(values, unread)

    def _parse_plain(self, cells: np.ndarray) -> np.ndarray | None:
        """The whole column at once, where it has nothing but bare numbers and common blanks."""
        if cells.dtype != TEXT or self._mark is None or (np.strings.find(cells, "_") >= 0).any():
            return None
        if self._mark == ",":
            if (np.strings.find(cells, ".") >= 0).any():
                return None
            cells = np.strings.replace(cells, ",", ".")
        try:
            return np.where((cells == "") | (cells == "NA"), "nan", cells).astype(float)
        except ValueError:
            return None

    def _number(self, text: str, row: int, column: Column) -> float | None:
        found = readings(text)
        if self.options.decimal:
            return found.get(self.options.decimal)
        if len(set(found.values())) < 2:
            return next(iter(found.values()), None)
        if mark := self._marks.get(column) or self._mark:
            return found[mark]
        raise InputError(
            f"{text!r} in {self.table.place(row, column)} is ambiguous: {found['.']:g} or "
            f'{found[","]:g}; give {flag("decimal")} as "." or ","'
        )

    @cached_property
    def _marks(self) -> dict[Column, str]:
        """For each column, the mark of its first number that only one mark can read."""
        marks = {}
        for column in self._sampled:
            for cell in column.cells:
                if isinstance(cell, str) and len(found := readings(clean(cell))) == 1:
                    marks[column] = next(iter(found))
                    break
        return marks

    @cached_property
    def _mark(self) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        if marks := set(self._marks.values()):
            return marks.pop() if len(marks) == 1 else None
        texts = (cell for column in self._sampled for cell in column.cells if isinstance(cell, str))
        commas = any("," in text and readings(clean(text)) for text in texts)
        return None if commas or self.table.dots_may_group else "."

    @cached_property
    def _sampled(self) -> list[Column]:
        marked = (c for c in self.table.columns if c.is_text and _has_marks(c.cells))
        return list(islice(marked, _COLUMNS_OF_EVIDENCE))


def _has_marks(cells: np.ndarray) -> bool:
    text = np.asarray(cells, TEXT)
    return any((np.strings.find(text, mark) >= 0).any() for mark in ".,")
