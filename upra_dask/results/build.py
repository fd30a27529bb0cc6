"""From the arrays that an analysis produces to a labelled, validated result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from upra_dask.results.base import Reader
from upra_dask.results.contents import Contents
from upra_dask.results.each import EachResult
from upra_dask.results.labels import plain, storable
from upra_dask.results.migration import ABSENT_ATTRIBUTES
from upra_dask.results.result import Result
from upra_dask.runtime.storage import Location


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
    runs: xr.Variable | None = None,
    reader: Reader | None = None,
) -> Result:
    """Label the arrays of `detect` or `segment`. Lazy maps stay lazy.

    ``values`` holds ``bandwidth`` and the declared variables, but for those that `derived` adds
    and any that `migration` can stand in for. ``locations`` are the input's paths, which the result
    will refuse to be saved over. ``runs`` holds the values of the label ``attrs["by"]``.
    """
    if attrs.get("analysis") == "segment":
        values = {**_untested(np.asarray(values["change_point"]), attrs["n"]), **values}
    axes = {
        "bound": ["lower", "upper"],
        "stage": ["residual", "filtered"],
        "percentile": [10, 50, 90],
        "lag": np.arange(values["autocorrelation"].shape[-1]) + 1,
    }
    attrs = {"analysis": "detect", **attrs, "time_dim": time_dim, "feature_dims": feature_dims}
    contents = _label({**values, **axes}, attrs, coords, times, runs, units)
    _check_locations(contents)
    return Result(contents.dataset, inputs=locations, reader=reader)


def build_each_result(
    values: Mapping[str, Any],
    *,
    time_dim: str,
    times: xr.Variable | None,
    feature_dims: Sequence[str],
    coords: Mapping[str, xr.Variable],
    units: str | None,
    attrs: Mapping[str, Any],
    locations: Iterable[Location] = (),
    runs: xr.Variable | None = None,
    reader: Reader | None = None,
) -> EachResult:
    """Label the arrays of `detect_each`, as `build_result` does those of `detect`."""
    attrs = {**attrs, "analysis": "detect_each", "time_dim": time_dim, "feature_dims": feature_dims}
    contents = _label(values, attrs, coords, times, runs, units)
    return EachResult(contents.dataset, inputs=locations, reader=reader)


def _untested(points: np.ndarray, n: int) -> dict[str, Any]:
    """What only a test gives."""
    return {
        "p_value": np.nan,
        "reject": False,
        "bandwidth": np.empty(0, int),
        "scan": np.empty((0, n)),
        "threshold": np.empty(0),
        "initial_change_point": points,
        "interval": np.column_stack([points, points]),
        "change_p_value": np.full(len(points), np.nan),
        "change_bandwidth": np.zeros(len(points), int),
        "autocorrelation": np.empty((2, 3, 0)),
    }


def _label(
    values: Mapping[str, Any],
    attrs: Mapping[str, Any],
    coords: Mapping[str, xr.Variable],
    times: xr.Variable | None,
    runs: xr.Variable | None,
    units: str | None,
) -> Contents:
    labels = {name: storable(variable) for name, variable in coords.items()}
    attrs = plain({**ABSENT_ATTRIBUTES, **attrs})
    contents = Contents(xr.Dataset(coords=labels, attrs=attrs)).adding(values)
    if shift_units := _shift_units(units, attrs["kernel"]):
        contents.variable("shift").attrs["units"] = shift_units
    along = {}
    for name, variable in ((attrs["by"], runs), (attrs["time_dim"], times)):
        if variable is not None:
            along[name] = storable(variable)
            along[name].dims = (contents.name("location"),)
    return Contents(contents.dataset.assign_coords(along)) if along else contents


def _check_locations(contents: Contents) -> None:
    n, points, intervals = contents.n, contents["change_point"], contents["interval"]
    if np.any(np.diff([0, *points, n]) <= 0):
        raise ValueError(f"change points must increase from above 0 to below {n}: {points}")
    if np.any((intervals < 0) | (intervals >= n)):
        raise ValueError(f"intervals must lie within 0 to {n - 1}: {intervals.tolist()}")


def _shift_units(units: str | None, kernel: str) -> str | None:
    if not units or kernel == "cdf":
        return None
    units = plain(str(units)).partition(" since ")[0]  # A shift between two dates is a duration.
    return {"covariance": f"({units})^2", "slope": f"{units} per step"}.get(kernel, units)
