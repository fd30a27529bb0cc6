"""The rows of a file or sheet, before it is known which of them are the table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from upra_dask.inputs.tables.cells import TEXT, clean, is_missing

Batch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Some rows' cells end to end, their widths, and their line numbers."""

_BATCH = 2**16
_ORDINARY = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"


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


@dataclass(frozen=True, eq=False)
class Rows:
    """Many rows, with their cells end to end: an object for each would outweigh a long table."""

    cells: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray

    @classmethod
    def join(cls, batches: list[Batch]) -> "Rows":
        """The batches end to end. The list is emptied as it goes, so no cell is held twice."""
        widths, lines = (np.concatenate([batch[part] for batch in batches]) for part in (1, 2))
        ends = np.cumsum(widths, dtype=np.int64)
        cells = np.empty(stop := int(widths.sum()), TEXT)
        while batches:
            own = batches.pop()[0]
            cells[stop - len(own) : stop] = own
            stop -= len(own)
        return cls(cells, ends - widths, widths, lines)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        start = self.starts[index]
        return Row(int(self.lines[index]), self.cells[start : start + self.widths[index]])

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def take(self, which: slice | np.ndarray) -> "Rows":
        if isinstance(which, np.ndarray) and which.all():
            return self
        return Rows(self.cells, self.starts[which], self.widths[which], self.lines[which])

    def grid(self, width: int) -> np.ndarray:
        """The rows cut or padded to one width. That needs no copy if they have it and adjoin."""
        first, size = self.starts[0], len(self) * width
        if (self.widths == width).all() and self.starts[-1] + width - first == size:
            return self.cells[first : first + size].reshape(-1, width)
        grid = np.full((len(self), width), "", self.cells.dtype)
        step = max(_BATCH // width, 1)
        for start in range(0, len(self), step):
            part = slice(start, start + step)
            present = np.arange(width) < self.widths[part, None]
            grid[part][present] = self.cells[(self.starts[part, None] + np.arange(width))[present]]
        return grid

    def find_empty(self) -> np.ndarray:
        empty = self.widths == 0
        # Only a row that has no letter or digit at either end is worth a closer look.
        doubtful = np.flatnonzero(~empty)
        for offset in (np.zeros_like(self.widths), self.widths - 1):
            positions = self.starts[doubtful] + offset[doubtful]
            doubtful = doubtful[self._test(positions, _is_strange)]
        empty[doubtful] = [self[index].is_empty for index in doubtful.tolist()]
        return empty

    def find_comments(self) -> np.ndarray:
        """This and ``find_repeats`` need every row to have a cell."""
        found = self._test(self.starts, lambda text: np.strings.find(text, "#") >= 0)
        found[found] = [row.is_comment for row in self.take(found)]
        return found

    def find_repeats(self, row: Row) -> np.ndarray:
        found = self._test(self.starts + self.widths - 1, lambda text: text == str(row.cells[-1]))
        found[found] = [each.repeats(row) for each in self.take(found)]
        return found

    def _test(self, positions: np.ndarray, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        found = np.empty(len(positions), bool)
        for start in range(0, len(positions), _BATCH):
            part = slice(start, start + _BATCH)
            found[part] = test(self.cells[positions[part]].astype(TEXT, copy=False))
        return found


def _is_strange(text: np.ndarray) -> np.ndarray:
    return np.strings.str_len(np.strings.strip(text, _ORDINARY)) == np.strings.str_len(text)
