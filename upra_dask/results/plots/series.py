"""Single series, with their fits and their changes."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from upra_dask.results.contents import Contents
from upra_dask.results.plots.choice import Series
from upra_dask.results.plots.reduce import cell_edges
from upra_dask.results.plots.style import DATA, MUTED, frame, legend_beside, literal, say
from upra_dask.results.plots.timeline import mark_changes, mark_durations, number_changes, rule
from upra_dask.results.summary.words import with_units

_MOST_DOTS = 5000
_LINE: dict[str, Any] = {"color": "black", "linewidth": 1.4, "zorder": 3}
_SEEN_AS = {
    "square": "squares",
    "sign_square": "squares",
    "covariance": "products",
    "cdf": "indicator",
}


class Panel(NamedTuple):
    series: Series
    as_given: bool


def series_panels(contents: Contents, chosen: Sequence[Series], both: bool) -> list[Panel]:
    """Each series as it was given and, with ``both``, under it what the kernel saw instead."""
    twice = both and _seen_as(contents) != "value"
    return [
        Panel(series, as_given)
        for series in chosen
        for as_given in ([False] if series.given is None else [True, False][: 1 + twice])
    ]


def draw_series(column: Sequence[Axes], contents: Contents, panels: Sequence[Panel]) -> None:
    """One panel to each of the axes."""
    if not panels:
        say(column[0], "No coordinate stands out, so there is no series to show.")
        return
    centre = np.median if contents.attrs["kernel"].startswith("sign") else np.mean
    shared = np.array([], int) if contents.is_each else contents["change_point"]
    above = None
    for axes, (series, as_given) in zip(column, panels, strict=True):
        cuts = np.union1d(shared, series.points)
        if as_given and series.given is not None:
            values, levels = series.given, _draw_given_fit(axes, contents, series, cuts, centre)
            label = with_units(contents, "leader_values", "value")
        else:
            values = series.values
            levels = _draw_fit(axes, contents, values, series.fit, cuts, centre)
            label = with_units(contents, "leader_series", _seen_as(contents))
        name = "as the kernel saw it" if series is above else series.name
        if contents.n > _MOST_DOTS:
            _draw_band(axes, values, centre)
        elif hidden := _draw_dots(axes, values, levels):
            name += f" ({hidden:,} off the scale)"
        elsewhere = np.setdiff1d(shared, series.points)
        rule(axes, elsewhere, color=MUTED, linewidth=0.6, linestyle=":")
        mark_changes(axes, series.points, series.intervals)
        mark_durations(axes, contents.clock, series.points, series.durations)
        if not contents.is_each:
            number_changes(axes, np.searchsorted(shared, series.points), series.points, contents.n)
        frame(axes, name)
        axes.set_ylabel(literal(label, 24), size="small")
        above = series
    legend_beside(column[0])


def _removed(contents: Contents) -> str:
    parts = {"season": contents.attrs["season"], "common signal": contents.attrs["n_factors"]}
    return " and ".join(name for name, removed in parts.items() if removed)


def _seen_as(contents: Contents) -> str:
    return _SEEN_AS.get(contents.attrs["kernel"], "anomaly" if _removed(contents) else "value")


def _draw_fit(
    axes: Axes,
    contents: Contents,
    values: np.ndarray,
    fit: np.ndarray,
    cuts: np.ndarray,
    centre: Callable,
) -> np.ndarray:
    """The fit, or else the centre of each segment. Returns the levels that were drawn."""
    if np.isfinite(fit).any():
        axes.plot(*_upright(fit, cuts, contents.attrs["kernel"]), label="fit", **_LINE)
        return fit
    edges = np.unique([0, *cuts, contents.n])
    levels = _by_run(centre, values, edges)
    axes.stairs(levels, edges - 0.5, baseline=None, label=f"segment {centre.__name__}", **_LINE)
    return levels


def _draw_given_fit(
    axes: Axes, contents: Contents, series: Series, cuts: np.ndarray, centre: Callable
) -> np.ndarray:
    """The fit in the data's own terms, with what was removed put back."""
    assert series.given is not None
    kernel, removed = contents.attrs["kernel"], _removed(contents)
    if _SEEN_AS.get(kernel) == "squares" and not removed and np.isfinite(series.fit).any():
        rows, spread = _upright(np.sqrt(np.maximum(series.fit, 0)), cuts, kernel)
        middle = centre(series.given[np.isfinite(series.given)])
        axes.plot(rows, middle + spread, label="fit, ± 1 s.d.", **_LINE)
        axes.plot(rows, middle - spread, **_LINE)
        return middle + np.append(spread, -spread)
    fit = np.full(contents.n, np.nan) if kernel in _SEEN_AS else series.fit
    levels = _draw_fit(axes, contents, series.given, fit, cuts, centre)
    if removed and np.isfinite(whole := fit + series.given - series.values).any():
        rows = np.flatnonzero(np.isfinite(whole))
        label = f"with the {removed}".replace(" common", "\ncommon")
        axes.plot(rows, whole[rows], color=MUTED, linewidth=0.6, zorder=1.5, label=label)
    return levels


def _upright(fit: np.ndarray, points: np.ndarray, kernel: str) -> tuple[np.ndarray, np.ndarray]:
    """A fit's corners, with each step upright between the two rows that it separates."""
    rows = np.arange(len(fit), dtype=float)
    if kernel == "slope":
        return rows, fit
    twice = np.repeat(points.astype(int), 2)
    sides = twice - np.tile([1, 0], len(points))
    return np.insert(rows, twice, twice - 0.5), np.insert(fit, twice, fit[sides])


def _by_run(statistic: Callable, series: np.ndarray, edges: np.ndarray) -> np.ndarray:
    runs = (series[start:stop] for start, stop in pairwise(edges))
    present = (run[np.isfinite(run)] for run in runs)
    return np.array([statistic(values) if values.size else np.nan for values in present])


def _draw_dots(axes: Axes, series: np.ndarray, levels: np.ndarray) -> int:
    """Narrow the scale if a few wild values would flatten the steps, and count those values."""
    size = np.clip(100 / np.sqrt(len(series)), 2.5, 7)
    axes.plot(series, ".", color=DATA, markersize=size, alpha=0.7, markeredgewidth=0)
    values = series[np.isfinite(series)]
    if not values.size:
        return 0
    bulk = [*np.quantile(values, [0.03, 0.97]), *levels[np.isfinite(levels)]]
    if margin := np.ptp(bulk) / 2:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, min(bulk) - margin), min(top, max(bulk) + margin))
    bottom, top = axes.get_ylim()
    return int(np.count_nonzero((values < bottom) | (values > top)))


def _draw_band(axes: Axes, series: np.ndarray, centre: Callable) -> None:
    """A series too long for dots, as the spread and centre of short runs."""
    edges = cell_edges(len(series), 400)
    middles = (edges[:-1] + edges[1:] - 1) / 2
    low, high = (_by_run(partial(np.quantile, q=q), series, edges) for q in (0.1, 0.9))
    axes.fill_between(middles, low, high, color=DATA, alpha=0.25, linewidth=0, label="middle 80%")
    axes.plot(middles, _by_run(centre, series, edges), color=DATA, linewidth=0.7)
