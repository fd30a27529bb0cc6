"""What `monitor` returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import import_optional
from upra_dask.results.contents import give_way
from upra_dask.results.labels import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 20
_MAPS = {
    "n_alerts": "number of alerts",
    "change_point": "row at which the first alert starts, or -1",
    "detected_at": "row at which the first alert was raised, or -1",
    "time": "time at which the first alert starts",
    "time_detected": "time at which the first alert was raised",
    "shift": "shift of the first alert",
}


class Alerts:
    """Alerts in the order of their starts. ``len`` counts them.

    They come from `upra_dask.monitor`; the constructor is not public.
    """

    def __init__(
        self,
        parts: Sequence[Mapping[str, xr.Variable]],
        labels: Mapping[str, xr.Variable],
        manifest: Mapping[str, Any],
        warnings: list[str],
        new: bool,
        history: Callable[[], "Alerts"],
    ) -> None:
        tables = [pd.DataFrame({k: v.to_index().array for k, v in p.items()}) for p in parts]
        table = pd.concat(tables, ignore_index=True)
        table["kind"] = pd.Index(manifest["kinds"])[table["kind"]]
        # An alert of no one series has the position -1, and comes after those that start with it.
        keys = table["series"].to_numpy().view(np.uint64), table.detected_at, table.change_point
        self._table = table.iloc[np.lexsort(keys)].reset_index(drop=True)
        self._labels, self._manifest, self._new, self._history = labels, manifest, new, history
        self.warnings = warnings
        """Why the answer needs care, if it does."""

    def __len__(self) -> int:
        return len(self._table)

    @property
    def n_rows(self) -> int:
        """How many rows the monitor has seen, with those of the baseline."""
        return int(self._manifest["rows"])

    @property
    def settings(self) -> dict[str, Any]:
        """Those that later calls must repeat."""
        return dict(self._manifest["settings"])

    @property
    def verdict(self) -> str:
        m, noun = self._manifest, "new " * self._new + "alert" + "s" * (len(self) != 1)
        return (
            f"{f'{len(self):,}' if len(self) else 'No'} {noun}: {m['n_watched']:,} series watched, "
            f"{m['rows']:,} rows seen, {m['baseline_rows']:,} of them the baseline."
        )

    def history(self) -> "Alerts":
        """Every alert that the state holds now."""
        return self._history()

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each alert: its series' labels, when it starts and was raised, kind and shift.

        The labels are missing in an alert of the kind "shared", which belongs to no one series.
        """
        series, (dims, shape) = self._table["series"].to_numpy(), self._layout
        along = np.unravel_index(np.maximum(series, 0), shape) if dims else ()
        columns = {dim: pd.Series(at) for dim, at in zip(dims, along, strict=True)}
        at = {dim: xr.Variable("row", column.to_numpy()) for dim, column in columns.items()}
        for name, labels in self._labels.items():
            if labels.ndim:
                chosen = labels.isel({dim: at[str(dim)] for dim in labels.dims})
                columns[name] = pd.Series(chosen.to_index().array)
        if (series < 0).any():
            for name, column in columns.items():
                nullable = column.convert_dtypes() if column.dtype.kind in "iub" else column
                columns[name] = nullable.where(series >= 0)
        ours = self._table.drop(columns="series")
        ours = ours.rename(columns=give_way(list(ours), set(columns)))
        return pd.DataFrame(columns | dict(ours.items()))

    def maps(self) -> xr.Dataset:
        """On the input's dimensions, how many alerts each series has, and its first."""
        (dims, shape), own = self._layout, self._table[self._table["series"] >= 0]
        first, size = own.drop_duplicates("series"), math.prod(shape)
        rows = np.full(size, -1)
        rows[first["series"]] = np.arange(len(first))
        arrays = {"n_alerts": np.bincount(own["series"], minlength=size)}
        for name in [name for name in _MAPS if name in first]:
            column = first[name]
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                column = column.dt.tz_convert(None)
            fill = -1 if name in ("change_point", "detected_at") else None
            arrays[name] = np.asarray(column.array.take(rows, allow_fill=True, fill_value=fill))
        names = give_way(list(arrays), {*dims, *self._labels})
        maps = {
            names.get(name, name): xr.Variable(dims, a.reshape(shape), {"long_name": _MAPS[name]})
            for name, a in arrays.items()
        }
        if units := self._manifest["units"]:
            maps[names.get("shift", "shift")].attrs["units"] = units
        for crs in (name for name, labels in self._labels.items() if not labels.ndim):
            for variable in maps.values():
                variable.attrs["grid_mapping"] = crs
        return xr.Dataset(maps, self._labels)

    def plot(self) -> "Figure":
        """Maps of each series' first alert or, unless the series form an image, a timeline."""
        import_optional("matplotlib", extra="plot", purpose="plotting")
        from upra_dask.results.alerts.plots import plot_alerts

        return plot_alerts(self._table, *self._layout, self._labels, self.verdict)

    @property
    def _layout(self) -> tuple[list[str], list[int]]:
        return self._manifest["dims"], self._manifest["shape"]

    def describe(self, most: int | None = None) -> str:
        """The verdict, and a table of so many alerts or of all."""
        lines = [self.verdict]
        if len(self):
            table = self.to_dataframe().iloc[:most].rename(columns=printable).map(_cell)
            lines += ["", table.to_string(index=False)]
            if len(table) < len(self):
                lines.append(f"and {len(self) - len(table):,} more: see to_dataframe()")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return "\n".join([self.describe(_ROWS_SHOWN), *(f"Warning: {w}" for w in self.warnings)])


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.7g}" if abs(value) >= 1000 else f"{value:.5g}"
    return printable(str(value)).removesuffix(" 00:00:00")
