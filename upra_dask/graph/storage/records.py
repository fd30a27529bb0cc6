"""What each finished task of a pass leaves: ``TASK.npz``, with its summary, maps and memo.

Maps that are too large to hold are written as they come, under ``maps/``. Each *part* is some
series, and is cut into *bands* of rows, so that a few rows of all series can be read back alone.
"""

import uuid
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from upra_dask.graph.planning.plan import MAP_PART_BYTES
from upra_dask.graph.storage.archives import Arrays
from upra_dask.graph.storage.folders import Folder
from upra_dask.graph.storage.summaries import flatten, rebuild
from upra_dask.stats.passes import S

_OWNER, _MAPS, _MEMO = "_checkpoint", "maps", "_memo."
_PARTS_NAME, _PARTS_LAYOUT, _CHECKSUM = "_parts_name", "_parts_layout", "_checksum"


def band_rows(row_bytes: int) -> int:
    """How many rows of a block's maps are read at once."""
    return max(MAP_PART_BYTES // row_bytes, 1)


class HeldMaps:
    """A block's maps, in memory."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.values = np.full(shape, np.nan)

    def write(self, slots: np.ndarray, values: np.ndarray | float) -> None:
        self.values[:, :, slots] = values

    def finish(self) -> Arrays:
        return {_MAPS: self.values}


class SpilledMaps:
    """A block's maps, written out whenever a part's worth has gathered."""

    def __init__(self, shape: tuple[int, int, int], folder: Folder, task: str, band: int) -> None:
        self._shape, self._folder, self._band = shape, folder, band
        # Another attempt at the task may cut its parts elsewhere, so they must never mix.
        self._name, self._parts = f"{task}.{uuid.uuid4().hex[:12]}", 0
        room = max(MAP_PART_BYTES // (8 * shape[0] * shape[1]), 1)
        self._slots, self._values = np.empty(room, np.int64), np.empty((*shape[:2], room))
        self._used = 0

    def write(self, slots: np.ndarray, values: np.ndarray | float) -> None:
        values = np.broadcast_to(values, (*self._shape[:2], slots.size))
        while slots.size:
            count = min(slots.size, self._slots.size - self._used)
            free = slice(self._used, self._used + count)
            self._slots[free], self._values[:, :, free] = slots[:count], values[:, :, :count]
            slots, values, self._used = slots[count:], values[:, :, count:], free.stop
            if self._used == self._slots.size:
                self._flush()

    def finish(self) -> Arrays:
        if self._used:
            self._flush()
        layout = [*self._shape, self._band, self._parts]
        return {_PARTS_NAME: np.array(self._name), _PARTS_LAYOUT: np.array(layout)}

    def _flush(self) -> None:
        for first in range(0, self._shape[1], self._band):
            values = self._values[:, first : first + self._band, : self._used]
            part = {"slots": self._slots[: self._used], "values": np.ascontiguousarray(values)}
            self._folder.write_arrays(f"{self._name}.{self._parts}.{first}.npz", part)
        self._used, self._parts = 0, self._parts + 1


class Record(NamedTuple, Generic[S]):
    summary: S
    maps: np.ndarray | None
    memo: Arrays
    checksum: int | None
    """Of the values that the task read, if they could have changed."""


@dataclass(frozen=True)
class Records:
    folder: Folder
    owner: str
    """Each record repeats it, so that none is trusted on its name alone."""

    @property
    def parts(self) -> Folder:
        return self.folder / _MAPS

    def names(self) -> set[str]:
        return {name.removesuffix(".npz") for name in self.folder.sizes() if name.endswith(".npz")}

    def save(
        self,
        task: str,
        summary: Any,
        maps: HeldMaps | SpilledMaps | None,
        memo: Arrays,
        checksum: int | None = None,
    ) -> None:
        arrays = flatten(summary) | {_OWNER: np.array(self.owner)}
        arrays |= {_MEMO + name: values for name, values in memo.items()}
        arrays |= {} if checksum is None else {_CHECKSUM: np.array(checksum)}
        self.folder.write_arrays(f"{task}.npz", arrays | (maps.finish() if maps else {}))

    def load(self, task: str, blank: S, *, with_maps: bool) -> Record[S] | None:
        """None if anything is torn, or belongs to other work."""
        try:
            record, maps = self._read(task), None
            summary = rebuild(blank, lambda name: _find(record, name))
            if with_maps and (_MAPS in record or _PARTS_NAME in record):
                maps = self._maps(record, slice(None))
            elif _PARTS_NAME in record:
                _, rows, _, band, _ = record[_PARTS_LAYOUT]
                for first in range(0, rows, band):
                    self._maps(record, slice(first, first + band))
        except KeyError:
            return None
        checksum = int(record[_CHECKSUM]) if _CHECKSUM in record else None
        return Record(summary, maps, _memo(record), checksum)

    def load_memo(self, task: str) -> Arrays:
        try:
            return _memo(self._read(task))
        except KeyError:
            return {}

    def load_maps(self, task: str, rows: slice) -> np.ndarray | None:
        try:
            return self._maps(self._read(task), rows)
        except KeyError:
            return None

    def _read(self, task: str) -> Arrays:
        record = self.folder.read_arrays(f"{task}.npz") or {}
        if record[_OWNER] != self.owner:
            raise KeyError(task)
        return record

    def _maps(self, record: Arrays, rows: slice) -> np.ndarray:
        if _MAPS in record:
            return record[_MAPS][:, rows]
        layers, all_rows, series, band, parts = record[_PARTS_LAYOUT].tolist()
        start, stop, _ = rows.indices(all_rows)
        maps = np.full((layers, stop - start, series), np.nan)
        for first in range(start - start % band, stop, band):
            low, high = max(first, start), min(first + band, stop)
            for i in range(parts):
                part = self.parts.read_arrays(f"{record[_PARTS_NAME]}.{i}.{first}.npz") or {}
                values = part["values"][:, low - first : high - first]
                maps[:, low - start : high - start, part["slots"]] = values
        return maps


def _memo(record: Arrays) -> Arrays:
    return {name.removeprefix(_MEMO): x for name, x in record.items() if name.startswith(_MEMO)}


def _find(record: Arrays, name: str) -> np.ndarray:
    if name in record:
        return record[name]
    # Format 1 named an array by its own field alone, and left out a tuple's empty members.
    return np.zeros(0) if name.isdigit() else record[name.rpartition(".")[2]]
