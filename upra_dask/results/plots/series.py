"""Single series, with their fits and their changes."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from upra_dask.results.contents import Contents
from upra_dask.results.plots.choice import Series
from upra_dask.results.plots.reduce import cell_edges
from upra_dask.results.plots.style import DATA, MUTED, frame, legend_beside, literal, say
from upra_dask.results.plots.timeline import mark_changes, mark_durations, number_changes, rule
from upra_dask.results.summary.words import with_units

_MOST_DOTS = 5000
_SEEN_AS = {
    "square": "squares",
    "sign_square": "squares",
    "covariance": "products",
    "cdf": "indicator",
}


def draw_series(column: Sequence[Axes], contents: Contents, chosen: Sequence[Series]) -> None:
    """One series to each of the axes."""
    if not chosen:
        say(column[0], "No coordinate stands out, so there is no series to show.")
        return
    kernel = contents.attrs["kernel"]
    centre, centre_name = (np.median, "median") if kernel.startswith("sign") else (np.mean, "mean")
    adjusted = contents.attrs["season"] is not None or contents.attrs["n_factors"]
    quantity = _SEEN_AS.get(kernel, "anomaly" if adjusted else "value")
    shared = np.array([], int) if contents.is_each else contents["change_point"]
    line: dict[str, Any] = {"color": "black", "linewidth": 1.4, "zorder": 3}
    for axes, series in zip(column, chosen, strict=True):
        if np.isfinite(levels := series.fit).any():
            axes.plot(
                *_upright(series.fit, np.union1d(shared, series.points), kernel),
                label="fit",
                **line,
            )
        else:
            edges = np.unique([0, *shared, *series.points, contents.n])
            levels = _by_run(centre, series.values, edges)
            axes.stairs(levels, edges - 0.5, baseline=None, label=f"segment {centre_name}", **line)
        name = series.name
        if contents.n > _MOST_DOTS:
            _draw_band(axes, series.values, centre)
        elif hidden := _draw_dots(axes, series.values, levels):
            name += f" ({hidden:,} off the scale)"
        elsewhere = np.setdiff1d(shared, series.points)
        rule(axes, elsewhere, color=MUTED, linewidth=0.6, linestyle=":")
        mark_changes(axes, series.points, series.intervals)
        mark_durations(axes, series.points, series.durations)
        if not contents.is_each:
            number_changes(axes, np.searchsorted(shared, series.points), series.points, contents.n)
        frame(axes, name)
        axes.set_ylabel(literal(with_units(contents, "leader_series", quantity), 24), size="small")
    legend_beside(column[0])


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
