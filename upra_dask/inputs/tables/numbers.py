"""Columns of text as numbers, under one decimal mark that the table itself gives away."""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import islice
from numbers import Real

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.missing import matches
from upra_dask.inputs.request import ReadOptions
from upra_dask.inputs.tables.cells import TEXT, clean, is_missing, kind_of, readings
from upra_dask.inputs.tables.table import Column, Table, factorize, spread
from upra_dask.inputs.wording import flag

_COLUMNS_OF_EVIDENCE = 200
_CELLS_OF_EVIDENCE = 5000
_GLANCE = 12
_BATCH = 2**16


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    unread: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows that hold neither a number nor a missing value. They are NaN in ``values``."""

    def within(self, rows: np.ndarray) -> "Numbers":
        """The same, with the rows outside a mask as missing."""
        if rows.all():
            return self
        return Numbers(np.where(rows, self.values, np.nan), self.unread[rows[self.unread]])


@dataclass(frozen=True)
class NumberReader:
    table: Table
    options: ReadOptions
    _read: dict[Column, Numbers] = field(default_factory=dict)

    def read(self, column: Column) -> Numbers:
        if column not in self._read:
            numbers = self._parse(column) if column.is_text else Numbers(np.asarray(column.cells))
            # A code such as -999 also marks -999.0, and numbers that were never text.
            if self._codes and (coded := matches(numbers.values, self._codes)).any():
                numbers = Numbers(np.where(coded, np.nan, numbers.values), numbers.unread)
            self._read[column] = numbers
        return self._read[column]

    def looks_numeric(self, column: Column) -> bool:
        """Whether a few cells, spread over the column, are mostly numbers."""
        if not column.is_text:
            return not isinstance(column.cells, pd.Index)
        kinds = [kind_of(cell, self.options) for cell in spread(column.cells, _GLANCE)]
        return kinds.count("number") >= kinds.count("word") + kinds.count("date")

    @cached_property
    def _codes(self) -> list[float]:
        found = map(readings, self.options.missing)
        return [each.get(".", each.get(",", np.nan)) for each in found if each]

    def _parse(self, column: Column) -> Numbers:
        values = np.full(len(column.cells), np.nan)
        others = [
            start + self._parse_plain(column.cells[start : start + _BATCH], values[start:][:_BATCH])
            for start in range(0, len(values), _BATCH)
        ]
        if not (rows := np.concatenate(others)).size:
            return Numbers(values)
        codes, cells = factorize(column.cells if rows.size == len(values) else column.cells[rows])
        firsts = rows[np.unique(codes, return_index=True)[1]]
        found = [self._cell(cell, row, column) for cell, row in zip(cells, firsts, strict=True)]
        values[rows] = np.array(found, float)[codes]
        return Numbers(values, rows[np.array([number is None for number in found])[codes]])

    def _parse_plain(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Fill in the cells that are bare numbers, all at once, and return the other rows."""
        if cells.dtype != TEXT or self._mark is None:
            return np.arange(len(cells))
        plain = np.strings.lstrip(cells, f"0123456789+-eE {self._mark}") == ""
        plain &= np.strings.lstrip(cells, f"+-eE {self._mark}") != ""
        bare = cells if plain.all() else cells[plain]
        try:
            values[plain] = (
                np.strings.replace(bare, ",", ".") if self._mark == "," else bare
            ).astype(float)
        except ValueError:
            return np.arange(len(cells))
        return np.flatnonzero(~plain)

    def _cell(self, cell: object, row: int, column: Column) -> float | None:
        if isinstance(cell, Real | Decimal | np.bool_):
            return float(cell)
        text = clean(cell)
        return np.nan if is_missing(text, self.options.missing) else self._number(text, row, column)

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
        for column, texts in self._evidence.items():
            for text in texts:
                if len(found := readings(clean(text))) == 1:
                    marks[column] = next(iter(found))
                    break
        return marks

    @cached_property
    def _mark(self) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        if marks := set(self._marks.values()):
            return marks.pop() if len(marks) == 1 else None
        texts = (text for column in self._evidence.values() for text in column)
        commas = any("," in text and readings(clean(text)) for text in texts)
        return None if commas or self.table.dots_may_group else "."

    @cached_property
    def _evidence(self) -> dict[Column, list[str]]:
        """Cells with a dot or a comma, from the first columns that have any."""
        marked = ((c, _marked(c.cells)) for c in self.table.columns if c.is_text)
        return dict(islice((pair for pair in marked if pair[1]), _COLUMNS_OF_EVIDENCE))


def _marked(cells: np.ndarray) -> list[str]:
    text = (
        cells
        if cells.dtype == TEXT
        else np.array([cell for cell in factorize(cells)[1] if isinstance(cell, str)], TEXT)
    )
    rows = [
        spread(np.flatnonzero(np.strings.find(text, mark) >= 0), _CELLS_OF_EVIDENCE)
        for mark in ".,"
    ]
    return text[np.union1d(*rows)].tolist()
