"""What an analysis returns."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.results.markup import render
from upra_dask.results.store.destination import check_destination, explaining
from upra_dask.results.store.folder import Folder
from upra_dask.results.store.read import read
from upra_dask.results.store.write import write
from upra_dask.results.summary import as_text, summarise
from upra_dask.results.table import change_table
from upra_dask.results.variables import Contents
from upra_dask.storage import Location, StorageOptions, redact, resolve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 20


class Result:
    """When the data changed, how sure that is, and which coordinates changed.

    Results come from `upra_dask.detect` and `upra_dask.load`; the constructor is not public.
    """

    def __init__(
        self, dataset: xr.Dataset, *, inputs: Iterable[Location] = (), origin: str | None = None
    ) -> None:
        self._contents = Contents(dataset)
        self._inputs = tuple(redact(location) for location in inputs)
        self._origin = origin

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

    def plot(self, kind: str = "overview", *, change: int | None = None) -> "Figure":
        """Draw the result.

        Parameters
        ----------
        kind
            "overview", "scan", "series", "map" or "autocorrelation".
        change
            The change to map, counting from 0. By default it is the strongest.
        """
        import_optional("matplotlib", extra="plot", purpose="plotting")
        from upra_dask.results.plots import plot

        return plot(self._contents, kind, change)

    def save(
        self, path: Location, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write the result as a Zarr store, which `upra_dask.load` and `xarray.open_zarr` read.

        Parameters
        ----------
        path
            A local path or an fsspec URL.
        overwrite
            Whether to replace an earlier result there. Nothing else is ever replaced.
        storage_options
            Passed to fsspec for a URL, and never saved.
        """
        check_destination(
            path, overwrite=overwrite, inputs=self._inputs, storage_options=storage_options
        )
        folder = Folder(*resolve(path, storage_options))
        with explaining(f"could not finish saving to {redact(path)}"):
            write(self.dataset, folder)
            if self._origin is not None and self._origin == folder.identity:
                self._contents = Contents(read(folder, redact(path)))  # The old files are gone.

    def __repr__(self) -> str:
        return as_text(summarise(self._contents, _ROWS_SHOWN))

    def _repr_html_(self) -> str:
        return render("summary.html", summary=summarise(self._contents, _ROWS_SHOWN))


def load(path: Location, *, storage_options: StorageOptions = None) -> Result:
    """Open a result written by `Result.save`. Large maps stay in the store until they are used.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to fsspec for a URL.
    """
    folder = Folder(*resolve(path, storage_options))
    with explaining(f"cannot load {redact(path)}"):
        return Result(read(folder, redact(path)), origin=folder.identity)
