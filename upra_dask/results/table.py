"""The table of changes, and the table of the series that changed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.results.contents import Contents, give_way
from upra_dask.results.labels import take
from upra_dask.results.records import sorted_records
from upra_dask.results.variables import FLAGS

_TIME_COLUMNS = {"change_point": "time", "lower": "time_lower", "upper": "time_upper"}
_LEVELS = ("level_before", "level_after", "shift")
_TRAITS = ("shape", "duration", "kind", "importance")


def change_table(contents: Contents) -> pd.DataFrame:
    """One row per change. The label of location k is that of row k, the first after the change."""
    lower, upper = contents["interval"].T
    columns = _when(contents, change_point=contents["change_point"], lower=lower, upper=upper) | {
        "p_value": contents["change_p_value"],
        "n_changed": contents["n_changed"],
        "statistic": contents["change_statistic"],
        "bandwidth": contents["change_bandwidth"],
        "initial_change_point": contents["initial_change_point"],
        "evidence": contents["change_evidence"],
        **{name: contents[f"change_{name}"] for name in _TRAITS},
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(contents.n_changes, name="change"))


def named_change_table(contents: Contents) -> pd.DataFrame:
    """The same with each change's leading series, for a file that must stand alone."""
    names = ["; ".join(filter(None, labels)) for labels in contents["leading_label"]]
    return change_table(contents).assign(leading_series=names)


def series_table(contents: Contents) -> pd.DataFrame:
    return pd.concat(series_table_pieces(contents), ignore_index=True)


def series_table_pieces(contents: Contents) -> Iterator[pd.DataFrame]:
    """One row for each change of each series, in pieces of bounded size. There is at least one."""
    own = (*_TIME_COLUMNS, "change_p_value", *_TRAITS) if contents.is_each else ("score",)
    own += ("spread_ratio",) * contents.has_ratios
    for records in sorted_records(contents, (*_LEVELS, *own)):
        yield _rows(contents, records)


def _rows(contents: Contents, records: np.ndarray) -> pd.DataFrame:
    labels = label_columns(contents, records["series"])
    sizes = {name: records[name] for name in _LEVELS}
    if contents.is_each:
        when = _when(contents, **{name: records[name] for name in _TIME_COLUMNS})
        before: dict[str, Any] = {}
        after = {"change": records["change"], **when, **sizes, "p_value": records["change_p_value"]}
        after |= {name: trait(contents, records, name) for name in _TRAITS}
    else:
        when = _when(contents, change_point=contents["change_point"][records["change"]])
        before, after = {"change": records["change"], **when}, {**sizes, "score": records["score"]}
    if contents.has_ratios:
        after["spread_ratio"] = records["spread_ratio"]
    renamed = give_way([*before, *after], set(labels))
    before, after = ({renamed.get(k, k): v for k, v in ours.items()} for ours in (before, after))
    return pd.DataFrame(before | labels | after)


def trait(contents: Contents, records: np.ndarray, name: str) -> np.ndarray:
    """A field of the records, in words if it holds codes."""
    return np.array(contents.attrs[FLAGS[name]])[records[name]] if name in FLAGS else records[name]


def _when(contents: Contents, **locations: np.ndarray) -> dict[str, Any]:
    """Locations, their time labels, and the run in which the change lies."""
    columns: dict[str, Any] = dict(locations)
    if (times := contents.times) is not None:
        for name, at in locations.items():
            rows = contents.earliest(at) if name == "lower" else at
            columns[_TIME_COLUMNS[name]] = take(times, rows).array
    if (runs := contents.runs) is not None:
        columns["run"] = take(runs, locations["change_point"]).array
    return columns


def label_columns(contents: Contents, indices: np.ndarray) -> dict[str, Any]:
    """Every label of these series, and their positions along dimensions that have none."""
    positions = contents.positions(indices)
    columns: dict[str, Any] = dict(positions)
    for name, labels in contents.labels.items():
        if labels.ndim and len(indices):
            at = {dim: xr.Variable("row", positions[str(dim)]) for dim in labels.dims}
            columns[name] = labels.isel(at).to_index().array
        elif labels.ndim:
            columns[name] = pd.Series(dtype=labels.dtype).array
    return columns
