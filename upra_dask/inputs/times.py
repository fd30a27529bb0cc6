"""Putting the rows in time order, and naming repeats and gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.dates import parse_dates
from upra_dask.inputs.dimensions import holds_dates, names_time
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.spacing import as_numbers, gaps, is_regular

# In irregular times, a step this many times the median is long enough to hide a change.
_LONG_STEP = 10


def in_time_order(source: Source, request: Request) -> Source:
    if source.times is None:
        return source
    times = source.times
    index = times.to_index()
    if not (holds_dates(times) or times.dtype.kind in "iufm"):
        return replace(source, times=times)
    if (unlabelled := np.flatnonzero(pd.isna(index))).size:
        raise InputError(
            f"{unlabelled.size} of the {source.dim!r} labels are missing, the first at position "
            f"{unlabelled[0]}; drop those observations or label them"
        )
    is_time = times.dtype.kind not in "iuf" or names_time(source.dim)
    positions = as_numbers(index)
    if (order := _order_within_runs(source, positions, request)) is not None:
        unmoved = (np.diff(order) == 1).all()
        return replace(source, times=times[order], order=None if unmoved else order)
    if not is_time and _restarts(positions):
        request.warnings.append(
            f"the {source.dim!r} labels start again partway, so the rows are analysed as stored; "
            "sort them first if that is not their order"
        )
        return replace(source, times=times)
    order = _order(positions, source.dim, request)
    if order is not None:
        times, index, positions = times[order], index[order], positions[order]
    _name_repeats(index, source.dim, request)
    if is_time:
        _name_gaps(index.unique(), np.unique(positions), source.dim, request)
    return replace(source, times=times, order=order)


def with_dates(source: Source, request: Request) -> Source:
    """The source with its times as dates, where they are periods or text that spells dates."""
    if (times := source.times) is None:
        return source
    index = times.to_index()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif pd.api.types.infer_dtype(index) in ("string", "bytes", "date"):
        text = np.asarray(index).astype(str)
        dates = parse_dates(text, str(times.dims[0]), request)
        index = index if dates is None or dates.hasnans else dates
    else:
        return source
    return replace(source, times=xr.Variable(times.dims, index, times.attrs))


def _order_within_runs(
    source: Source, positions: np.ndarray, request: Request
) -> np.ndarray | None:
    """The order, if the labels start again in each run of ``by``: sorting would mix the runs."""
    if request.by not in source.row_labels:
        return None
    codes, _ = pd.factorize(source.row_labels[request.by].compute().to_index())
    spans = pd.Series(positions).groupby(codes).agg(["min", "max"]).sort_values("min").to_numpy()
    if (np.diff(codes) < 0).any() or (spans[1:, 0] > spans[:-1, 1]).all():
        return None
    order = np.lexsort((positions, codes))
    if (np.diff(order) != 1).any():
        request.warnings.append(
            f"{source.dim!r} is not sorted within each {request.by!r}; the rows are analysed in "
            "sorted order, and positions count in it"
        )
    return order


def _restarts(positions: np.ndarray) -> bool:
    """Whether labels rise in runs, as hours of the day or positions on chromosomes do."""
    falls = int(np.count_nonzero(np.diff(positions) < 0))
    return 0 < falls <= positions.size // 4


def _order(positions: np.ndarray, dim: str, request: Request) -> np.ndarray | None:
    steps = np.diff(positions)
    if (steps >= 0).all():
        return None
    if (steps <= 0).all():
        request.notes.append(f"{dim!r} runs newest first; positions count from the oldest")
        return np.arange(positions.size)[::-1].copy()
    request.warnings.append(
        f"{dim!r} is not sorted; the rows are analysed in sorted order, and positions count in it"
    )
    return np.argsort(positions, kind="stable")


def _name_repeats(index: pd.Index, dim: str, request: Request) -> None:
    if (repeats := index[index.duplicated()]).size:
        request.warnings.append(
            f"{dim!r} has {repeats.size:,} duplicated label{'s' * (repeats.size > 1)}, the first "
            f"{_shown(repeats[0])}; each row counts as an observation, so drop or average repeats, "
            "or give each series its own column"
        )


def _name_gaps(index: pd.Index, positions: np.ndarray, dim: str, request: Request) -> None:
    steps = np.diff(positions)
    if steps.size < 2:
        return
    long = gaps(index, steps)
    if not is_regular(steps):
        request.notes.append(f"{dim!r} has irregular steps; locations count rows")
        long &= steps > _LONG_STEP * np.median(steps)
    if count := int(long.sum()):
        worst = int(np.argmax(steps * long))
        request.warnings.append(
            f"{dim!r} has {count:,} gap{'s' * (count > 1)}, the longest from "
            f"{_shown(index[worst])} to {_shown(index[worst + 1])}, in which "
            "drift and a change are hard to tell apart"
        )


def _shown(label: object) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")
