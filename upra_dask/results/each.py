"""What `detect_each` returns."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.results.base import BaseResult
from upra_dask.results.segments import series_segments
from upra_dask.results.table import series_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EachResult(BaseResult):
    """When each series changed, and by how much, as maps on the input's dimensions.

    Results come from `upra_dask.detect_each` and `upra_dask.load`; the constructor is not public.
    """

    @property
    def change_points(self) -> xr.DataArray:
        """Each series' locations in time order, and -1 where it has no more."""
        return self._contents.array("change_point")

    @property
    def n_changes(self) -> xr.DataArray:
        """How many changes each series has. Beyond ``max_changes``, the strongest are kept."""
        return self._contents.array("n_changes")

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each change of each series: its labels, time, levels, shift and p-value.

        Lazy maps are read a piece at a time, so only the table has to fit in memory.
        """
        return series_table(self._contents)

    def segments(self) -> pd.DataFrame:
        """One row for each segment of each series: its labels, ends, count of values and level.

        A segment is ``X[start:stop]``, and ends at a change or with its run or chromosome.
        """
        return series_segments(self._contents)

    def fitted(self, *, trend: bool = True) -> xr.DataArray:
        """Each series' fit at every time, without its season or common signal, as a lazy array.

        It follows the shape of each change, and has the level of `segments` as its mean in each.

        Parameters
        ----------
        trend
            False takes any straight trend out of it, which leaves the changes alone.
        """
        from upra_dask.results.fitted import fitted_levels  # It loads the compiler.

        return fitted_levels(self._contents, trend)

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
            "overview", "data", "count", "map", "series" or "common".
        change
            Map each series' first change (0), its second (1) and so on, in place of its largest.
        series
            The series to draw: a name, a mapping such as ``{"lat": 52.5, "lon": 4}``, or a list
            of those. By default they are the most changed.
        variable
            What a map shows: "time" or "shift". By default there is a map of each.
        """
        import_optional("matplotlib", extra="plot", purpose="plotting")
        from upra_dask.results.plots import Request, plot

        return plot(self._contents, Request(kind, change, series, variable, self._reader))
