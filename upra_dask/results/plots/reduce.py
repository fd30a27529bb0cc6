"""Shrinking arrays to the size of a picture, keeping their extremes so that nothing vanishes."""

from collections.abc import Iterable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks


def cell_edges(size: int, cells: int) -> np.ndarray:
    """The boundaries of at most so many near-equal runs of positions."""
    cells = min(cells, size)
    return np.arange(cells + 1) * size // cells


def crests(series: np.ndarray, cells: int = 1500) -> tuple[np.ndarray, np.ndarray]:
    """The middle and greatest value of each run of a series, which is NaN only where all are."""
    edges = cell_edges(len(series), cells)
    return (edges[:-1] + edges[1:] - 1) / 2, np.fmax.reduceat(series, edges[:-1])


def extremes(
    values: np.ndarray | da.Array, changed: np.ndarray | da.Array, edges: list[np.ndarray]
) -> np.ndarray:
    """Per cell: the least and greatest value, then the same over changed coordinates alone."""
    if isinstance(values, da.Array):
        pieces = _reduce_lazily(values, da.asarray(changed), edges)
    else:
        whole = tuple(slice(0, size) for size in values.shape)
        pieces = (_reduce_block(values, np.asarray(changed), whole, edges),)
    peaks = np.full((4, *(len(boundaries) - 1 for boundaries in edges)), np.nan)
    for cells, piece in pieces:
        np.fmax(peaks[:, *cells], piece, out=peaks[:, *cells])
    peaks[::2] *= -1
    return peaks


def _reduce_lazily(values: da.Array, changed: da.Array, edges: list[np.ndarray]) -> tuple[Any, ...]:
    values = values.rechunk("auto", block_size_limit=2**23, method="tasks")
    changed = changed.rechunk(values.chunks, method="tasks")
    blocks = values.to_delayed().flat, changed.to_delayed().flat, slices_from_chunks(values.chunks)
    reduce = dask.delayed(_reduce_block, pure=True)
    return dask.compute(*(reduce(*block, edges) for block in zip(*blocks, strict=True)))


def _reduce_block(
    values: np.ndarray, changed: np.ndarray, region: tuple[slice, ...], edges: list[np.ndarray]
) -> tuple[list[slice], np.ndarray]:
    """The cells that a block touches, and its peaks there, with least values negated."""
    marked = np.where(changed, values, np.nan)
    peaks, cells = np.stack([-values, values, -marked, marked]), []
    for axis, (span, boundaries) in enumerate(zip(region, edges, strict=True), start=1):
        first, last = np.searchsorted(boundaries, [span.start, span.stop - 1], side="right") - 1
        starts = np.maximum(boundaries[first : last + 1] - span.start, 0)
        peaks = np.fmax.reduceat(peaks, starts, axis=axis)
        cells.append(slice(first, last + 1))
    return cells, peaks


def largest_in_cells(
    pieces: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]], size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Per cell, the location and shift of the largest of the (cells, locations, shifts) given."""
    best = np.full((2, size), np.nan)
    for cells, locations, shifts in pieces:
        held = np.unique(cells)
        cells = np.concatenate([held, cells])
        rivals = np.concatenate([best[:, held], [locations, shifts]], axis=1)
        # Ties go to the earlier location, so that the chunks make no difference.
        order = np.lexsort((rivals[1], rivals[0], -abs(rivals[1]), cells))
        best[:, held] = rivals[:, order[np.searchsorted(cells[order], held)]]
    return best[0], best[1]
