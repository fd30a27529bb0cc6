"""Which coordinates changed at one change: an image over two dimensions, or stems over one."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgb

from upra_dask.results.contents import Contents
from upra_dask.results.names import name_series
from upra_dask.results.plots.callouts import write_names
from upra_dask.results.plots.grid import Grid, middles, ring_sparse_cells
from upra_dask.results.plots.style import CHANGE, MUTED, frame, literal
from upra_dask.results.records import read_records
from upra_dask.results.summary.words import count, shift_name, unit_of_change, when

_MOST_NAMES = {1: 12, 2: 5}
"""By the number of axes."""


def draw_map(axes: Axes, contents: Contents, change: int, variable: str) -> None:
    grid = Grid.over(contents)
    values, changed = (contents.variable(name).data[change] for name in (variable, "changed"))
    peaks = grid.extremes(_as_drawn(values, variable), changed)
    places = grid.lay_out(axes)
    name = literal(shift_name(contents), 40) if variable == "shift" else variable
    name = "doublings of the spread" if variable == "spread_ratio" else name
    name += "" if grid.is_exact else ", largest in each cell"
    if len(places) == 1:
        _draw_stems(axes, peaks, *places, name=name)
    else:
        _draw_image(axes, peaks, *places, name=name)
    if contents.attrs["kernel"] == "covariance" and len(contents.dims) == len(places):
        axes.invert_yaxis()  # As a matrix is written.
        axes.set_box_aspect(1)
    _name_strongest(axes, grid, places, change, variable)
    number = count(contents["n_changed"][change], unit_of_change(contents))
    time = when(contents, contents["change_point"][[change]])[0]
    frame(axes, f"Change {change}, at {time}", f"{number} marked as changed")


def _draw_stems(axes: Axes, peaks: np.ndarray, x: np.ndarray, *, name: str) -> None:
    low, high, marked_low, marked_high = peaks
    middle = middles(x)
    width = np.clip(150 / len(middle), 0.7, 4)
    axes.vlines(middle, np.minimum(low, 0), np.maximum(high, 0), MUTED, linewidth=width, alpha=0.6)
    for tips in (
        np.where(marked_low <= 0, marked_low, np.nan),
        np.where(marked_high > 0, marked_high, np.nan),
    ):
        axes.vlines(middle, 0, tips, CHANGE, linewidth=width)
        (dots,) = axes.plot(middle, tips, "o", color=CHANGE, markersize=3 + width)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.margins(y=0.12)
    axes.legend(
        [dots],
        ["changed"],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    axes.set_ylabel(name)


def _draw_image(axes: Axes, peaks: np.ndarray, x: np.ndarray, y: np.ndarray, *, name: str) -> None:
    """Changed cells in full colour over the others, which are pale unless there are none."""
    everything, marked = _farthest_from_zero(*peaks[:2]), _farthest_from_zero(*peaks[2:])
    is_marked = np.isfinite(marked)
    # A faint change in many series marks none of them, and shows only in their pattern.
    vivid = marked if is_marked.any() else everything
    scale = float(abs(np.nan_to_num(vivid)).max()) or 1
    norm, colours = Normalize(-scale, scale), colormaps["RdBu_r"]
    # The darkest ends of the scale would fade to a grey like that of the skipped cells.
    pale = 1 - 0.3 * (1 - colours(norm(everything).clip(0.15, 0.85))[..., :3])
    pale[np.isnan(everything)] = to_rgb(MUTED)
    axes.pcolormesh(x, y, pale, rasterized=True)
    mesh = axes.pcolormesh(x, y, vivid, norm=norm, cmap=colours, rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02)
    keys = {"pale: not marked": is_marked.any(), "grey: skipped": np.isnan(everything).any()}
    key = "; ".join(text for text, needed in keys.items() if needed)
    bar.set_label(f"{name}\n({key})" if key else name, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    ring_sparse_cells(axes, is_marked, x, y)


def _farthest_from_zero(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(-low > high, low, high)


def _name_strongest(
    axes: Axes, grid: Grid, places: list[np.ndarray], change: int, variable: str
) -> None:
    def strongest(records: np.ndarray) -> np.ndarray:
        order = np.lexsort((records["series"], -abs(records["score"])))
        return records[order[: _MOST_NAMES[len(places)]]]

    fields = list({"score", variable})
    records = strongest(
        np.concatenate(list(map(strongest, read_records(grid.contents, fields, change))))
    )
    cells = grid.cells(records["series"])[::-1]
    x, *y = (middles(edges)[cell] for edges, cell in zip(places, cells, strict=True))
    names = name_series(grid.contents, records["series"])
    write_names(axes, names, x, y[0] if y else _as_drawn(records[variable], variable))


def _as_drawn(values: Any, variable: str) -> Any:
    return np.log2(values) if variable == "spread_ratio" else values
