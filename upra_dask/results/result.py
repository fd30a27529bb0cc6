"""What `detect` and `segment` return."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.results.base import BaseResult
from upra_dask.results.segments import shared_segments
from upra_dask.results.table import change_table, series_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(BaseResult):
    """When the data changed, how sure that is, and which coordinates changed.

    Results come from `upra_dask.detect`, `segment` and `load`; the constructor is not public.
    """

    @property
    def change_points(self) -> np.ndarray:
        """The sorted locations. k means that the segments are ``X[:k]`` and ``X[k:]``."""
        return self._contents["change_point"].copy()

    @property
    def initial_change_points(self) -> np.ndarray:
        """The locations before refinement."""
        return self._contents["initial_change_point"].copy()

    @property
    def intervals(self) -> np.ndarray:
        """Confidence intervals for the locations, of shape (changes, 2), both ends included."""
        return self._contents["interval"].copy()

    @property
    def p_value(self) -> float:
        """The p-value of the test that anything changed. `segment` makes none, and gives NaN."""
        return float(self._contents["p_value"])

    @property
    def reject(self) -> bool:
        """Whether that test rejects at level ``alpha``."""
        return bool(self._contents["reject"])

    @property
    def jump(self) -> xr.DataArray:
        """Each coordinate's jump at each change, in the kernel's units. A rise is positive."""
        return self._contents.array("jump")

    @property
    def changed(self) -> xr.DataArray:
        """Whether each coordinate changed at each change."""
        return self._contents.array("changed")

    def to_dataframe(self) -> pd.DataFrame:
        """One row per change, with the time labels of its location and interval."""
        return change_table(self._contents)

    def changed_series(self) -> pd.DataFrame:
        """One row for each change and series marked at it: its labels, levels, shift and score.

        Lazy maps are read a piece at a time, so only the table has to fit in memory.
        """
        return series_table(self._contents)

    def segments(self) -> pd.DataFrame:
        """One row for each segment: its ends, its count of rows, and the series' mean level.

        A segment is ``X[start:stop]``, and ends at a change or with its run or chromosome.
        """
        return shared_segments(self._contents)

    def plot(
        self,
        kind: str = "overview",
        *,
        change: int | None = None,
        series: Any = None,
        variable: str | None = None,
    ) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        kind
            "overview", "data", "series" or "map"; or, from `detect`, "scan", "autocorrelation" or
            "common".
        change
            The change to map, or whose leading series to draw, counting from 0. By default a map
            shows the most important change, and the series cover them all.
        series
            The series to draw: a name, a mapping such as ``{"lat": 52.5, "lon": 4}``, or a list
            of those.
        variable
            What a map shows: "shift" (the default), "jump" or "score"; or, from `segment`,
            "spread_ratio".
        """
        import_optional("matplotlib", extra="plot", purpose="plotting")
        from upra_dask.results.plots import Request, plot

        return plot(self._contents, Request(kind, change, series, variable, self._reader))
