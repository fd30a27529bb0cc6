"""A result's dataset, read and extended by the declared names even where the input has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.inputs.spacing import LONGEST_STEP, read_clock
from upra_dask.results.variables import DECLARED, FEATURES, OPTIONAL_AXES, OPTIONAL_VARIABLES, Spec


@dataclass(frozen=True)
class Contents:
    dataset: xr.Dataset

    def name(self, declared: str) -> str:
        return self.attrs["renamed"].get(declared, declared)

    def array(self, declared: str) -> xr.DataArray:
        return self.dataset[self.name(declared)]

    def variable(self, declared: str) -> xr.Variable:
        return self.dataset.variables[self.name(declared)]

    def __getitem__(self, declared: str) -> np.ndarray:
        return self.variable(declared).values

    def __contains__(self, declared: str) -> bool:
        return self.name(declared) in self.dataset.variables

    def units(self, declared: str) -> str | None:
        return self.variable(declared).attrs.get("units")

    @property
    def attrs(self) -> dict[str, Any]:
        return self.dataset.attrs

    @property
    def is_each(self) -> bool:
        """Whether each series has its own changes."""
        return self.attrs["analysis"] == "detect_each"

    @property
    def is_description(self) -> bool:
        """Whether the changes are borders between regimes, which were not tested."""
        return self.attrs["analysis"] == "segment"

    @property
    def has_ratios(self) -> bool:
        """Whether changes come with each series' ratio of spread."""
        return self.name("spread_ratio") in self.dataset.data_vars

    @property
    def n(self) -> int:
        return self.dataset.sizes[self.name("location")]

    @property
    def n_changes(self) -> int:
        return self.dataset.sizes[self.name("change")]

    @property
    def times(self) -> xr.Variable | None:
        return self.dataset.variables.get(self.attrs["time_dim"])

    @cached_property
    def clock(self) -> np.ndarray:
        """Each row's time in typical steps, in which slopes and durations are measured."""
        clock = read_clock(self.times, self.attrs["time_dim"])
        return np.arange(self.n) if clock is None else clock

    def earliest(self, lower: np.ndarray) -> np.ndarray:
        """The rows whose labels open these intervals: the last before a gap, where one is."""
        before = np.maximum(lower - 1, 0)
        return np.where(self.clock[lower] - self.clock[before] > LONGEST_STEP, before, lower)

    @property
    def runs(self) -> xr.Variable | None:
        """The label whose runs were analysed apart."""
        return self.dataset.variables.get(self.attrs["by"])

    @property
    def dims(self) -> list[str]:
        """The dimensions along which the series lie."""
        return self.attrs["feature_dims"]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.sizes[dim] for dim in self.dims)

    @property
    def labels(self) -> dict[str, xr.Variable]:
        """The input's labels of the series, and its scalar ones."""
        coords = self.dataset.coords.variables
        return {str(name): c for name, c in coords.items() if set(c.dims) <= set(self.dims)}

    def positions(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Where series lie along each dimension, given their flat indices."""
        along = np.unravel_index(indices, self.shape) if self.dims else ()
        return dict(zip(self.dims, along, strict=True))

    def at_series(self, declared: str, indices: np.ndarray) -> np.ndarray:
        """A map over changes at a few series, of shape (series, change)."""
        data = self.variable(declared).data
        places = zip(*self.positions(indices).values(), strict=True) if self.dims else [()]
        columns = da.compute(*(data[:, *map(int, place)] for place in places))
        return np.reshape(columns, (len(columns), self.n_changes))

    def adding(self, arrays: Mapping[str, Any]) -> "Contents":
        """These contents with more declared variables. Lazy maps stay lazy."""
        axes, specs = DECLARED[self.attrs["analysis"]]
        axes, specs = axes | OPTIONAL_AXES, specs | OPTIONAL_VARIABLES
        taken = {self.attrs["time_dim"], self.attrs["by"], *self.dims, *self.labels}
        renamed, names = self, give_way([*axes, *specs], taken)
        if self.attrs.get("renamed") != names:
            renamed = Contents(self.dataset.assign_attrs(renamed=names))
        variables = renamed._declare(arrays, specs)
        dataset = renamed.dataset.assign(variables) if variables else renamed.dataset
        # An axis that is given no values counts from 0.
        counted = {
            name: np.arange(dataset.sizes[renamed.name(name)])
            for name in axes
            if renamed.name(name) in dataset.dims and name not in renamed
        }
        coords = renamed._declare({**counted, **arrays}, axes)
        return Contents(dataset.assign_coords(coords) if coords else dataset)

    def _declare(self, arrays: Mapping[str, Any], specs: Mapping[str, Spec]) -> dict[str, Any]:
        return {
            self.name(name): xr.Variable(
                self._dims(spec),
                _conform(name, arrays[name], spec),
                {"long_name": spec.description},
            )
            for name, spec in specs.items()
            if name in arrays
        }

    def _dims(self, spec: Spec) -> list[str]:
        dims = [self.name(dim) for dim in spec.dims if dim != FEATURES]
        return [*dims, *self.dims] if FEATURES in spec.dims else dims


def give_way(ours: list[str], taken: set[str]) -> dict[str, str]:
    """New names, with trailing underscores, for those of ours that the input uses."""
    renamed = {}
    for name in filter(taken.__contains__, ours):
        renamed[name] = name
        while renamed[name] in taken:
            renamed[name] += "_"
    return renamed


def _conform(name: str, array: Any, spec: Spec) -> Any:
    if spec.dtype is np.object_:
        return np.array(array, dtype=object)
    if FEATURES not in spec.dims or not isinstance(array, da.Array):
        array = np.asarray(array)
    if np.issubdtype(array.dtype, spec.dtype):
        return array
    if spec.dtype is np.floating and array.dtype.kind in "iu":
        return array.astype(float)
    if array.size == 0:  # An empty list has no type of its own.
        return array.astype({np.integer: int, np.floating: float, np.bool_: bool}[spec.dtype])
    raise TypeError(f"{name} must be {spec.dtype.__name__}, not {array.dtype}")
