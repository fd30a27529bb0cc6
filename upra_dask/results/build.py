"""From the arrays that an analysis produces to a labelled, validated Result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.results.labels import name_coordinate, plain, storable
from upra_dask.results.result import Result
from upra_dask.results.variables import AXES, FEATURES, VARIABLES, Spec
from upra_dask.storage import Location


def build_result(
    values: Mapping[str, Any],
    *,
    time_dim: str,
    times: xr.Variable | None,
    feature_dims: Sequence[str],
    coords: Mapping[str, xr.Variable],
    units: str | None,
    attrs: Mapping[str, Any],
    locations: Iterable[Location] = (),
) -> Result:
    """Label the arrays of an analysis. Lazy maps stay lazy.

    ``values`` holds ``bandwidth`` and every declared variable but ``leader_label``. ``locations``
    are the input's paths, which the result will refuse to be saved over.
    """
    labels = {name: storable(variable) for name, variable in coords.items()}
    renamed = _give_way({time_dim, *feature_dims, *labels})
    arrays = {
        **values,
        **_axes(values),
        "leader_label": _name_leaders(values, feature_dims, labels),
    }

    def declare(specs: Mapping[str, Spec]) -> dict[str, xr.Variable]:
        return {
            renamed.get(name, name): xr.Variable(
                _dims(spec, renamed, feature_dims),
                _conform(name, arrays[name], spec),
                {"long_name": spec.description},
            )
            for name, spec in specs.items()
        }

    variables = declare(VARIABLES)
    _check_locations(arrays)
    if shift_units := _shift_units(units, attrs["kernel"]):
        variables[renamed.get("shift", "shift")].attrs["units"] = shift_units
    if times is not None:
        labels[time_dim] = storable(times)
        labels[time_dim].dims = (renamed.get("location", "location"),)
    layout = {"time_dim": time_dim, "feature_dims": feature_dims, "renamed": renamed}
    dataset = xr.Dataset(variables, declare(AXES) | labels, plain({**attrs, **layout}))
    return Result(dataset, inputs=locations)


def _give_way(taken: set[str]) -> dict[str, str]:
    """New names, with trailing underscores, for those of ours that the input uses."""
    renamed = {}
    for name in filter(taken.__contains__, AXES | VARIABLES):
        renamed[name] = name
        while renamed[name] in taken:
            renamed[name] += "_"
    return renamed


def _axes(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "location": np.arange(values["scan"].shape[-1]),
        "change": np.arange(len(values["change_point"])),
        "bound": ["lower", "upper"],
        "leader": np.arange(len(values["leader_index"])),
        "stage": ["residual", "filtered"],
        "percentile": [10, 50, 90],
        "lag": np.arange(values["autocorrelation"].shape[-1]) + 1,
    }


def _name_leaders(
    values: Mapping[str, Any], dims: Sequence[str], labels: Mapping[str, xr.Variable]
) -> list[str]:
    shape = values["jump"].shape[1:]
    return [
        name_coordinate(dict(zip(dims, np.unravel_index(index, shape), strict=True)), labels)
        for index in values["leader_index"]
    ]


def _dims(spec: Spec, renamed: Mapping[str, str], feature_dims: Sequence[str]) -> list[str]:
    dims = [renamed.get(dim, dim) for dim in spec.dims if dim != FEATURES]
    return [*dims, *feature_dims] if FEATURES in spec.dims else dims


def _conform(name: str, array: Any, spec: Spec) -> Any:
    if spec.dtype is np.object_:
        return np.array(array, dtype=object)
    if FEATURES not in spec.dims:
        array = np.asarray(array)
    if np.issubdtype(array.dtype, spec.dtype):
        return array
    if array.size == 0:  # An empty list has no type of its own.
        return array.astype({np.integer: int, np.floating: float, np.bool_: bool}[spec.dtype])
    raise TypeError(f"{name} must be {spec.dtype.__name__}, not {array.dtype}")


def _check_locations(arrays: Mapping[str, Any]) -> None:
    n = len(arrays["location"])
    points, intervals = np.asarray(arrays["change_point"]), np.asarray(arrays["interval"])
    if np.any(np.diff([0, *points, n]) <= 0):
        raise ValueError(f"change points must increase from above 0 to below {n}: {points}")
    if np.any((intervals < 0) | (intervals >= n)):
        raise ValueError(f"intervals must lie within 0 to {n - 1}: {intervals.tolist()}")


def _shift_units(units: str | None, kernel: str) -> str | None:
    if not units or kernel == "cdf":
        return None
    units = plain(str(units)).partition(" since ")[0]  # A shift between two dates is a duration.
    return f"({units})^2" if kernel == "covariance" else units
