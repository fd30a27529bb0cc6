"""How the series' dimensions are spread over the cells of a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from upra_dask.results.contents import Contents
from upra_dask.results.labels import is_text, spell
from upra_dask.results.plots.reduce import cell_edges, extremes
from upra_dask.results.plots.style import literal
from upra_dask.results.plots.ticks import axis_name, label_positions

_CELLS = {1: 800, 2: 200}
"""The most cells along each axis, by the number of axes. A cell is never under a pixel wide."""
_MOST_RINGS = 40
_MOST_WORDED_TICKS = 30


@dataclass(frozen=True)
class Grid:
    contents: Contents
    shown: list[str]
    """The one or two dimensions that are spread out, the vertical one first."""
    edges: dict[str, np.ndarray]
    """The positions at which cells begin and end, along every dimension."""

    @classmethod
    def over(cls, contents: Contents, most_cells: int = _CELLS[1]) -> "Grid":
        shown = _choose_dims(contents)
        cells = min(_CELLS[len(shown)], most_cells)
        edges = {
            dim: cell_edges(size, cells if dim in shown else 1)
            for dim, size in zip(contents.dims, contents.shape, strict=True)
        }
        return cls(contents, shown, edges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.edges[dim]) - 1 for dim in self.shown)

    @property
    def is_exact(self) -> bool:
        """Whether each cell is one series."""
        return bool(np.prod(self.shape) == np.prod(self.contents.shape))

    def cells(self, indices: np.ndarray) -> list[np.ndarray]:
        """The cells that hold these series, along each axis."""
        at = self.contents.positions(indices)
        return [np.searchsorted(self.edges[dim], at[dim], side="right") - 1 for dim in self.shown]

    def extremes(self, values: Any, changed: Any) -> np.ndarray:
        """Per cell: the least and greatest value, then the same over changed series alone."""
        peaks = extremes(values, changed, list(self.edges.values()))
        axes = [1 + self.contents.dims.index(dim) for dim in self.shown]
        return np.moveaxis(peaks, axes, range(1, 1 + len(axes))).reshape(4, *self.shape)

    def place(self, axis: Axis, dim: str) -> np.ndarray:
        """Label an axis, and say where the cells' edges lie: at the labels, if they are a scale."""
        labels, edges = self.contents.labels.get(dim), self.edges[dim]
        if labels is not None and labels.dtype.kind in "iuf" and labels.size > 12:
            values = labels.values.astype(float)
            steps = np.diff(values)
            if np.all(steps > 0) or np.all(steps < 0):
                axis.set_label_text(axis_name(dim, labels))
                axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
                axis.set_major_formatter("{x:.10g}")  # Eastings in full, with no offset.
                padded = np.concatenate([values[:1] - steps[0], values, values[-1:] + steps[-1]])
                return (padded[edges] + padded[edges + 1]) / 2
        worded = labels is not None and labels.dtype.kind not in "iuf"
        label_positions(axis, dim, labels, ticks=12 if worded else 6)
        if labels is not None and is_text(labels) and labels.size <= _MOST_WORDED_TICKS:
            positions = np.arange(labels.size)
            axis.set_ticks(positions, [literal(text, 20) for text in spell(labels, positions)])
        if worded and axis is axis.axes.xaxis:
            axis.set_tick_params(labelrotation=90)
        return edges - 0.5

    def lay_out(self, axes: Axes) -> list[np.ndarray]:
        """Label the axes, and return the cells' edges across and, for an image, up."""
        pairs = zip((axes.xaxis, axes.yaxis), reversed(self.shown), strict=False)
        places = [self.place(axis, dim) for axis, dim in pairs]
        sizes, dims = self.contents.dataset.sizes, self.contents.dims
        if folded := [dim for dim in dims if dim not in self.shown and sizes[dim] > 1]:
            axes.set_xlabel(f"{axes.get_xlabel()}\n(cells span {literal(', '.join(folded), 40)})")
        return places


def middles(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def ring_sparse_cells(axes: Axes, marked: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """A few cells among very many would be overlooked."""
    rows, columns = np.nonzero(marked)
    if len(rows) <= _MOST_RINGS and max(marked.shape) > 60:
        places = middles(x)[columns], middles(y)[rows]
        axes.scatter(
            *places, s=90, facecolors="none", edgecolors="black", linewidths=0.7, clip_on=False
        )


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
