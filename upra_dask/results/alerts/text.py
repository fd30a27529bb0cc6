"""Alerts as text, JSON or CSV, in pieces."""

import json
from collections.abc import Iterator

import pandas as pd

from upra_dask.results.alerts.result import Alerts
from upra_dask.results.export import csv_text, iso
from upra_dask.results.labels import plain
from upra_dask.results.records import PIECE_ROWS


def summary_pieces(alerts: Alerts) -> Iterator[str]:
    """All of them, since a later run will not show them again."""
    yield alerts.describe() + "\n"


def csv_pieces(alerts: Alerts) -> Iterator[str]:
    table = alerts.to_dataframe()
    # Whole numbers with gaps would be written as floats.
    gappy = [name for name, cells in table.items() if cells.hasnans and cells.dtype.kind in "iub"]
    return csv_text(_pieces(table.astype(dict.fromkeys(gappy, "string"))))


def json_pieces(alerts: Alerts) -> Iterator[str]:
    head = {name: getattr(alerts, name) for name in ("verdict", "n_rows", "warnings", "settings")}
    yield json.dumps(plain(head)).removesuffix("}") + ', "alerts": ['
    for number, piece in enumerate(_pieces(alerts.to_dataframe())):
        rows = [
            {name: None if pd.isna(cell) else iso(cell) for name, cell in row.items()}
            for row in piece.to_dict("records")
        ]
        yield ", " * bool(number) + json.dumps(plain(rows))[1:-1]
    yield "]}\n"


def _pieces(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    for first in range(0, max(len(table), 1), PIECE_ROWS):
        yield table.iloc[first : first + PIECE_ROWS]
