"""One change for each series, as maps of plain numbers."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.alerts import Alerts
from upra_dask.results.contents import Contents
from upra_dask.results.derived import look_up


def find_bands(found: Contents | Alerts) -> dict[str, xr.DataArray]:
    """The date, shift and p-value of its largest change, or of its first alert, and its count."""
    return _of_alerts(found) if isinstance(found, Alerts) else _of_changes(found)


def _of_changes(contents: Contents) -> dict[str, xr.DataArray]:
    joint = contents.attrs["joint"]
    read = _joint_changes if joint else _own_changes if contents.is_each else _shared_changes
    maps = read(contents)
    points = maps.pop("change_point")
    times = pd.RangeIndex(contents.n) if contents.times is None else contents.times.to_index()
    dates = {name: look_up(points, np.append(at, np.nan)) for name, at in _numbers(times).items()}
    bands = {}
    for name, values in ({"date": dates["date"]} | maps | dates).items():
        dims = [dim for dim in contents.dims if dim != joint or name == "shift"]
        labels = {key: at for key, at in contents.labels.items() if set(at.dims) <= set(dims)}
        bands[name] = xr.DataArray(values, labels, dims)
    bands["shift"].attrs["units"] = contents.units("shift") or ""
    return bands


def _own_changes(contents: Contents) -> dict[str, Any]:
    points, shifts, p_values, counts = (
        contents.variable(name).data
        for name in ("largest_change_point", "largest_shift", "p_value", "n_changes")
    )
    counts = np.where(np.isnan(p_values), np.nan, counts)
    return {"change_point": points, "shift": shifts, "p_value": p_values, "count": counts}


def _joint_changes(contents: Contents) -> dict[str, Any]:
    """One date for all of a pixel's bands: that of its surest change, since their units differ."""
    points, shifts, p_values = (
        contents.variable(name).data for name in ("change_point", "shift", "change_p_value")
    )
    own, band = _own_changes(contents), contents.dims.index(contents.attrs["joint"])
    p_values, axes = np.where(points >= 0, p_values, np.inf), (0, 1 + band)
    surest = np.where(p_values == p_values.min(axis=axes, keepdims=True), points, -1)
    chosen = (points == surest.max(axis=axes, keepdims=True)) & (points >= 0)
    tested = ~np.isnan(own["p_value"])
    return {
        "change_point": surest.max(axis=axes),
        "shift": np.where(chosen.any(axis=0), np.where(chosen, shifts, 0).sum(axis=0), np.nan),
        **{
            name: np.where(tested.any(band), pick(np.where(tested, own[name], fill), band), np.nan)
            for name, pick, fill in (("p_value", np.min, 1), ("count", np.max, 0))
        },
    }


def _shared_changes(contents: Contents) -> dict[str, Any]:
    """Of the changes at which a series is marked."""
    shifts, marked = (contents.variable(name).data for name in ("shift", "changed"))
    if not contents.n_changes:
        zeros = da.zeros(contents.shape, dtype=int)
        blank = zeros * np.nan
        return {"change_point": zeros - 1, "shift": blank, "p_value": blank, "count": zeros}
    counts, largest = marked.sum(axis=0), np.where(marked, abs(shifts), -1).argmax(axis=0)
    slots = np.arange(contents.n_changes).reshape(-1, *[1] * len(contents.dims))
    change = np.where(counts > 0, largest, -1)
    return {
        "change_point": look_up(change, np.append(contents["change_point"], -1)),
        "shift": np.where(counts > 0, np.where(change == slots, shifts, 0).sum(axis=0), np.nan),
        "p_value": look_up(change, np.append(contents["change_p_value"], np.nan)),
        "count": np.where(np.isnan(shifts).all(axis=0), np.nan, counts),
    }


def _of_alerts(alerts: Alerts) -> dict[str, xr.DataArray]:
    maps = {str(name).rstrip("_"): each for name, each in alerts.maps().data_vars.items()}
    counts, starts = maps["n_alerts"], maps.get("time", maps["change_point"])
    raised = counts.values > 0
    times = xr.Variable("alert", starts.values[raised]).to_index()
    if not _are_dates(times) and times.dtype.kind not in "iuf":
        times = pd.Index(maps["change_point"].values[raised])
    dates = {}
    for name, numbers in _numbers(times).items():
        dates[name] = xr.full_like(counts, np.nan, float)
        dates[name].values[raised] = numbers
    return {"date": dates["date"], "shift": maps["shift"], "count": counts} | dates


def _are_dates(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex)


def _numbers(times: Any) -> dict[str, np.ndarray]:
    """A date as a decimal year, for a colour scale, and as its digits. Text gives its row."""
    if not _are_dates(times):
        return {
            "date": np.asarray(times if times.dtype.kind in "iuf" else range(len(times)), float)
        }
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)
    fields = xr.DataArray(times).dt
    digits = 10_000 * fields.year + 100 * fields.month + fields.day
    return {"date": fields.decimal_year.values, "yyyymmdd": digits.values.astype(float)}
