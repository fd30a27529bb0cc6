"""Named columns, before it is known which are times and which are data."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.tables.cells import TEXT, clean
from upra_dask.inputs.wording import listed

_BATCH = 2**18
_SIDE_COLUMNS = 16
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    """Empty when the table gives none."""
    cells: np.ndarray | pd.Index
    """Numbers; text; a mixture as objects; or an index of dates or durations."""
    position: int
    """Counted from 1. A DataFrame's index is at 0."""

    @property
    def label(self) -> str:
        return self.name or (f"column {self.position}" if self.position else "index")

    @property
    def is_text(self) -> bool:
        return isinstance(self.cells, np.ndarray) and self.cells.dtype.kind in "TO"

    @property
    def codes(self) -> np.ndarray:
        """Each row's position among the ``levels``."""
        return self._factors[0]

    @property
    def levels(self) -> np.ndarray | pd.Index:
        """The distinct cells as labels: clean text, or whole numbers if all are. Blank is None."""
        return self._factors[1]

    @property
    def labels(self) -> np.ndarray | pd.Index:
        return self.levels[self.codes]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray | pd.Index]:
        if not self.is_text:
            return pd.factorize(self.cells, use_na_sentinel=False)
        codes, cells = factorize(self.cells)
        merged, texts = pd.factorize(np.array(list(map(clean, cells)), object))
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts)
        texts[texts == ""] = None
        return merged[codes], texts.astype(np.int64) if whole else texts


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: np.ndarray
    """Where each row is in the file, for messages."""
    line_word: str = "row"
    has_header: bool = True
    dots_may_group: bool = False
    """Whether 1.234 could be a thousand and more, as it can where semicolons separate the cells."""
    files: np.ndarray | None = None
    """Which file each row is in, if there are several."""

    def find(self, name: str) -> Column | None:
        """The column of this name, or failing that, of this name in other capitals."""
        folds = (str, str.casefold)
        return next(
            (c for fold in folds for c in self.columns if fold(c.label) == fold(name)), None
        )

    def require(self, name: str, option: str) -> Column:
        if column := self.find(name):
            return column
        names = listed(column.label for column in self.columns)
        raise InputError(f"{option}={name!r} is not a column; use one of {names}")

    def take(self, rows: slice | np.ndarray) -> "Table":
        if len(lines := self.lines[rows]) == len(self.lines):
            return self
        columns = [replace(column, cells=column.cells[rows]) for column in self.columns]
        files = None if self.files is None else self.files[rows]
        return replace(self, columns=columns, lines=lines, files=files)

    def place(self, row: int, column: Column) -> str:
        return f"{self.line_word} {self.lines[row]} of {column.label!r}{self._file(row)}"

    def line(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}{self._file(row)}"

    def _file(self, row: int) -> str:
        return "" if self.files is None else f" in {self.files[row]}"


def at_the_sides(columns: list[Column]) -> list[Column]:
    """Labels stand before or after the measurements, of which there may be thousands."""
    return list(dict.fromkeys([*columns[:_SIDE_COLUMNS], *columns[-_SIDE_COLUMNS:]]))


def spread(cells: np.ndarray, count: int) -> np.ndarray:
    """Some cells from all over a column, at uneven steps, since a long table's rows take turns."""
    if len(cells) <= count:
        return cells
    return cells[np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * len(cells)).astype(np.int64))]


def factorize(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's position among the distinct cells, and those. Text is converted in batches."""
    if cells.dtype != TEXT:
        try:
            return pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # Lists and the like have no hash.
            return factorize(np.array([str(cell) for cell in cells], TEXT))
    codes, found, count = np.empty(len(cells), np.int64), [np.empty(0, object)], 0
    for start in range(0, len(cells), _BATCH):
        own, distinct = pd.factorize(cells[start : start + _BATCH].astype(object))
        codes[start : start + _BATCH] = own + count
        found.append(distinct)
        count += len(distinct)
    merged, distinct = pd.factorize(np.concatenate(found))
    return merged[codes], distinct
