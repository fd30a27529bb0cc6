"""Ticks that show labels on an axis that counts positions."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from upra_dask.results.contents import Contents
from upra_dask.results.labels import is_text, spell
from upra_dask.results.plots.style import CHARACTERS_ACROSS, literal

_MOST_TICKS = 8
_LOCUS = re.compile(r"[A-Za-z][\w.]*:(\d+|nan)")
_NUMBERED = re.compile(r"chr(\d+|[A-Z]+)")
# Each field of a date: how to spell it, its first value, and the steps that look round.
_CALENDAR = {
    "year": ("%Y", 0, [digit * 10**power for power in range(5) for digit in (1, 2, 5)]),
    "month": ("%Y-%m", 1, [1, 2, 3, 6]),
    "day": ("%Y-%m-%d", 1, [1, 2, 5, 7, 15]),
    "hour": ("%H:%M\n%Y-%m-%d", 0, [1, 2, 3, 6, 12]),
    "minute": ("%H:%M\n%Y-%m-%d", 0, [1, 2, 5, 10, 15, 30]),
    "second": ("%H:%M:%S\n%Y-%m-%d", 0, [1, 2, 5, 10, 15, 30]),
}


def label_positions(axis: Axis, name: str, labels: xr.Variable | None, ticks: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_label_text(axis_name(name, labels))
    if labels is None:
        axis.set_major_formatter("{x:,.0f}")
        return

    def label(position: float, _: int) -> str:
        if not 0 <= round(position) < labels.size:
            return ""
        return literal(spell(labels, [round(position)])[0], 20)

    axis.set_major_formatter(FuncFormatter(label))


def axis_name(name: str, labels: xr.Variable | None) -> str:
    note = None if labels is None else getattr(labels.dtype, "tz", labels.attrs.get("units"))
    return literal(f"{name} ({note})" if note else name, 50)


def label_locations(axis: Axis, contents: Contents) -> None:
    """Label an axis of locations by its runs, such as chromosomes, or else by its times."""
    if (runs := find_runs(contents)) is not None:
        _label_runs(axis, runs)
    elif contents.times is None:
        label_positions(axis, "location", None)
    else:
        _label_times(axis, contents.attrs["time_dim"], contents.times)


class Runs(NamedTuple):
    title: str
    edges: np.ndarray
    names: list[str]


def find_runs(contents: Contents) -> Runs | None:
    """The runs that were analysed apart, or the chromosomes in labels such as "chr2:15000"."""
    title, labels, times = contents.attrs["by"], contents.runs, contents.times
    if times is not None and times.dtype.kind in "MO" and not is_text(times):
        return None  # Dates say more than runs do.
    if labels is None:
        if times is None or not all(_LOCUS.fullmatch(text) for text in spell(times, [0, -1])):
            return None
        title = "chromosome"
        labels = xr.Variable("row", np.char.rpartition(times.values.astype(str), ":")[:, 0])
    starts = np.flatnonzero(np.diff(labels.to_index().factorize()[0], prepend=-2))
    names = [
        name.removeprefix("chr") if _NUMBERED.fullmatch(name) else name
        for name in spell(labels, starts)
    ]
    return Runs(title, np.append(starts, contents.n), names) if len(starts) > 1 else None


def _label_runs(axis: Axis, runs: Runs) -> None:
    """Name runs at their middles, as many as there is room for."""
    n, room_from = runs.edges[-1], -np.inf
    ticks = {}
    for middle, name in zip((runs.edges[:-1] + runs.edges[1:] - 1) / 2, runs.names, strict=True):
        text = literal(name, 16)
        half_width = (len(text) + 0.6) * n / (2 * CHARACTERS_ACROSS)
        if middle - half_width >= room_from:
            ticks[middle], room_from = text, middle + half_width
    axis.set_ticks(list(ticks), list(ticks.values()))
    axis.set_tick_params(length=0)
    axis.set_label_text(literal(runs.title, 50))


def _label_times(axis: Axis, name: str, times: xr.Variable) -> None:
    label_positions(axis, name, times, ticks=8 if times.dtype.kind in "iuf" else 5)
    if ticks := round_ticks(times):
        axis.set_ticks(list(ticks), list(ticks.values()))


def round_ticks(times: xr.Variable) -> dict[int, str]:
    """The rows at which round numbers or dates begin, with their text, if there are enough."""
    index = times.to_index()
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        ticks = _round_dates(index)
    elif index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        ticks = _round_numbers(index.to_numpy())
    else:
        ticks = {}
    return ticks if len(ticks) >= 2 else {}


def _round_numbers(values: np.ndarray) -> dict[int, str]:
    """Whole numbers, such as years, wherever the labels span two of them."""
    first, last = float(values[0]), float(values[-1])
    if not 0 < last - first < np.inf:
        return {}
    locator = MaxNLocator(_MOST_TICKS, integer=True, steps=[1, 2, 5, 10], min_n_ticks=2)
    numbers = np.array([x for x in locator.tick_values(first, last) if first <= x <= last])
    rows = np.searchsorted(values, numbers - 1e-9 * (last - first))
    texts = {row: f"{number + 0:.12g}" for row, number in zip(rows, numbers, strict=True)}
    return {row: texts[row] for row in _spread(rows, len(values))}


def _round_dates(index: pd.DatetimeIndex | xr.CFTimeIndex) -> dict[int, str]:
    """Where years, months or smaller units begin, in any calendar."""
    for field, (pattern, first, steps) in _CALENDAR.items():
        values = np.asarray(getattr(index, field))
        starts = np.flatnonzero(np.diff(values)) + 1
        if len(starts) >= 3:
            step = next((step for step in steps if len(starts) <= step * _MOST_TICKS), steps[-1])
            round_starts = starts[(values[starts] - first) % step == 0]
            rows = _spread(round_starts if len(round_starts) >= 3 else starts, len(index))
            return {row: index[row].strftime(pattern) for row in rows}
    return {}


def _spread(candidates: np.ndarray, n: int) -> list[int]:
    """Rows far enough apart for their labels, even where time is irregular."""
    rows: list[int] = []
    for row in candidates:
        if not rows or row - rows[-1] >= n / (_MOST_TICKS + 2):
            rows.append(int(row))
    return rows
