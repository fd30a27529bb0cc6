"""A result as text, JSON or CSV."""

import datetime
import json
from typing import Any

import cftime
import pandas as pd

from upra_dask.results.labels import plain, printable
from upra_dask.results.result import Result
from upra_dask.results.summary import as_text, headline, summarise
from upra_dask.results.table import TIME_COLUMNS
from upra_dask.results.variables import Contents

_FORMULA_STARTS = ("=", "+", "-", "@")


def summary_text(result: Result) -> str:
    """The verdict, every change, and how the analysis went."""
    return as_text(summarise(Contents(result.dataset)))


def to_json(result: Result) -> str:
    """One object of strict JSON, with null for any number that is not finite."""
    contents = Contents(result.dataset)
    settings = {key: value for key, value in contents.attrs.items() if key != "warnings"}
    document = {
        "verdict": headline(contents),
        "change_points": result.change_points,
        "initial_change_points": result.initial_change_points,
        "intervals": result.intervals,
        "p_value": result.p_value,
        "reject": result.reject,
        "detectable": contents.attrs.get("detectable", True),
        "warnings": result.warnings,
        "changes": _table(result).to_dict("records"),
        "most_changed": contents["leader_label"] if contents.n_changes else [],
        "settings": settings | {"bandwidths": contents["bandwidth"]},
    }
    return json.dumps(plain(document), allow_nan=False)


def to_csv(result: Result) -> str:
    """One row per change. Labels that a spreadsheet would run begin with an apostrophe."""
    table = _table(result)
    for column in table.columns.intersection(TIME_COLUMNS):
        table[column] = table[column].map(_defuse)
    return table.to_csv(index=False, lineterminator="\n")


def _table(result: Result) -> pd.DataFrame:
    table = result.to_dataframe().reset_index()
    for column in table.columns.intersection(TIME_COLUMNS):
        table[column] = table[column].map(_iso)
    return table


def _iso(label: Any) -> Any:
    dated = isinstance(label, datetime.datetime | cftime.datetime | pd.Timedelta)
    return label.isoformat() if dated else label


def _defuse(label: Any) -> Any:
    if not isinstance(label, str):
        return label
    text = printable(label)
    # A spreadsheet set to split at semicolons starts a new cell after each.
    cells = [
        f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell
        for cell in text.split(";")
    ]
    return ";".join(cells)
