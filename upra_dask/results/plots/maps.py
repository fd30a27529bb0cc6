"""Which coordinates changed at one change: an image over two dimensions, or stems over one."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, to_rgb

from upra_dask.results.contents import Contents
from upra_dask.results.labels import spell
from upra_dask.results.plots.reduce import cell_edges, extremes
from upra_dask.results.plots.style import CHANGE, MUTED, frame, literal, say
from upra_dask.results.plots.ticks import axis_name, label_positions
from upra_dask.results.summary.words import count, unit_of_change

_CELLS = {1: 800, 2: 200}
"""The most cells along each axis, by the number of axes. A cell is never under a pixel wide."""
_MOST_RINGS = 40


def draw_map(axes: Axes, contents: Contents, change: int) -> None:
    dims = contents.attrs["feature_dims"]
    if not dims:
        say(axes, "There is only one series, so there is nothing to map.")
        return
    shown = _choose_dims(contents)
    sizes = contents.dataset.sizes
    edges = {dim: cell_edges(sizes[dim], _CELLS[len(shown)] if dim in shown else 1) for dim in dims}
    jump, changed = (contents.array(name).data[change] for name in ("jump", "changed"))
    peaks = extremes(jump, changed, list(edges.values()))
    peaks = np.moveaxis(peaks, [1 + dims.index(dim) for dim in shown], range(1, 1 + len(shown)))
    peaks = peaks.reshape(peaks.shape[: 1 + len(shown)])
    places = [
        _place(axis, contents, dim, edges[dim])
        for axis, dim in zip((axes.xaxis, axes.yaxis), reversed(shown), strict=False)
    ]
    name = "jump" if peaks[0].size == jump.size else "largest jump in each cell"
    if len(shown) == 1:
        _draw_stems(axes, peaks, *places, name=name)
    else:
        _draw_image(axes, peaks, *places, name=name)
    if contents.attrs["kernel"] == "covariance" and len(dims) == len(shown):
        axes.invert_yaxis()  # As a matrix is written.
        axes.set_box_aspect(1)
    frame(axes, *_title(contents, change))
    if folded := [dim for dim in dims if dim not in shown and sizes[dim] > 1]:
        axes.set_xlabel(f"{axes.get_xlabel()}\n(cells span {literal(', '.join(folded), 40)})")


def _choose_dims(contents: Contents) -> list[str]:
    """The one or two dimensions to spread out, the vertical one first."""
    dims, sizes = contents.attrs["feature_dims"], contents.dataset.sizes
    own = {"covariance": dims[: len(dims) // 2], "cdf": dims[:-1]}.get(
        contents.attrs["kernel"], dims
    )
    if sum(sizes[dim] > 1 for dim in own) >= 2:
        dims = own
    longest = sorted(dims, key=lambda dim: -sizes[dim])[:2]
    shown = [dim for dim in dims if dim in longest and sizes[dim] > 1] or longest[:1]
    across_first = shown[0].lower() in ("x", "lon", "longitude") or (
        contents.attrs["kernel"] == "cdf" and dims is not own
    )
    return shown[::-1] if across_first else shown


def _place(axis: Axis, contents: Contents, dim: str, edges: np.ndarray) -> np.ndarray:
    """Label an axis, and say where the cells' edges lie: at the labels, if those are a scale."""
    labels = contents.dataset.variables.get(dim)
    if labels is not None and labels.dtype.kind in "iuf" and labels.size > 12:
        values = labels.values.astype(float)
        steps = np.diff(values)
        if np.all(steps > 0) or np.all(steps < 0):
            axis.set_label_text(axis_name(dim, labels))
            padded = np.concatenate([values[:1] - steps[0], values, values[-1:] + steps[-1]])
            return (padded[edges] + padded[edges + 1]) / 2
    worded = labels is not None and labels.dtype.kind not in "iuf"
    label_positions(axis, dim, labels, ticks=24 if worded else 6)
    if worded and axis is axis.axes.xaxis:
        axis.set_tick_params(labelrotation=90)
    return edges - 0.5


def _draw_stems(axes: Axes, peaks: np.ndarray, x: np.ndarray, *, name: str) -> None:
    low, high, marked_low, marked_high = peaks
    middle = (x[:-1] + x[1:]) / 2
    width = np.clip(150 / len(middle), 0.7, 4)
    axes.vlines(middle, np.minimum(low, 0), np.maximum(high, 0), MUTED, linewidth=width, alpha=0.6)
    for tips in (
        np.where(marked_low <= 0, marked_low, np.nan),
        np.where(marked_high > 0, marked_high, np.nan),
    ):
        axes.vlines(middle, 0, tips, CHANGE, linewidth=width)
        (dots,) = axes.plot(middle, tips, "o", color=CHANGE, markersize=3 + width)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.legend([dots], ["changed"], fontsize="small")
    axes.set_ylabel(name)


def _draw_image(axes: Axes, peaks: np.ndarray, x: np.ndarray, y: np.ndarray, *, name: str) -> None:
    """Changed cells in full colour over the others, which are pale."""
    everything, marked = _farthest_from_zero(*peaks[:2]), _farthest_from_zero(*peaks[2:])
    is_marked = np.isfinite(marked)
    scale = float(np.nanmax(abs(marked if is_marked.any() else np.nan_to_num(everything)))) or 1
    norm, colours = Normalize(-scale, scale), colormaps["RdBu_r"]
    # The darkest ends of the scale would fade to a grey like that of the skipped cells.
    pale = 1 - 0.3 * (1 - colours(norm(everything).clip(0.15, 0.85))[..., :3])
    pale[np.isnan(everything)] = to_rgb(MUTED)
    axes.pcolormesh(x, y, pale, rasterized=True)
    mesh = axes.pcolormesh(x, y, marked, norm=norm, cmap=colours, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02)
    key = "pale: not marked" + "; grey: skipped" * bool(np.isnan(everything).any())
    bar.set_label(f"{name}\n({key})", fontsize="small")
    bar.ax.tick_params(labelsize="small")
    rows, columns = np.nonzero(is_marked)
    if len(rows) <= _MOST_RINGS and max(marked.shape) > 60:
        middles = (x[columns] + x[columns + 1]) / 2, (y[rows] + y[rows + 1]) / 2
        axes.scatter(
            *middles, s=90, facecolors="none", edgecolors="black", linewidths=0.7, clip_on=False
        )


def _farthest_from_zero(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(-low > high, low, high)


def _title(contents: Contents, change: int) -> list[str]:
    point = contents["change_point"][[change]]
    when = point[0] if contents.times is None else spell(contents.times, point)[0]
    number = count(contents["n_changed"][change], unit_of_change(contents))
    return [f"Change {change}, at {when}", f"{number} marked as changed"]
