"""The table of segments: the stretches between changes, within each run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.results.contents import Contents, give_way
from upra_dask.results.labels import take
from upra_dask.results.records import PIECE_ROWS
from upra_dask.results.table import label_columns

_PIECE_BYTES = 2**25


def require_segments(contents: Contents) -> None:
    if "run_start" not in contents:
        raise InputError(
            "this result was saved by an earlier release, which kept no levels; run the analysis "
            "again"
        )


def segment_edges(run_starts: np.ndarray, points: np.ndarray, n: int) -> np.ndarray:
    """Where the segments start, along the first axis, and then n. Those left over are empty."""
    ends = np.append(run_starts, n).reshape(-1, *[1] * (points.ndim - 1))
    ends = np.broadcast_to(ends, (len(ends), *points.shape[1:]))
    return np.sort(np.concatenate([ends, np.where(points < 0, n, points)]), axis=0)


def shared_segments(contents: Contents) -> pd.DataFrame:
    require_segments(contents)
    edges = segment_edges(contents["run_start"], contents["change_point"], contents.n)
    kept = np.flatnonzero(np.diff(edges))
    columns = _ends(contents, edges[kept], edges[kept + 1])
    columns |= {"count": np.diff(edges)[kept], "level": contents["mean_level"][kept]}
    return pd.DataFrame(columns, index=pd.RangeIndex(kept.size, name="segment"))


def series_segments(contents: Contents) -> pd.DataFrame:
    pieces = []
    for series, own in segment_pieces(contents):
        labels = label_columns(contents, series)
        ours = {"segment": own["segment"], **_ends(contents, own["start"], own["stop"])}
        ours |= {"count": own["count"], "level": own["level"]}
        renamed = give_way(list(ours), set(labels))
        pieces.append(pd.DataFrame(labels | {renamed.get(k, k): v for k, v in ours.items()}))
    return pd.concat(pieces, ignore_index=True)


def segment_pieces(contents: Contents) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Each segment of each series that has values there, in pieces, after the series' indices."""
    require_segments(contents)
    names = ["segment_level", "segment_count", *["change_point"] * contents.is_each]
    depth, width = contents.dataset.sizes[contents.name("segment")], math.prod(contents.shape[1:])
    step = max(min(PIECE_ROWS * 4, _PIECE_BYTES // (8 * depth)) // width, 1)
    for first in range(0, contents.shape[0] if contents.dims else 1, step):
        chosen = {dim: slice(first, first + step) for dim in contents.dims[:1]}
        maps = contents.dataset[list(map(contents.name, names))].isel(chosen).compute()
        levels, counts, *own = (
            maps[contents.name(name)].values.reshape(len(maps[contents.name(name)]), -1)
            for name in names
        )
        points = own[0] if own else contents["change_point"][:, None]
        edges = segment_edges(contents["run_start"], points, contents.n)
        edges = np.broadcast_to(edges, (depth + 1, counts.shape[1]))
        series, slot = np.nonzero(counts.T)
        columns = {
            "segment": np.arange(series.size) - np.searchsorted(series, series),
            "start": edges[slot, series],
            "stop": edges[slot + 1, series],
            "count": counts[slot, series],
            "level": levels[slot, series],
        }
        yield series + first * width, columns


def _ends(contents: Contents, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
    """The segment is ``X[start:stop]``, and its labels are those of its first and last rows."""
    columns: dict[str, Any] = {"start": starts, "stop": stops}
    if (times := contents.times) is not None:
        columns |= {
            "time_start": take(times, starts).array,
            "time_end": take(times, stops - 1).array,
        }
    if (runs := contents.runs) is not None:
        columns["run"] = take(runs, starts).array
    return columns
