"""What the results of `detect` and `detect_each` have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.results.contents import Contents
from upra_dask.results.derived import TIME_MAPS, derive
from upra_dask.results.markup import render
from upra_dask.results.migration import migrate
from upra_dask.results.netcdf import as_result_dataset
from upra_dask.results.store.destination import check_destination, explaining
from upra_dask.results.store.folder import Folder
from upra_dask.results.store.read import read
from upra_dask.results.store.write import write
from upra_dask.results.summary import as_text, summarise
from upra_dask.runtime.storage import Location, StorageOptions, redact, resolve

Reader = Callable[[np.ndarray], tuple[np.ndarray, ...]]
"""From flat indices of series to what the kernel saw, its fit and, but for pairs, the data."""

_ROWS_SHOWN = 20


class BaseResult:
    def __init__(
        self,
        dataset: xr.Dataset,
        *,
        inputs: Iterable[Location] = (),
        origin: str | None = None,
        reader: Reader | None = None,
    ) -> None:
        self._contents = _complete(dataset)
        self._inputs = tuple(redact(location) for location in inputs)
        self._origin = origin
        self._reader = reader

    @property
    def dataset(self) -> xr.Dataset:
        """Every variable, with the settings, seed, version and warnings as attributes."""
        return self._contents.dataset

    @property
    def shift(self) -> xr.DataArray:
        """Each series' shift at each change, in the data's own units."""
        return self._contents.array("shift")

    @property
    def warnings(self) -> list[str]:
        """Why the answer needs care, if it does."""
        return list(self._contents.attrs["warnings"])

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
            write(self._saved_dataset(), folder, overwrite=overwrite)
            if self._origin is not None and self._origin == folder.identity:
                self._contents = _complete(read(folder, redact(path)))  # The old files are gone.

    def _saved_dataset(self) -> xr.Dataset:
        """Without maps of text or cftime dates, which are large, and derived again on loading."""
        names = {self._contents.name(name) for name in TIME_MAPS}
        maps = self.dataset.data_vars
        return self.dataset.drop_vars([n for n in names if n in maps and maps[n].dtype == object])

    def __getstate__(self) -> dict[str, Any]:
        # The reader holds the whole input, or the credentials for it.
        return vars(self) | {"_reader": None}

    def __repr__(self) -> str:
        return as_text(summarise(self._contents, _ROWS_SHOWN))

    def _repr_html_(self) -> str:
        return render("summary.html", summary=summarise(self._contents, _ROWS_SHOWN))


def _complete(dataset: xr.Dataset) -> Contents:
    return Contents(as_result_dataset(derive(migrate(dataset)).dataset))
