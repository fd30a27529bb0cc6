"""Ticks that show labels on an axis that counts positions."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from upra_dask.results.labels import spell
from upra_dask.results.plots.style import literal

_MOST_TICKS = 8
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


def label_times(axis: Axis, name: str, times: xr.Variable) -> None:
    """Tick where years, months or smaller units begin, in any calendar, or else evenly."""
    label_positions(axis, name, times, ticks=8 if times.dtype.kind in "iuf" else 5)
    index = times.to_index()
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        return
    for field, (pattern, first, steps) in _CALENDAR.items():
        values = np.asarray(getattr(index, field))
        starts = np.flatnonzero(np.diff(values)) + 1
        if len(starts) >= 3:
            step = next((step for step in steps if len(starts) <= step * _MOST_TICKS), steps[-1])
            round_starts = starts[(values[starts] - first) % step == 0]
            rows = _spread(round_starts if len(round_starts) >= 3 else starts, len(index))
            axis.set_ticks(rows, [index[row].strftime(pattern) for row in rows])
            return


def _spread(candidates: np.ndarray, n: int) -> list[int]:
    """Rows far enough apart for their labels, even where time is irregular."""
    rows: list[int] = []
    for row in candidates:
        if not rows or row - rows[-1] >= n / (_MOST_TICKS + 2):
            rows.append(int(row))
    return rows
