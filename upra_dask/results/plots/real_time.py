"""Real time along an axis. Everything is drawn at its row, and the axis' scale moves it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.contents import Contents
from upra_dask.results.plots.ticks import find_runs, round_ticks

_UNEVEN = 1.25  # The longest step over the shortest. Months are even.
_GAP = 3  # In usual steps.
_MOST_MARKS = 20_000
_UNITS = {"s": 1, "min": 60, "h": 3600, "D": 86_400, "MS": 30 * 86_400}


@dataclass(frozen=True)
class RealTime:
    """Of rows that are not evenly spaced."""

    times: pd.Index
    elapsed: np.ndarray
    """Since the first row, in usual steps."""
    step: float

    @classmethod
    def of(cls, contents: Contents) -> Self | None:
        if contents.times is None or contents.n < 3 or find_runs(contents) is not None:
            return None
        times = contents.times.to_index()
        if not (isinstance(times, xr.CFTimeIndex) or times.dtype.kind in "iufM"):
            return None
        steps = np.diff(_since(times, times[0]))
        if not (steps >= 0).all() or not steps.max() > _UNEVEN * steps.min():
            return None
        step = float(np.median(steps[steps > 0]))
        # Rows of one time are set a little apart, so that the scale has an inverse.
        return cls(times, np.append(0, np.maximum(steps / step, 1e-6).cumsum()), step)

    def to_time(self, rows: np.ndarray) -> np.ndarray:
        return _along(rows, np.arange(self.elapsed.size), self.elapsed)

    def to_row(self, elapsed: np.ndarray) -> np.ndarray:
        return _along(elapsed, self.elapsed, np.arange(self.elapsed.size))

    def gaps(self) -> np.ndarray:
        """The ends, in fractions of rows, of each gap that is long enough to see."""
        before = np.flatnonzero(np.diff(self.elapsed) > max(_GAP, self.elapsed[-1] / 500))
        return self.to_row(
            np.column_stack([self.elapsed[before] + 0.5, self.elapsed[before + 1] - 0.5])
        )

    def ticks(self, first: int, last: int) -> dict[float, str]:
        """Round times between these rows, wherever they fall."""
        marks = _evenly(self.times[first], self.times[last], self.times)
        rows = self.to_row(_since(marks, self.times[0]) / self.step)
        return {float(rows[i]): text for i, text in round_ticks(xr.Variable("t", marks)).items()}


def _since(times: pd.Index, origin: object) -> np.ndarray:
    if times.dtype.kind in "iuf":
        return times.to_numpy(float) - origin
    if isinstance(times, xr.CFTimeIndex):
        return np.array([(time - origin).total_seconds() for time in times])
    return (times - origin).total_seconds().to_numpy()


def _evenly(first: pd.Timestamp, last: pd.Timestamp, like: pd.Index) -> pd.Index:
    if like.dtype.kind in "iuf":
        return pd.Index(np.linspace(first, last, _MOST_MARKS))
    span = (last - first).total_seconds()
    unit = next((unit for unit, length in _UNITS.items() if span < _MOST_MARKS * length), "YS")
    finer = ("microsecond", "second", "minute", "hour")[: 1 + [*_UNITS, "YS"].index(unit)]
    start = first.replace(**dict.fromkeys(finer, 0))
    if isinstance(like, xr.CFTimeIndex):
        return xr.date_range(start, last, freq=unit, calendar=like.calendar, use_cftime=True)
    return pd.date_range(start, last, freq=unit)


def _along(x: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Beyond the ends, a row is a usual step."""
    return np.interp(np.ma.getdata(x), known, wanted) + (x - np.clip(x, known[0], known[-1]))
