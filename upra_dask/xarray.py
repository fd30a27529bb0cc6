"""Importing this gives every DataArray and Dataset the accessor ``.upra``.

>>> import upra_dask.xarray
>>> data.upra.detect_each(season="year")
"""

from typing import TYPE_CHECKING, Any

import xarray as xr

import upra_dask

if TYPE_CHECKING:
    from upra_dask.results import EachResult, Result
    from upra_dask.results.alerts import Alerts


@xr.register_dataarray_accessor("upra")
@xr.register_dataset_accessor("upra")
@xr.register_datatree_accessor("upra")  # So that a tree is told to pick a node.
class UpraAccessor:
    """The four analyses, each with the arguments of the function of its name."""

    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._data = data

    def detect(self, **options: Any) -> "Result":
        """Find the changes that the series share. See `upra_dask.detect`."""
        return upra_dask.detect(self._data, **options)

    def detect_each(self, **options: Any) -> "EachResult":
        """Find when each series changed. See `upra_dask.detect_each`."""
        return upra_dask.detect_each(self._data, **options)

    def segment(
        self, n_changes: int | None = None, min_length: int | None = None, **options: Any
    ) -> "Result":
        """Divide the data into its main regimes. See `upra_dask.segment`."""
        return upra_dask.segment(self._data, n_changes, min_length, **options)

    def monitor(self, **options: Any) -> "Alerts":
        """Return the alerts that the new rows raise. See `upra_dask.monitor`."""
        return upra_dask.monitor(self._data, **options)
