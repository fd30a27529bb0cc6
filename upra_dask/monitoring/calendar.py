"""Time labels as a monitor needs them: the same for a row, whatever rows come with it."""

import datetime
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs import Source

_DAY = 86_400
_DAYS = {"day": 1, "week": 7}


def times_of(source: Source) -> pd.Index | None:
    """The labels, if they can say which rows are new."""
    if source.times is None:
        return None
    index = source.times.to_index()
    ordered = isinstance(index, xr.CFTimeIndex) or index.dtype.kind in "iufmM"
    return index.rename(None) if ordered and index.is_monotonic_increasing else None


def describe(times: pd.Index | None) -> str:
    """Labels with the same description can be compared."""
    if times is None:
        return "no dates"
    if isinstance(times, xr.CFTimeIndex):
        return f"dates of the {times.calendar} calendar"
    if times.dtype.kind == "M":
        return "dates with a time zone" if times.tz else "dates without a time zone"
    return "durations" if times.dtype.kind == "m" else "numbers for labels"


def shown(label: object) -> str:
    return str(label).removesuffix(" 00:00:00")


def steps_between(times: pd.Index) -> np.ndarray:
    if times.dtype.kind in "iuf":
        return np.diff(times.to_numpy()).astype(float)
    labels = times.tz_convert(None) if getattr(times, "tz", None) else times
    steps = np.diff(labels.to_numpy())
    return (steps if steps.dtype.kind == "m" else steps.astype("m8[us]")) / np.timedelta64(1, "s")


def usual_step(times: pd.Index | None) -> float:
    steps = np.zeros(0) if times is None else steps_between(times)
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


def phases(cycles: Sequence[str | float], rows: range, times: pd.Index | None) -> np.ndarray:
    """By cycle and row, from 0 to 1. A number is a period in rows."""
    turns = [_turns(times, c) if isinstance(c, str) else np.array(rows) / c for c in cycles]
    return np.reshape(turns, (len(cycles), len(rows))) % 1


def _turns(times: Any, cycle: str) -> np.ndarray:
    if times.dtype.kind in "iuf":  # Decimal years.
        return times.to_numpy(float)
    if times.dtype.kind == "m":
        return times.to_numpy() / np.timedelta64(_DAYS[cycle], "D")
    clock = np.asarray(3600.0 * times.hour + 60 * times.minute + times.second) / _DAY
    is_cf = isinstance(times, xr.CFTimeIndex)
    if cycle == "day":
        return clock
    if cycle == "week":
        weekday = times.dayofweek if is_cf else times.day_of_week
        return (np.asarray(weekday) + clock) / 7
    if is_cf:
        short = times.calendar == "360_day"
        length = np.array([t.replace(month=12, day=30).dayofyr + (not short) for t in times])
        return (times.dayofyear - 1 + clock) / length
    return (np.asarray(times.day_of_year) - 1 + clock) / (365 + times.is_leap_year)


def parse_baseline(baseline: Any, times: pd.Index | None) -> Any:
    """A count of rows as an int, or else a label that can be compared with the times."""
    if baseline is None:
        return None
    if isinstance(baseline, Integral) and not isinstance(baseline, bool):
        return int(baseline)
    if times is None:
        raise InputError(
            f"baseline={baseline!r} is not a whole number of rows, and the rows have no dates; "
            "give a number, such as 500"
        )
    try:
        return _as_label(baseline, times)
    except (ValueError, TypeError):
        raise InputError(
            f"baseline={baseline!r} is neither a whole number of rows nor a time like the data's; "
            f"give one such as {shown(times[len(times) // 2])!r}"
        ) from None


def _as_label(label: Any, times: pd.Index) -> Any:
    if isinstance(label, bool) or pd.isna(label):
        raise ValueError(label)
    if times.dtype.kind in "iuf":
        return float(label)
    if isinstance(label, Real) and not isinstance(label, np.timedelta64):
        raise ValueError(label)
    if times.dtype.kind == "m":
        return pd.Timedelta(label)
    if isinstance(times, xr.CFTimeIndex):
        text = label.isoformat() if isinstance(label, datetime.date | cftime.datetime) else label
        return xr.date_range(str(text), periods=1, calendar=times.calendar, use_cftime=True)[0]
    stamp = pd.Timestamp(label)
    if stamp.tz and not times.tz:
        raise ValueError(label)
    return stamp.tz_convert(times.tz) if stamp.tz else stamp.tz_localize(times.tz)
