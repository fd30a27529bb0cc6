"""The data itself, as a heat map with the changes drawn on it."""

import math
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import MaxNLocator

from upra_dask.results.contents import Contents
from upra_dask.results.names import name_series
from upra_dask.results.plots.real_time import RealTime
from upra_dask.results.plots.reduce import cell_edges
from upra_dask.results.plots.style import ABSENT, frame, literal, say
from upra_dask.results.plots.timeline import number_changes, rule
from upra_dask.results.records import is_lazy
from upra_dask.results.summary.listing import by_importance

_MOST_NAMES, _MOST_NUMBERS = 16, 12
_REACH = 3  # The colours span this many standard deviations each way.


def draw_heat(axes: Axes, contents: Contents) -> None:
    indices, means = contents["sample_index"], contents["sample_means"]
    if not len(indices):
        say(axes, "This result holds none of the data.")
        return
    total, edges = contents.attrs["n_coordinates"], cell_edges(contents.n, means.shape[1])
    # Under some kernels a series is not a coordinate, and has another name.
    are_series = math.prod(contents.shape) == total
    whole = len(indices) >= min(total, contents.attrs["n_tested"])
    title = "The data" if whole else f"The data: {len(indices):,} of {total:,} coordinates"
    if are_series and not whole and (number := len(contents["leader_index"])):
        # A change in a few of many series would not show in a sample, so they get thick rows.
        extra = np.arange(number).repeat(max(len(indices) // (3 * number), 1))
        leaders = contents["leader_values" if "leader_values" in contents else "leader_series"][
            extra
        ]
        counts = np.add.reduceat(~np.isnan(leaders), edges[:-1], axis=1, dtype=int)
        sums = np.add.reduceat(np.nan_to_num(leaders), edges[:-1], axis=1)
        means = np.vstack([sums / np.where(counts, counts, np.nan), means])
        indices = np.concatenate([contents["leader_index"][extra], indices])
        axes.axhline(len(leaders) - 0.5, color="black", linewidth=0.6)
        title += ", under the most changed"
    image = _draw_cells(axes, _standardised(means), edges, RealTime.of(contents))
    bar = axes.figure.colorbar(
        image, axes.inset_axes((1.015, 0, 0.015, 1)), ticks=[-_REACH, 0, _REACH]
    )
    bar.set_label("own s.d.", size="small")
    bar.ax.tick_params(labelsize="small")
    ticks = MaxNLocator(_MOST_NAMES // 2, integer=True).tick_values(0, len(indices) - 1)
    rows = np.arange(len(indices))
    rows = rows if len(rows) <= _MOST_NAMES else np.intersect1d(rows, ticks).astype(int)
    names = name_series(contents, indices[rows]) if are_series else map(str, indices[rows])
    axes.set_yticks(rows if contents.dims else [], [literal(n, 24) for n in names if contents.dims])
    if not contents.is_each:
        _draw_shared(axes, contents)
    elif are_series and not is_lazy(contents):
        points = contents.at_series("change_point", indices)
        axes.plot(points[points >= 0] - 0.5, np.nonzero(points >= 0)[0], "k|", markersize=4)
    frame(axes, title)


def _draw_cells(
    axes: Axes, cells: np.ndarray, edges: np.ndarray, real: RealTime | None
) -> ScalarMappable:
    colours = colormaps["RdBu_r"].with_extremes(bad=ABSENT)
    style: dict[str, Any] = {"cmap": colours, "vmin": -_REACH, "vmax": _REACH}
    if real is None:
        extent = (-0.5, edges[-1] - 0.5, len(cells) - 0.5, -0.5)
        return axes.imshow(cells, aspect="auto", interpolation="nearest", extent=extent, **style)
    heights = np.arange(len(cells) + 1) - 0.5
    mesh = axes.pcolormesh(edges - 0.5, heights, cells, rasterized=True, zorder=0, **style)
    gaps = [(first, last - first) for first, last in real.gaps()]
    axes.broken_barh(gaps, (-0.5, len(cells)), color=ABSENT, linewidth=0, zorder=0.5)
    axes.set_ylim(heights[-1], heights[0])
    return mesh


def _standardised(means: np.ndarray) -> np.ndarray:
    """About each series' median, in a standard deviation that its wildest values do not set."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        low, middle, high = np.nanquantile(means, [0.01, 0.5, 0.99], axis=1, keepdims=True)
        tamed, plain = (
            np.nanstd(x, axis=1, keepdims=True) for x in (np.clip(means, low, high), means)
        )
    scales = np.where(high > low, tamed, plain)
    return (means - middle) / np.where(scales > 1e-12 * np.abs(middle), scales, np.inf)


def _draw_shared(axes: Axes, contents: Contents) -> None:
    """Important changes have heavy lines. Drift is dashed, and an untested move dotted."""
    points, shares = contents["change_point"], contents["change_importance"]
    weights = np.sqrt(np.nan_to_num(shares / max(shares.max(initial=0), 1e-300), nan=0.5))
    drift = contents["change_kind"] == "drift"
    for chosen, style in ((~drift, "-"), (drift, "--")):
        if chosen.any():
            widths = 0.3 + 1.4 * weights[chosen]
            rule(axes, points[chosen], color="black", linewidth=widths, linestyle=style)
    if moves := contents.attrs["unreported"]:
        rule(axes, np.array([move["location"] for move in moves]), color="black", linestyle=":")
    numbered = np.sort(by_importance(contents)[:_MOST_NUMBERS])
    number_changes(axes, numbered, points[numbered], contents.n)
