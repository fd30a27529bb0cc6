"""What counts as an even step between times, given that months and weekends vary."""

import numpy as np
import pandas as pd

_LONGEST_HOLIDAY = 2


def is_regular(steps: np.ndarray) -> bool:
    """Whether most steps are about the same length."""
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.15 * usual) >= 0.6)


def gaps(times: pd.Index, steps: np.ndarray) -> np.ndarray:
    """Which steps between sorted, distinct times skip an observation."""
    long = steps > 1.5 * np.median(steps)
    if not isinstance(times, pd.DatetimeIndex) or (times.day_of_week >= 5).any():
        return long
    days = times.tz_localize(None).to_numpy().astype("M8[D]")
    working_days = np.busday_count(days[:-1], days[1:])
    if np.median(working_days) > 1:
        return long
    # Working days: nights, weekends and public holidays are the series' ordinary rhythm.
    return long & ((working_days > 1 + _LONGEST_HOLIDAY) | (days[:-1] == days[1:]))


def is_even(times: pd.DatetimeIndex) -> bool:
    """Whether dates, in any order, are a regular series with few gaps."""
    times = times.dropna().unique().sort_values()
    steps = np.diff(times.asi8)
    if steps.size < 2:
        return False
    skipped = steps[gaps(times, steps)].sum()
    return is_regular(steps) and skipped <= 0.25 * steps.sum()
