"""A monitor's records of its series: a file for each block of the pass that wrote them.

A later pass may cut its blocks elsewhere, since its source may be chunked otherwise.
"""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import product

import numpy as np

from upra_dask.errors import InputError
from upra_dask.graph.planning.grid import Box
from upra_dask.graph.storage.folders import Folder
from upra_dask.stats.watching.records import SERIES, Watched

_WORD = np.dtype("<u4")
_CHECK = 8  # Bytes of checksum, at the start.


def record_bytes(columns: int) -> int:
    return SERIES.itemsize + 4 * columns


@dataclass(frozen=True)
class SeriesFiles:
    folder: Folder
    edges: list[list[int]]
    """Of the blocks, along each axis."""
    columns: int
    """Of the design."""

    def box_of(self, ids: np.ndarray) -> Box:
        """That of a block, from its flat positions."""
        corners = np.unravel_index(ids[[0, -1]], [edges[-1] for edges in self.edges])
        return tuple(slice(int(first), int(last) + 1) for first, last in corners)

    def allocate(self, box: Box) -> tuple[bytearray, Watched]:
        """The content of a file, and the records as views of it."""
        content = bytearray(_CHECK + math.prod(_shape(box)) * record_bytes(self.columns))
        return content, self._views(content, box)

    def write(self, box: Box, content: bytearray) -> None:
        content[:_CHECK] = _checksum(content)
        self.folder.write(_name(box), content)

    def read_into(self, watched: Watched, box: Box) -> None:
        spans = [
            range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
            for edges, part in zip(self.edges, box, strict=True)
        ]
        for block in product(*spans):
            stored = tuple(slice(*e[i : i + 2]) for e, i in zip(self.edges, block, strict=True))
            for target, source in zip(watched, self._read(stored), strict=True):
                _overlap(target, box, stored)[...] = _overlap(source, stored, box)

    def _read(self, box: Box) -> Watched:
        content = self.folder.read(_name(box)) or b""
        size = _CHECK + math.prod(_shape(box)) * record_bytes(self.columns)
        if len(content) != size or content[:_CHECK] != _checksum(content):
            raise InputError(
                f"the monitor's state is damaged: {_name(box)} in {self.folder} is missing or "
                "altered; restore the state from a copy, or start a new one"
            )
        return self._views(content, box)

    def _views(self, content: bytes | bytearray, box: Box) -> Watched:
        count = math.prod(_shape(box))
        series = np.frombuffer(content, SERIES, count, _CHECK)
        weights = np.frombuffer(content, "<f4", count * self.columns, _CHECK + series.nbytes)
        return Watched(series, weights.reshape(count, self.columns))


def _shape(box: Box) -> list[int]:
    return [part.stop - part.start for part in box]


def _name(box: Box) -> str:
    return "series-" + "-".join(str(part.start) for part in box)


def _checksum(content: bytes | bytearray) -> bytes:
    """A sum of words: a CRC would take longer than a row's analysis. Zeroed files fail it too."""
    total = np.frombuffer(content, _WORD, offset=_CHECK).sum(dtype=np.uint64)
    return (int(total) + 1).to_bytes(_CHECK, "little")


def _overlap(records: np.ndarray, own: Box, other: Box) -> np.ndarray:
    """The records of one box that lie in another, as words, which are copied fastest."""
    words = records.view(_WORD).reshape(*_shape(own), records.nbytes // len(records) // 4)
    within = (
        slice(max(b.start - a.start, 0), min(a.stop, b.stop) - a.start)
        for a, b in zip(own, other, strict=True)
    )
    return words[*within]
