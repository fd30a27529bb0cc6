"""Which rows of a source are the baseline, and which are new."""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs import Source
from upra_dask.monitoring.calendar import describe, shown, steps_between
from upra_dask.stats.watching.baseline import FEWEST_READINGS


def take_rows(source: Source, start: int, stop: int) -> Source:
    """Some rows, in analysis order. Only their chunks will be read."""
    rows: Any = slice(start, stop) if source.order is None else source.order[start:stop]
    order = None
    if source.order is not None:
        low, high = int(rows.min()), int(rows.max()) + 1
        if high - low == len(rows):  # They lie together, and each task can sort its own.
            rows, order = slice(low, high), rows - low
    times = None if source.times is None else source.times[start:stop]
    return replace(source, values=source.values[rows], times=times, order=order, row_labels={})


def in_order(source: Source) -> np.ndarray | da.Array:
    if source.order is None:
        return source.values
    backwards = (np.diff(source.order) == -1).all()
    return source.values[::-1] if backwards else source.values[source.order]


def starts_a_chunk(source: Source, row: int) -> bool:
    """Whether the rows before this one would have to be read for their own sake."""
    if not isinstance(source.values, da.Array) or source.order is not None:
        return False
    return row in np.cumsum(source.values.chunks[0])[:-1]


def count_baseline(baseline: Any, n: int, times: pd.Index | None) -> int:
    """``baseline`` is None, a count or a label, as `parse_baseline` gives it."""
    rows = n if baseline is None else baseline
    if not isinstance(rows, int):
        assert times is not None
        rows = int((times < baseline).sum())
        steps = steps_between(times.append(pd.Index([baseline]))) if rows == n else np.zeros(1)
        if steps[-1] > 1.5 * steps[:-1].max(initial=0):
            raise InputError(
                f"the baseline is to end at {shown(baseline)}, but the data ends at "
                f"{shown(times[-1])}; call again once all of it is there, or end it sooner"
            )
    if rows > n:
        numbered = times is not None and times.dtype.kind in "iuf"
        raise InputError(
            f"baseline={rows} is more than the {n:,} rows that there are; call again once all of "
            "it is there, or use fewer" + f", or write {rows}.0 if it is a time label" * numbered
        )
    if rows < FEWEST_READINGS:
        raise InputError(
            f"the baseline has {rows} row{'s' * (rows != 1)}, and needs at least "
            f"{FEWEST_READINGS}; give a longer one, ideally of some hundreds"
        )
    return rows


def require_same_labelling(times: pd.Index | None, recent: pd.Index | None) -> None:
    if describe(times) != describe(recent):
        raise InputError(
            f"the monitor's rows have {describe(recent)}, and these have {describe(times)}; "
            f"label them as before, or start a new state"
        )


def first_new_row(n: int, times: pd.Index | None, seen: int, recent: pd.Index | None) -> int:
    """``recent`` has the last of the times that have been seen."""
    if times is None or recent is None:
        if n < seen:
            raise InputError(
                f"the data has {n:,} rows, and the monitor has seen {seen:,}; rows without dates "
                "are known by their position, so give all of them, with the new ones at the end"
            )
        return seen
    last = recent[-1]
    first = int((times <= last).sum())
    if first and times[0] < last:  # More rows may have come with the last label.
        first = min(first, int((times < last).sum() + (recent == last).sum()))
    old = times[:first]
    checked = old if len(recent) == seen else old[old > recent[0]]
    late = checked[~checked.isin(recent)]
    if late.size or first > seen:
        which = f"the row at {shown(late[0])}" if late.size else "an earlier row"
        raise InputError(
            f"{which} has come out of order, since the monitor is already at {shown(last)}, and "
            f"alerts are never revised; leave it out, or start a new state"
        )
    return first
