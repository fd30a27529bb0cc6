"""Named columns, before it is known which are times and which are data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upra_dask.inputs.tables.cells import clean, is_missing

TEXT = np.dtypes.StringDType()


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


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Sequence[int]
    """Where each row is in the file, for messages."""
    line_word: str = "row"
    has_header: bool = True
    dots_may_group: bool = False
    """Whether 1.234 could be a thousand and more, as it can where semicolons separate the cells."""

    def find(self, name: str) -> Column | None:
        """The column of this name, or failing that, of this name in other capitals."""
        folds = (str, str.casefold)
        return next(
            (c for fold in folds for c in self.columns if fold(c.label) == fold(name)), None
        )

    def place(self, row: int, column: Column) -> str:
        return f"{self.line_word} {self.lines[row]} of {column.label!r}"


@dataclass(frozen=True, eq=False)
class Row:
    """One line of a file or sheet."""

    line: int
    cells: np.ndarray

    @property
    def is_empty(self) -> bool:
        # A lone "" is how a one-column file writes a missing value.
        return not any(map(clean, self.cells)) and self.cells.tolist() != [""]

    @property
    def is_comment(self) -> bool:
        if "#" not in str(self.cells[0]):
            return False
        first = clean(self.cells[0])
        # "#N/A", "#17" and a column headed "#" are cells like any other.
        is_cell = (
            is_missing(first, ())
            or re.match(r"#\w*\d", first)
            or (first == "#" and self.filled > 1)
        )
        return first.startswith("#") and not is_cell

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if clean(cell))

    def repeats(self, other: "Row") -> bool:
        return self.cells[-1] == other.cells[-1] and self.cells.tolist() == other.cells.tolist()
