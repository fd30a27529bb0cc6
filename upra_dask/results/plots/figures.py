"""Laying the plots out on figures."""

from numbers import Integral

import numpy as np
from matplotlib.figure import Figure

from upra_dask.errors import InputError
from upra_dask.results.contents import Contents
from upra_dask.results.plots.autocorrelation import draw_autocorrelation
from upra_dask.results.plots.maps import draw_map
from upra_dask.results.plots.style import say
from upra_dask.results.plots.timeline import draw_scan, draw_series, label_time_axis
from upra_dask.results.summary import headline
from upra_dask.results.summary.words import count

_KINDS = ("overview", "scan", "series", "map", "autocorrelation")

_WIDTH = 10
_OVERVIEW_SERIES = 3


def plot(contents: Contents, kind: str, change: int | None, *_: object) -> Figure:
    """A figure for a person, under the verdict, that `pyplot.show` shows if there is a screen."""
    from matplotlib import pyplot

    if kind not in _KINDS:
        raise InputError(f"kind={kind!r} is not a plot; use one of {', '.join(_KINDS)}")
    change = _choose_change(contents, kind, change)
    figure = pyplot.figure()
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)  # Or a notebook would show it twice, and a server never free it.
    draw(figure, contents, kind, change)
    if kind in ("overview", "scan"):
        figure.suptitle(_verdict(contents), x=0.01, ha="left", fontweight="bold")
    return figure


def draw(figure: Figure, contents: Contents, kind: str, change: int | None = None) -> None:
    """Size an empty figure and draw one kind of plot on it."""
    figure.set_layout_engine("constrained")
    if kind == "overview":
        _draw_overview(figure, contents, change)
    elif kind == "scan":
        figure.set_size_inches(_WIDTH, 3.6)
        draw_scan(figure.subplots(), contents)
        label_time_axis(figure.axes, contents)
    elif kind == "series":
        rows = max(1, len(contents["leader_index"]))
        figure.set_size_inches(_WIDTH, 0.8 + 1.3 * rows)
        figure.subplots(rows)
        draw_series(figure.axes, contents)
        label_time_axis(figure.axes, contents)
    elif kind == "autocorrelation":
        figure.set_size_inches(7, 3.4)
        draw_autocorrelation(figure.subplots(), contents)
    elif change is None:
        figure.set_size_inches(7, 2)
        say(figure.subplots(), f"{headline(contents)}.\nThere is nothing to map.")
    else:
        figure.set_size_inches(7, 4.8)
        draw_map(figure.subplots(), contents, change)


def _draw_overview(figure: Figure, contents: Contents, change: int | None) -> None:
    rows = min(_OVERVIEW_SERIES, len(contents["leader_index"]))
    heights = [2.4, *[0.9] * rows]
    upper_height, lower_height = 0.6 + sum(heights) + 0.35 * rows, 3.8
    figure.set_size_inches(_WIDTH, upper_height + lower_height + 0.4)
    grid = figure.add_gridspec(
        2, 2, height_ratios=[upper_height, lower_height], width_ratios=[3, 2]
    )
    upper = figure.add_subfigure(grid[0, :])
    column = list(upper.subplots(1 + rows, height_ratios=heights, squeeze=False).flat)
    draw_scan(column[0], contents)
    if rows:
        draw_series(column[1:], contents)
    label_time_axis(column, contents)
    if change is None or not contents.attrs["feature_dims"]:
        draw_autocorrelation(figure.add_subfigure(grid[1, :]).subplots(), contents)
    else:
        left, right = (figure.add_subfigure(grid[1, side]).subplots() for side in (0, 1))
        draw_map(left, contents, change)
        draw_autocorrelation(right, contents)


def _choose_change(contents: Contents, kind: str, change: int | None) -> int | None:
    total = contents.n_changes
    if change is None:
        return int(strongest_first(contents)[0]) if total else None
    if kind not in ("overview", "map"):
        raise InputError(f'change= picks the change to map; use it with kind="map", not "{kind}"')
    if not isinstance(change, Integral) or not -total <= change < total:
        remedy = f"use 0 to {total - 1}" if total else "leave it out"
        raise InputError(
            f"change={change!r}, but the result has {count(total, 'change')}; {remedy}"
        )
    return int(change) % total


def strongest_first(contents: Contents) -> np.ndarray:
    return np.argsort(-contents["change_statistic"], kind="stable")


def _verdict(contents: Contents) -> str:
    verdict = headline(contents)
    if warnings := contents.attrs["warnings"]:
        verdict += f" (see {count(len(warnings), 'warning')})"
    return verdict
