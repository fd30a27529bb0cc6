"""Dates and times of day written as text or as numbers."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.inputs.spacing import is_even
from upra_dask.inputs.wording import flag

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TAIL = r"(?:[ T,_]+\d{1,2}(?:[:.h]?\d\d.*|\s*[ap]m)?|Z)?"
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?"
_FORMS = {
    "iso": rf"\d{{4}}([-/.])\d\d?\1\d\d?{_TAIL}|\d{{4}}[-/M]\d\d|\d{{8}}[T _]\d{{4,6}}Z?"
    r"|\d{4}年\d\d?月(?:\d\d?日)?.*",
    "numeric": rf"\d\d?([-/.]) ?\d\d?\1 ?(?:\d{{4}}|\d\d){_TAIL}",
    "month": r"\d\d?[-/]\d{4}",
    "quarter": r"\d{4}[- ]?Q[1-4]|Q[1-4][- /]?\d{4}",
    "week": r"\d{4}-?W\d\d",
    "named": rf"(?=.*\d\d)(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[- /]?)?{_MONTH}"
    r"(?:[- /,]*\d.*)?",
    "clock": _CLOCK,
}
_PATTERNS = {name: re.compile(form, re.IGNORECASE) for name, form in _FORMS.items()}
_BATCH = 2**18
_ORDERS = {"day first": "%d/%m/%Y", "month first": "%m/%d/%Y", "year first": "%y/%m/%d"}


def date_form(cell: str) -> str | None:
    """The way in which a cell spells a date or a time of day, if it does."""
    return next((name for name, form in _PATTERNS.items() if form.fullmatch(cell)), None)


def parse_dates(cells: Sequence[str] | np.ndarray, name: str, request: Request) -> pd.Index | None:
    """Dates, with NaT where a cell is none; or None if the cells are mostly not dates."""
    text = pd.Series(cells, dtype=object).str.replace(r"\s+", " ", regex=True).str.strip()
    filled = text[text != ""]
    if pattern := request.options.date_format:
        dates = _to_datetime(text, pattern)
        return dates if 2 * dates.notna().sum() > filled.size else None
    sample = filled.iloc[:: filled.size // 50 + 1].map(date_form)
    if 2 * sample.count() <= sample.size:
        return None
    form = sample.mode()[0]
    if form == "clock":
        return _across_midnight(time_of_day(text))
    # A spreadsheet converts the dates that it recognises and leaves the rest, so forms can mix.
    numeric = text.str.fullmatch(_PATTERNS["numeric"])
    return _numeric(text, numeric, name, request) if numeric.any() else _unambiguous(text, form)


def plain_iso_dates(cells: np.ndarray) -> pd.DatetimeIndex | None:
    """The dates, quickly, if every cell is an ISO 8601 date or time in one time zone."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?", str(cells[0])):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            first, *rest = (
                pd.to_datetime(cells[start : start + _BATCH].astype(object), format="ISO8601")
                for start in range(0, len(cells), _BATCH)
            )
    except (ValueError, TypeError, Warning):
        return None
    return first.append(rest) if all(part.tz == first.tz for part in rest) else None


def _unambiguous(text: pd.Series, form: str) -> pd.DatetimeIndex:
    match form:
        case "week":
            return _to_datetime(text.str.replace("-", "") + "-1", "%GW%V-%u")
        case "month":
            return _to_datetime(text.str.replace("-", "/"), "%m/%Y")
        case "quarter":
            text = text.str.replace(r"(?i)^(Q\d)\W?(\d{4})$", r"\2\1", regex=True)
            return _to_datetime(
                text.str.replace(r"(?i)\W?Q([1-4])$", _quarter, regex=True), "%Y-%m"
            )
        case "named":
            text = text.str.replace(r"(?i)^([a-z]+)\W(\d\d(?:\d\d)?)$", r"1 \1 \2", regex=True)
            dated = text.where(text.str.contains(r"\d{4}|\d\D+\d\d"), "")
            return _in_one_century(_to_datetime(dated, "mixed", dayfirst=True), text)
    text = text.str.replace(r"(?<=\d)[年月M](?=\d)", "-", regex=True).str.replace(
        "[月日]", "", regex=True
    )
    dates = _to_datetime(text.str.replace("_", " "), "ISO8601")
    if (dates.isna() & (text != "")).any():
        return _to_datetime(text.where(text.map(date_form).notna(), ""), "mixed")
    return dates


def _quarter(match: re.Match[str]) -> str:
    return f"-{3 * int(match[1]) - 2}"


def _numeric(text: pd.Series, numeric: pd.Series, name: str, request: Request) -> pd.DatetimeIndex:
    """Dates such as 01/02/2024, in the one order that the whole column supports."""
    options = _each_order(text, numeric)
    most = max(dates.notna().sum() for dates in options.values())
    options = {order: dates for order, dates in options.items() if dates.notna().sum() == most}
    even = {order: dates for order, dates in options.items() if is_even(dates)}
    usual = {order: dates for order, dates in options.items() if order != "year first"}
    (order, dates), *others = (even or usual or options).items()
    rival = next((other for other, reading in others if not reading.equals(dates)), None)
    example = text[numeric].iloc[0]
    separator = example.lstrip("0123456789")[0]
    # Nobody writes the month first with dots.
    if rival and separator != ".":
        patterns = f"{_ORDERS[order]} or {_ORDERS[rival]}".replace("/", separator)
        if not re.match(r"\d+\D+\d+\D+\d{4}", example):
            patterns = patterns.replace("Y", "y")
        raise InputError(
            f"the dates in {name!r}, such as {example!r}, are ambiguous: {order} or {rival}; "
            f"give {flag('date_format')} as {patterns}"
        )
    request.notes.append(f"the dates in {name!r} are read {order}")
    return dates


