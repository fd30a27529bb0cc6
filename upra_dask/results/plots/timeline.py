"""Plots along the ordered dimension: the scan, and the most changed series."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from upra_dask.results.contents import Contents
from upra_dask.results.plots.reduce import cell_edges, crests
from upra_dask.results.plots.style import ABSENT, CHANGE, DATA, frame, say
from upra_dask.results.plots.ticks import label_positions, label_times

_MOST_DOTS = 5000
_SEEN_AS = {
    "square": "squares",
    "sign_square": "squares",
    "covariance": "products",
    "cdf": "indicator",
}


def draw_scan(axes: Axes, contents: Contents) -> None:
    thresholds, bandwidths = contents["threshold"], contents["bandwidth"]
    relative = np.ptp(np.nan_to_num(thresholds)) > 0 and np.all(thresholds > 0)
    scans = contents["scan"] / thresholds[:, None] if relative else contents["scan"]
    colours = colormaps["viridis"](np.linspace(0.75, 0.05, len(scans) + 1)[1:])
    for scan, bandwidth, colour in zip(scans, bandwidths, colours, strict=True):
        axes.plot(*crests(scan), color=colour, linewidth=1.1, label=f"G = {bandwidth:,}")
    axes.axhline(
        1 if relative else thresholds[0],
        color="black",
        linestyle="--",
        linewidth=1,
        label="threshold",
    )
    keys = axes.get_legend_handles_labels()[0]
    if stretches := contents.attrs["unscanned"]:
        _shade(axes, np.array(stretches), ABSENT, 0.6)
        keys.append(Patch(color=ABSENT, alpha=0.6, label="not scanned"))
    if contents.n_changes:
        keys.append(Patch(color=CHANGE, alpha=0.4, label="change, interval"))
    _mark_changes(axes, contents)
    _number_changes(axes, contents)
    axes.legend(
        handles=keys,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        labelspacing=0.3,
        ncols=1 + len(keys) // 14,
    )
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.set_ylabel("S(k) / threshold" if relative else "S(k)")
    frame(axes, "Scan: the strongest evidence of a change in any coordinate")


def draw_series(column: Sequence[Axes], contents: Contents) -> None:
    """One leader to each of the axes."""
    if not len(contents["leader_index"]):
        say(column[0], "No coordinate stands out, so there is no series to show.")
        return
    kernel = contents.attrs["kernel"]
    centre, centre_name = (np.median, "median") if kernel.startswith("sign") else (np.mean, "mean")
    edges = np.array([0, *contents["change_point"], contents.n])
    for axes, series, name in zip(
        column, contents["leader_series"], contents["leader_label"], strict=False
    ):
        levels = _by_run(centre, series, edges)
        if contents.n <= _MOST_DOTS:
            hidden = _draw_dots(axes, series, levels)
            name += f" ({hidden:,} off the scale)" if hidden else ""
        else:
            _draw_band(axes, series, centre)
        axes.stairs(
            levels,
            edges - 0.5,
            baseline=None,
            color="black",
            linewidth=1.4,
            zorder=3,
            label=f"segment {centre_name}",
        )
        _mark_changes(axes, contents)
        frame(axes, name)
        axes.set_ylabel(_SEEN_AS.get(kernel, "value"))
    column[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def label_time_axis(column: Sequence[Axes], contents: Contents) -> None:
    """Put axes that are stacked on one scale of locations, labelled under the last."""
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.tick_params(labelbottom=False)
    if contents.times is None:
        label_positions(column[-1].xaxis, "location", None)
    else:
        label_times(column[-1].xaxis, contents.attrs["time_dim"], contents.times)
    column[-1].set_xlim(-0.5, contents.n - 0.5)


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


def _mark_changes(axes: Axes, contents: Contents) -> None:
    _shade(axes, contents["interval"], CHANGE, 0.2)
    for point in contents["change_point"]:
        axes.axvline(point, color=CHANGE, linewidth=0.8, alpha=0.8, zorder=1)


def _shade(axes: Axes, stretches: np.ndarray, colour: str, alpha: float) -> None:
    spans = [(first - 0.5, last - first + 1) for first, last in stretches]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=alpha, linewidth=0
    )


def _number_changes(axes: Axes, contents: Contents) -> None:
    """Number as many changes as there is room for."""
    previous = -np.inf
    for change, point in enumerate(contents["change_point"]):
        if point - previous >= contents.n / 35:
            axes.annotate(
                str(change),
                (point, 1),
                xycoords=axes.get_xaxis_transform(),
                xytext=(2, 0),
                textcoords="offset points",
                va="top",
                color=CHANGE,
                fontsize="small",
            )
            previous = point
