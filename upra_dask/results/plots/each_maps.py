"""When each series changed, and by how much: images over two dimensions, or events over one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import FuncNorm, Normalize, to_rgb

from upra_dask.results.contents import Contents
from upra_dask.results.names import name_series
from upra_dask.results.plots.grid import Grid, middles, ring_sparse_cells
from upra_dask.results.plots.real_time import RealTime
from upra_dask.results.plots.reduce import largest_in_cells
from upra_dask.results.plots.style import MUTED, frame, literal
from upra_dask.results.plots.ticks import axis_name, round_ticks
from upra_dask.results.plots.timeline import label_time_axis
from upra_dask.results.records import read_records
from upra_dask.results.summary.words import shift_name, when

_FIELDS = ("change_point", "shift")
_UNCHANGED = "#ececec"
_EVENT_CELLS = 150
_MOST_NAMES = 30


def is_image(contents: Contents) -> bool:
    return bool(contents.dims) and len(Grid.over(contents).shown) == 2


def draw_images(
    row: Sequence[Axes], contents: Contents, change: int | None, variables: Sequence[str]
) -> None:
    """The time or the shift of each series' largest change, or of the one with this number."""
    grid = Grid.over(contents)
    pieces = (
        (np.ravel_multi_index(grid.cells(r["series"]), grid.shape), r["change_point"], r["shift"])
        for r in read_records(contents, _FIELDS, change)
    )
    points, shifts = np.reshape(largest_in_cells(pieces, math.prod(grid.shape)), (2, *grid.shape))
    p_values = contents.variable("p_value").data
    skipped = np.isnan(grid.extremes(p_values, p_values < 0)[0])
    background = np.where(skipped[..., None], to_rgb(MUTED), to_rgb(_UNCHANGED))
    which = "the largest change" if change is None else f"change {change}"
    where = "of each series" if grid.is_exact else "in each cell"
    key = "light grey: none" + "; dark grey: skipped" * bool(skipped.any())
    for axes, variable in zip(row, variables, strict=True):
        x, y = grid.lay_out(axes)
        axes.pcolormesh(x, y, background, rasterized=True)
        values, scale = (
            (points, _time_scale(contents, points))
            if variable == "time"
            else (shifts, _shift_scale(shifts))
        )
        mesh = axes.pcolormesh(x, y, values, rasterized=True, **scale)
        bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02)
        if variable == "time":
            _label_times(bar, contents, points)
        else:
            bar.set_label(literal(shift_name(contents), 40), fontsize="small")
        bar.ax.tick_params(labelsize="small")
        ring_sparse_cells(axes, np.isfinite(points), x, y)
        frame(axes, f"{'When' if variable == 'time' else 'How much'}: {which} {where}", f"({key})")


def draw_events(axes: Axes, contents: Contents, change: int | None) -> None:
    """A dot for each change, at its time and its series, coloured by its shift."""
    grid = Grid.over(contents, _EVENT_CELLS)
    (rows,), columns = grid.shape, min(contents.n, 2 * _EVENT_CELLS)

    def pieces() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for records in read_records(contents, _FIELDS, change):
            (row,), points = grid.cells(records["series"]), records["change_point"]
            yield (
                row * columns + points.astype(int) * columns // contents.n,
                points,
                records["shift"],
            )

    points, shifts = largest_in_cells(pieces(), rows * columns)
    cells = np.flatnonzero(np.isfinite(points))
    changed, line = np.unique(cells // columns, return_inverse=True)
    if grid.is_exact and len(changed) <= _MOST_NAMES:
        heights = line
        names = [literal(name, 32) for name in name_series(contents, changed)]
        axes.set_yticks(range(len(changed)), names)
        axes.set_ylim(max(len(changed), 1) - 0.5, -0.5)
        axes.grid(axis="y", color=_UNCHANGED)
    else:
        edges = grid.place(axes.yaxis, grid.shown[0])
        heights = middles(edges)[cells // columns]
        axes.set_ylim(edges[-1], edges[0])
    dots = axes.scatter(
        points[cells] - 0.5,
        heights,
        c=shifts[cells],
        s=np.clip(6000 / max(len(cells), 1), 6, 50),
        edgecolors="black",
        linewidths=0.4 if len(cells) < 1000 else 0,
        zorder=3,
        **_shift_scale(shifts),
    )
    bar = axes.figure.colorbar(dots, ax=axes, pad=0.02)
    bar.set_label(literal(shift_name(contents), 40), fontsize="small")
    bar.ax.tick_params(labelsize="small")
    label_time_axis([axes], contents)
    frame(axes, "Each series' changes" if change is None else f"Change {change} of each series")


def _span(points: np.ndarray) -> tuple[int, int]:
    found = points[np.isfinite(points)]
    return (int(found.min()), int(found.max())) if found.size else (0, 0)


def _time_scale(contents: Contents, points: np.ndarray) -> dict:
    first, last = _span(points)
    norm = Normalize(first - 0.5, last + 0.5)
    if real := RealTime.of(contents):
        norm = FuncNorm((real.to_time, real.to_row), first - 0.5, last + 0.5)
    return {"norm": norm, "cmap": colormaps["viridis"]}


def _shift_scale(shifts: np.ndarray) -> dict:
    scale = float(abs(np.nan_to_num(shifts)).max()) or 1
    return {"norm": Normalize(-scale, scale), "cmap": colormaps["RdBu_r"]}


def _label_times(bar: Colorbar, contents: Contents, points: np.ndarray) -> None:
    first, last = _span(points)
    if (real := RealTime.of(contents)) and (placed := real.ticks(first, last)):
        bar.set_ticks(list(placed), labels=list(placed.values()))
    elif contents.times is not None and (ticks := round_ticks(contents.times[first : last + 1])):
        bar.set_ticks([first + row for row in ticks], labels=list(ticks.values()))
    else:
        rows = np.unique(np.linspace(first, last, 5).round().astype(int))
        bar.set_ticks(rows.tolist(), labels=[literal(text, 20) for text in when(contents, rows)])
    name = (
        "location"
        if contents.times is None
        else axis_name(contents.attrs["time_dim"], contents.times)
    )
    bar.set_label(name, fontsize="small")
