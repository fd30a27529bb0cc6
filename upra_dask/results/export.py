"""A result as text, JSON or CSV."""

import datetime
import json
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import cftime
import numpy as np
import pandas as pd

from upra_dask.results.base import BaseResult
from upra_dask.results.contents import Contents
from upra_dask.results.labels import plain, printable
from upra_dask.results.summary import as_text, headline, summarise
from upra_dask.results.table import change_table, named_change_table, series_table_pieces

_FORMULA_STARTS = ("=", "+", "-", "@")


def summary_text(result: BaseResult, omit: Collection[str] = ()) -> str:
    """The verdict, the changes, and how the analysis went, without these notes and warnings."""
    dataset = result.dataset
    kept = {
        name: [text for text in dataset.attrs[name] if text not in omit]
        for name in ("notes", "warnings")
    }
    return as_text(summarise(Contents(dataset.assign_attrs(kept))))


def to_json(result: BaseResult) -> str:
    """One object of strict JSON, with null for any number that is not finite."""
    return "".join(json_pieces(result)).removesuffix("\n")


def to_csv(result: BaseResult) -> str:
    """The result's `to_dataframe`, as `csv_text` writes it."""
    return "".join(csv_pieces(result))


def json_pieces(result: BaseResult) -> Iterator[str]:
    """The JSON and a newline, in pieces of bounded size."""
    contents = Contents(result.dataset)
    settings = {key: value for key, value in contents.attrs.items() if key != "warnings"}
    document = {
        "verdict": headline(contents),
        "detectable": contents.attrs.get("detectable", True),
        "warnings": result.warnings,
    }
    if not contents.is_each:
        settings["bandwidths"] = contents["bandwidth"]
        yield _dumps(document | _shared_changes(contents) | {"settings": settings}) + "\n"
        return
    document |= {name: contents.attrs[name] for name in ("n_changed", "n_tested", "n_truncated")}
    document |= {"most_changed": contents["leader_label"] if document["n_changed"] else []}
    yield _dumps(document | {"settings": settings}).removesuffix("}") + ', "changes": ['
    for number, piece in enumerate(series_table_pieces(contents)):
        yield ", " * bool(number) + _dumps(_json_rows(piece))[1:-1]
    yield "]}\n"


def _shared_changes(contents: Contents) -> dict[str, Any]:
    changes = _json_rows(change_table(contents).reset_index())
    ranked = (contents[f"leading_{part}"] for part in ("index", "label", "shift"))
    for change, indices, names, shifts in zip(changes, *ranked, strict=True):
        leading = [
            {"name": name, "index": index, "shift": shift}
            for index, name, shift in zip(indices, names, shifts, strict=True)
            if index >= 0
        ]
        change["leading_series"] = leading if len(indices) else None
    return {
        "change_points": contents["change_point"],
        "initial_change_points": contents["initial_change_point"],
        "intervals": contents["interval"],
        "p_value": contents["p_value"],
        "reject": contents["reject"],
        "changes": changes,
        "most_changed": contents["leader_label"] if contents.n_changes else [],
    }


def _dumps(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def _json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{key: iso(cell) for key, cell in row.items()} for row in table.to_dict("records")]


def iso(label: Any) -> Any:
    dated = isinstance(label, datetime.datetime | cftime.datetime | pd.Timedelta)
    return label.isoformat() if dated else label


def csv_pieces(result: BaseResult) -> Iterator[str]:
    """The CSV in pieces of bounded size."""
    contents = Contents(result.dataset)
    if contents.is_each:
        return csv_text(series_table_pieces(contents))
    return csv_text([named_change_table(contents).reset_index()])


def csv_text(pieces: Iterable[pd.DataFrame]) -> Iterator[str]:
    """A table as CSV. Text is quoted, and begins with an apostrophe if a spreadsheet would run it.

    pandas quotes either no names or all times, and then widens single-precision numbers.
    """
    for number, piece in enumerate(pieces):
        if not number:
            names = (name if re.fullmatch(r"\w+", name) else _quote(name) for name in piece.columns)
            yield ",".join(names) + "\n"
        columns = [_cells(column) for _, column in piece.items()]
        yield "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind in "biuf":
        return np.where(column.isna(), "", column.to_numpy().astype(str)).tolist()
    codes, labels = column.factorize()
    texts = [_quote(label) if isinstance(label, str) else iso(label) for label in labels]
    return np.array([*texts, ""], object)[codes].tolist()  # A missing label has the code -1.


def _quote(label: str) -> str:
    # A spreadsheet set to split at semicolons starts a new cell after each.
    cells = [
        f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell
        for cell in printable(label).split(";")
    ]
    return '"' + ";".join(cells).replace('"', '""') + '"'
