"""What an analysis returns."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.table import change_table
from upra_dask.results.variables import Contents
from upra_dask.storage import Location, redact


class Result:
    """When the data changed, how sure that is, and which coordinates changed.

    Results come from `upra_dask.detect` and `upra_dask.load`; the constructor is not public.
    """

    def __init__(self, dataset: xr.Dataset, *, inputs: Iterable[Location] = ()) -> None:
        self._contents = Contents(dataset)
        self._inputs = tuple(redact(location) for location in inputs)

    @property
    def dataset(self) -> xr.Dataset:
        """Every variable, with the settings, seed, version and warnings as attributes."""
        return self._contents.dataset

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
        """The p-value of the test that anything changed."""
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
    def shift(self) -> xr.DataArray:
        """Each coordinate's shift at each change, in the data's own units."""
        return self._contents.array("shift")

    @property
    def changed(self) -> xr.DataArray:
        """Whether each coordinate changed at each change."""
        return self._contents.array("changed")

    @property
    def warnings(self) -> list[str]:
        """Why the answer needs care, if it does."""
        return list(self._contents.attrs["warnings"])

    def to_dataframe(self) -> pd.DataFrame:
        """One row per change, with the time labels of its location and interval."""
        return change_table(self._contents)
