"""The changes in a result's maps as records, one for each change of a series, a piece at a time."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import dask.array as da
import numpy as np

from upra_dask.results.contents import Contents
from upra_dask.results.store.blocks import stream

PIECE_ROWS = 2**16
"""The most records in a piece."""

_BUCKET_ROWS = 2**19


def is_lazy(contents: Contents) -> bool:
    return any(variable.chunks for variable in contents.dataset.data_vars.variables.values())


def record_type(contents: Contents, fields: Sequence[str]) -> np.dtype:
    """The number of the change, the flat index of the series, and these maps' values there."""
    maps = [(name, contents.variable(name).dtype) for name in fields]
    return np.dtype([("change", np.int64), ("series", np.int64), *maps])


def read_records(
    contents: Contents, fields: Sequence[str], change: int | None = None
) -> Iterator[np.ndarray]:
    """The records of every change, or of one, in the order in which the maps' blocks lie."""
    changes = slice(None) if change is None else slice(change, change + 1)
    marks = "change_point" if contents.is_each else "changed"
    names = list(dict.fromkeys([marks, *fields]))
    arrays = [contents.variable(name).data[changes] for name in names]
    for corner, blocks in _blocks(arrays):
        maps = dict(zip(names, blocks, strict=True))
        found = np.nonzero(maps[marks] >= 0 if contents.is_each else maps[marks])
        slot, *position = (along + start for along, start in zip(found, corner, strict=True))
        records = np.empty(len(slot), record_type(contents, fields))
        records["change"] = slot + (change or 0)
        records["series"] = np.ravel_multi_index(position, contents.shape) if position else 0
        for name in fields:
            records[name] = maps[name][found]
        if contents.attrs["kernel"] == "covariance":  # The maps hold each pair both ways round.
            first, second = np.divmod(records["series"], math.isqrt(math.prod(contents.shape)))
            records = records[first <= second]
        yield records


def _blocks(arrays: list) -> Iterator[tuple[list[int], list[np.ndarray]]]:
    """Each block's first position, and the values of all the arrays in it."""
    if not arrays[0].size:
        return
    lazy = [array for array in arrays if isinstance(array, da.Array)]
    if not lazy:
        for slot in range(len(arrays[0])):
            yield [slot] + [0] * (arrays[0].ndim - 1), [a[slot : slot + 1] for a in arrays]
        return
    chunks = lazy[0].chunks
    alike = [
        array.rechunk(chunks, method="tasks")
        if isinstance(array, da.Array)
        else da.from_array(array, chunks, name=False)
        for array in arrays
    ]
    for region, blocks in stream(alike):
        yield [span.start for span in region], blocks


def sorted_records(contents: Contents, fields: Sequence[str]) -> Iterator[np.ndarray]:
    """Pieces in the order of the table, whatever the chunks. There is at least one."""
    empty = True
    for records in _buckets(contents, fields):
        records = records[np.argsort(_rank(contents, records))]
        for start in range(0, len(records), PIECE_ROWS):
            empty = False
            yield records[start : start + PIECE_ROWS]
    if empty:
        yield np.empty(0, record_type(contents, fields))


def _rank(contents: Contents, records: np.ndarray) -> np.ndarray:
    """Shared changes go change by change, and each series' own go series by series."""
    if contents.is_each:
        return records["series"] * contents.n_changes + records["change"]
    return records["change"] * math.prod(contents.shape) + records["series"]


def _buckets(contents: Contents, fields: Sequence[str]) -> Iterator[np.ndarray]:
    """Records in ascending ranges of rank. Those of lazy maps wait in files: a bucket sort."""
    dtype = record_type(contents, fields)
    if not is_lazy(contents):
        yield np.concatenate([np.empty(0, dtype), *read_records(contents, fields)])
        return
    with tempfile.TemporaryDirectory(prefix="upra-table-") as folder:
        for records in read_records(contents, fields):
            buckets = _rank(contents, records) // _BUCKET_ROWS
            order = np.argsort(buckets)
            numbers, starts = np.unique(buckets[order], return_index=True)
            for number, part in zip(numbers, np.split(records[order], starts)[1:], strict=True):
                with Path(folder, str(number)).open("ab") as file:
                    file.write(part.tobytes())
        for path in sorted(Path(folder).iterdir(), key=lambda path: int(path.name)):
            yield np.fromfile(path, dtype)
