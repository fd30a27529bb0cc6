"""What counts as an even step between times, given that months and weekends vary."""

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.inputs.dimensions import holds_dates, names_time

LONGEST_STEP = 1.5
"""In typical steps. A longer one is a gap."""
_LONGEST_HOLIDAY = 2
_LONGEST_GAP = 1e6  # In typical steps. With more, a filter would lose its digits.


def as_numbers(index: pd.Index) -> np.ndarray:
    """The labels as numbers that keep their order exactly."""
    if index.dtype.kind in "iuf":
        return index.to_numpy(float if index.dtype.kind == "f" else np.int64)
    if index.dtype.kind in "mM":
        return index.asi8
    labels = index.to_numpy()
    return (labels - labels[0]).astype("m8[us]").astype(np.int64)


def is_regular(steps: np.ndarray) -> bool:
    """Whether most steps are about the same length."""
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.15 * usual) >= 0.6)


def gaps(times: pd.Index, steps: np.ndarray) -> np.ndarray:
    """Which steps between sorted, distinct times skip an observation."""
    long = steps > LONGEST_STEP * np.median(steps)
    if not isinstance(times, pd.DatetimeIndex) or (times.day_of_week >= 5).any():
        return long
    days = times.tz_localize(None).to_numpy().astype("M8[D]")
    working_days = np.busday_count(days[:-1], days[1:])
    if np.median(working_days) > 1:
        return long
    # Working days: nights, weekends and public holidays are the series' ordinary rhythm.
    return long & ((working_days > 1 + _LONGEST_HOLIDAY) | (days[:-1] == days[1:]))


def read_clock(times: xr.Variable | None, dim: str) -> np.ndarray | None:
    """Each row's time since the first, in typical steps, or None if the rows count as even.

    In a regular series all that counts is its gaps. Positions that are no times do not count.
    """
    if times is None or not (
        holds_dates(times)
        or times.dtype.kind == "m"
        or (times.dtype.kind in "iuf" and names_time(dim))
    ):
        return None
    index = times.to_index()
    steps = np.diff(as_numbers(index)).astype(float)
    if np.count_nonzero(forward := steps > 0) < 2 or not np.isfinite(steps).all():
        return None
    lengths, ahead = np.ones(steps.size), steps[forward]
    if (steps >= 0).all() and not is_regular(ahead):
        # The mean, so that a row is worth a step, but for the outages.
        lengths = steps / np.minimum(steps, 4 * np.median(ahead)).mean()
    else:
        distinct = index[np.append(True, forward)]
        lengths[forward] = np.where(gaps(distinct, ahead), ahead / np.median(ahead), 1)
    return (
        np.append(0, np.minimum(lengths, _LONGEST_GAP).cumsum()) if (lengths != 1).any() else None
    )


def is_even(times: pd.DatetimeIndex) -> bool:
    """Whether dates, in any order, are a regular series with few gaps."""
    times = times.dropna().unique().sort_values()
    steps = np.diff(times.asi8)
    if steps.size < 2:
        return False
    skipped = steps[gaps(times, steps)].sum()
    return is_regular(steps) and skipped <= 0.25 * steps.sum()
