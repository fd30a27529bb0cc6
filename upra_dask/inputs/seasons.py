"""Where each time falls in a seasonal cycle."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real

import cftime
import numpy as np
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.dimensions import holds_dates
from upra_dask.inputs.source import Source

_DAYS = {"day": 1, "week": 7, "year": 365.25}
_DAY = 86_400


def season_phase(source: Source, season: str | float | Sequence[str | float]) -> np.ndarray:
    """The position in [0, 1) within the cycle of each time, in analysis order.

    ``season`` is "year", "week" or "day", in the labels' local time, or a period in steps. A list
    of them gives an array of cycles by times.
    """
    if not isinstance(season, list | tuple):
        return _phase(source, season)
    if not season:
        raise InputError("season is an empty list; name a cycle, or leave season out")
    return np.stack([_phase(source, each) for each in season])


def named_cycles(source: Source) -> dict[str, np.ndarray]:
    """The phases of each of "day", "week" and "year" that the time labels allow as a season."""
    cycles = {}
    for name in _DAYS:
        with suppress(InputError):
            cycles[name] = _phase(source, name)
    return cycles


def _phase(source: Source, season: object) -> np.ndarray:
    if isinstance(season, str) and season in _DAYS:
        cycles = _cycles(source, season)
    elif isinstance(season, Real) and 1 < float(season) < math.inf:
        cycles = np.arange(source.n) / float(season)
    else:
        raise InputError(
            'season must be "year", "week", "day", a period of more than 1 step, or a list of '
            f'these; or else "auto" or None; not {season!r}'
        )
    steps = np.diff(np.unique(cycles))
    step = float(np.median(steps)) if steps.size else 0.0
    if isinstance(season, str) and step > 0.9:
        raise InputError(
            f"season={season!r} needs several observations a {season}, but they are "
            f"{step:.3g} {season}s apart; use a longer season, or none"
        )
    # The last observation covers a step too. Half another allows for months of unequal length.
    if np.ptp(cycles) + 1.5 * step < 2:
        raise InputError(
            f"season={season!r} needs at least two whole cycles, but the data spans "
            f"{np.ptp(cycles) + step:.3g}; use a shorter season, or none"
        )
    # Rounding makes the same moment of each cycle the same number.
    return np.round(cycles % 1, 8) % 1


def _cycles(source: Source, season: str) -> np.ndarray:
    """Each time as a number of cycles, whole at the start of one."""
    times = source.times
    if times is not None and holds_dates(times):
        return _calendar_cycles(times, season)
    if times is not None and times.dtype.kind == "m" and season != "year":
        return times.values / np.timedelta64(1, "D") / _DAYS[season]
    if times is not None and season == "year" and _are_years(times):
        return times.values.astype(float)
    needs = "dates or decimal years" if season == "year" else "dates"
    found = "has no labels" if times is None else f"is labelled {times.values[0]}, ..."
    raise InputError(
        f"season={season!r} needs {needs} along {source.dim!r}, which {found}; "
        "give the period as a number of steps, such as season=12"
    )


def _are_years(times: xr.Variable) -> bool:
    if times.dtype.kind not in "iuf" or " since " in str(times.attrs.get("units")):
        return False
    return bool(times.values.min() >= 1000 and times.values.max() < 3000)


def _calendar_cycles(times: xr.Variable, season: str) -> np.ndarray:
    index = times.to_index()
    year, month, day, hour, minute, second, microsecond = (
        np.asarray(getattr(index, part), np.int64)
        for part in ("year", "month", "day", "hour", "minute", "second", "microsecond")
    )
    clock = (3600 * hour + 60 * minute + second + microsecond / 1e6) / _DAY
    if isinstance(index, xr.CFTimeIndex):
        days = np.array([date.toordinal() for date in index])
        length = np.array([_days_in_year(date) for date in index])
        day_of_year = np.array([date.dayofyr for date in index]) - 1
    else:
        # Counted from a Monday, as cftime's day numbers are.
        days = index.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64) + 3
        length = 365 + index.is_leap_year
        day_of_year = index.day_of_year.to_numpy() - 1
    if season != "year":
        return (days - days.min() // 7 * 7 + clock) / _DAYS[season]
    year = year - year.min()
    months = 12 * year + month - 1
    if _are_monthly(months, days):
        return months / 12
    # A leap day shares the phase of 28 February, so that each date has one phase in every year.
    day_of_year -= (length == 366) & ((month > 2) | ((month == 2) & (day == 29)))
    return year + (day_of_year + clock) / np.minimum(length, 365)


def _days_in_year(date: cftime.datetime) -> int:
    return date.replace(month=12, day=30).dayofyr + (date.calendar != "360_day")


def _are_monthly(months: np.ndarray, days: np.ndarray) -> bool:
    """Whether there is one day to a month, whichever day of it that is."""
    return np.unique(months).size == np.unique(days).size > 1
