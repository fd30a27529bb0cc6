"""Alerts on the image that their series form, or else along time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from upra_dask.inputs.spacing import as_numbers
from upra_dask.results.labels import is_text, spell
from upra_dask.results.plots.style import CHANGE, DATA, MUTED, WIDTH, frame, literal, say

_MOST_NAMES = 40
_MOST_CELLS = 400  # Along a side. A larger image is pooled, so that no alert falls between pixels.
_COLOURS = {"level": CHANGE, "spread": DATA, "silence": "black"}


def plot_alerts(
    table: pd.DataFrame,
    dims: list[str],
    shape: list[int],
    labels: Mapping[str, xr.Variable],
    title: str,
) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.5), layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium")
    own = table[table["series"] >= 0]
    if not len(table):
        say(figure.subplots(), "No alerts")
    elif len(dims) == 2 and len(own):
        first = own.drop_duplicates("series")
        for axes, name in zip(figure.subplots(1, 2), ("change_point", "shift"), strict=True):
            _draw_map(axes, first, name, shape)
            for axis, dim, size in zip((axes.yaxis, axes.xaxis), dims, shape, strict=True):
                ticks = np.unique(np.linspace(0, size - 1, 4).astype(int))
                axis.set_ticks(ticks, _names(labels, dim, ticks))
                axis.set_label_text(literal(dim))
            y = labels.get(dims[0])
            if y is not None and y.dtype.kind in "iuf" and y.values[0] < y.values[-1]:
                axes.invert_yaxis()
    else:
        _draw_timeline(figure.subplots(), table, dims, shape, labels)
    return figure


def _names(labels: Mapping[str, xr.Variable], dim: str, positions: np.ndarray) -> list[str]:
    texts = spell(labels[dim], positions) if dim in labels else map(str, positions)
    return [literal(text, 30) for text in texts]


def _moments(table: pd.DataFrame) -> np.ndarray:
    """When each alert starts and is raised, as numbers: in real time, or else in rows."""
    if "time" in table:
        times = xr.Variable("row", pd.Index(pd.concat([table["time"], table["time_detected"]])))
        if not is_text(times):
            return as_numbers(times.to_index()).reshape(2, -1).astype(float)
    return table[["change_point", "detected_at"]].to_numpy().T


def _time_ticks(table: pd.DataFrame, starts: np.ndarray) -> dict[float, str]:
    """A few of the alerts' own times, spread over their range."""
    nearest = np.abs(starts - np.linspace(starts.min(), starts.max(), 4)[:, None]).argmin(axis=1)
    texts = spell(xr.Variable("row", pd.Index(table["time"])), nearest)
    return {start: literal(text, 20) for start, text in zip(starts[nearest], texts, strict=True)}


def _draw_map(axes: Axes, first: pd.DataFrame, name: str, shape: list[int]) -> None:
    pool = -(-max(shape) // _MOST_CELLS)
    image = np.full([-(-size // pool) for size in shape], np.nan)
    y, x = np.unravel_index(first["series"].to_numpy()[::-1], shape)
    values = first[name].to_numpy() if name == "shift" else _moments(first)[0]
    image[y // pool, x // pool] = values[::-1]  # The earliest is written last.
    bound = float(np.nan_to_num(first[name].abs().max())) or 1
    scale: dict = {"cmap": "RdBu_r", "vmin": -bound, "vmax": bound} if name == "shift" else {}
    extent = (-0.5, pool * image.shape[1] - 0.5, pool * image.shape[0] - 0.5, -0.5)
    axes.set_facecolor("#ececec")
    drawn = axes.imshow(image, extent=extent, interpolation="nearest", aspect="auto", **scale)
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.02)
    bar.ax.tick_params(labelsize="small")
    if name == "change_point" and "time" in first:
        ticks = _time_ticks(first, values)
        bar.set_ticks(list(ticks), labels=list(ticks.values()))
    frame(axes, "Shift of the first alert" if name == "shift" else "Start of the first alert")


def _draw_timeline(
    axes: Axes,
    table: pd.DataFrame,
    dims: list[str],
    shape: list[int],
    labels: Mapping[str, xr.Variable],
) -> None:
    """A line from each alert's start to when it was raised, the first series to move on top."""
    dated = "time" in table and table["time"].dtype.kind in "Miuf"
    start, end = "time", "time_detected"
    if not dated:  # Matplotlib knows no other calendars, so these are drawn as numbers.
        moments = _moments(table)
        if start in table:
            ticks = _time_ticks(table, moments[0])
            axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_xlabel("" if start in table else "row")
        table = table.assign(**dict(zip((start, end), moments, strict=True)))
    own = table[table["series"] >= 0]
    lanes, series = pd.factorize(own["series"])
    for kind, colour in _COLOURS.items():
        if (chosen := (own["kind"] == kind).to_numpy()).any():
            axes.hlines(lanes[chosen], own[start][chosen], own[end][chosen], colour)
            axes.plot(own[start][chosen], lanes[chosen], "o", ms=4, color=colour, label=kind)
    for i, when in enumerate(table[start][table["series"] < 0]):
        axes.axvline(when, color=MUTED, linestyle="--", label="_" * bool(i) + "shared")
    if dims and 0 < len(series) <= _MOST_NAMES:
        along = zip(dims, np.unravel_index(series, shape), strict=True)
        names = zip(*(_names(labels, dim, at) for dim, at in along), strict=True)
        axes.set_yticks(range(len(series)), map(", ".join, names))
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel("series, in the order of their first alerts")
    axes.invert_yaxis()
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    frame(axes, "Each alert, from its start until it was raised")