def _each_order(text: pd.Series, numeric: pd.Series) -> dict[str, pd.DatetimeIndex]:
    parts = text[numeric].str.extract(r"(\d+)\D+(\d+)\D+(\d+)[ T,_]*(.*)")
    first, second, third = (parts[column].str.zfill(2) for column in range(3))
    orders = {"day first": (third, second, first), "month first": (third, first, second)}
    if (third.str.len() == 2).all():
        orders["year first"] = (first, second, third)
    options = {}
    for order, (year, month, day) in orders.items():
        century = np.where(year.str.len() > 2, "", np.where(year < "69", "20", "19"))
        iso = (century + year + "-" + month + "-" + day + " " + parts[3]).str.strip()
        possible = iso.where((month <= "12") & (day <= "31"), "")
        options[order] = _in_one_century(_unambiguous(text.mask(numeric, possible), "iso"), text)
    return options


def _in_one_century(dates: pd.DatetimeIndex, text: pd.Series) -> pd.DatetimeIndex:
    """With two-digit years, undo a jump of a century in the middle of the series."""
    years = np.unique(dates.dropna().year)
    jumps = np.diff(years)
    if not jumps.size or text.str.contains(r"\d{4}").any():
        return dates
    if jumps.max() <= 100 - (years[-1] - years[0]):
        return dates
    return dates.where(dates.year <= years[jumps.argmax()], dates - pd.DateOffset(years=100))


def _to_datetime(text: pd.Series, pattern: str, *, dayfirst: bool = False) -> pd.DatetimeIndex:
    def parse(cells: pd.Series, pattern: str, utc: bool) -> pd.Series:
        return pd.to_datetime(cells, format=pattern, errors="coerce", dayfirst=dayfirst, utc=utc)

    # A pattern for the date alone still reads cells that go on to give the time.
    if "%" in pattern and not re.search("%[HIXTc]", pattern):
        parts = text.str.extract(rf"(?i)^(.*?)(?:[ T,]+({_CLOCK}))?$")
        if parts[1].notna().any():
            return _to_datetime(parts[0], pattern) + time_of_day(parts[1].fillna("0:00"))
    # Offsets that differ, as they do across daylight saving, have no one time zone but UTC.
    offsets = text[text != ""].str.extract(r":\d\d(?:\.\d+)? ?([+-]\d\d:?\d\d|Z)$")[0]
    with warnings.catch_warnings(action="ignore"):
        try:
            return pd.DatetimeIndex(parse(text, pattern, offsets.nunique() > 1), name=None)
        except ValueError:
            return pd.DatetimeIndex(parse(text, pattern, True), name=None)


def time_of_day(text: pd.Series) -> pd.TimedeltaIndex:
    parts = text.str.extract(r"(?i)^(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?$")
    hours, half = parts[0].astype(float), parts[3].fillna("").str.lower()
    hours = hours.where(half == "", hours % 12 + 12 * (half == "p"))
    seconds = parts[2].fillna("0").str.replace(",", ".").astype(float)
    total = 3600 * hours + 60 * parts[1].astype(float) + seconds
    return pd.TimedeltaIndex(pd.to_timedelta(total, unit="s")).round("us")


def _across_midnight(clock: pd.TimedeltaIndex) -> pd.TimedeltaIndex:
    """Times of day as a running time, where they pass midnight again and again in one direction."""
    steps = pd.Series(clock).ffill().diff().dt.total_seconds().fillna(0).to_numpy()
    direction = np.sign(np.median(steps))
    wraps = direction * steps < 0
    if 4 * wraps.sum() > steps.size or clock.max() >= pd.Timedelta(days=1):
        return clock
    days = direction * np.cumsum(wraps & (np.abs(steps) > 3600))
    return clock + pd.to_timedelta(days - days.min(), unit="D")


def numbers_as_dates(numbers: np.ndarray, *, named: bool) -> pd.DatetimeIndex | None:
    """20240131 as a date; and if the column is named as one, 202401 and Unix times too."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        return None
    low, high = known.min(), known.max()
    patterns = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if named:
        patterns[6] = "%Y%m"
    for digits, pattern in patterns.items():
        scale = 10 ** (digits - 4)
        if low >= 1700 * scale and high < 2200 * scale and (known % 1 == 0).all():
            codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
            text = pd.Series([f"{number:.0f}" for number in distinct], dtype=object)
            dates = _to_datetime(text, pattern)[codes]
            if dates.notna().sum() == known.size:
                return dates
    if not named:
        return None
    for unit, per_second in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if low >= 3e8 * per_second and high < 4.2e9 * per_second:
            return pd.to_datetime(numbers, unit=unit)
    return None
