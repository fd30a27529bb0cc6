"""Summaries of each row that a few wild values cannot move."""

from collections.abc import Sequence

import numpy as np

from upra_dask.compiled.difference import moments

_WILD = 3  # How many spans of the central 90% a value must lie beyond it.


def quantiles(rows: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Quantiles that are values of the row, so that ties with them survive any change of units."""
    last = np.maximum(np.isfinite(rows).sum(axis=1, keepdims=True) - 1, 0)
    return np.take_along_axis(np.sort(rows, axis=1), (last * np.array(shares)).astype(int), axis=1)


def medians(rows: np.ndarray) -> np.ndarray:
    return quantiles(rows, [0.5])


def tame(rows: np.ndarray) -> np.ndarray:
    """The rows with wild values clipped. In a row that is nearly all one value, none is wild."""
    low, high = np.hsplit(quantiles(rows, [0.05, 0.95]), 2)
    margin = np.where(high > low, _WILD * (high - low), np.inf)
    return np.clip(rows, low - margin, high + margin)


def tamed_means(rows: np.ndarray) -> np.ndarray:
    return moments(tame(rows), 0, rows.shape[1])[:, 1:2]


def within_range(
    rows: np.ndarray, levels: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Levels and shifts, by row in their last axis, that go nowhere the row's values do not.

    A fitted line or curve can overshoot, and give a latency a level below zero.
    """
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    before, after = np.clip(levels, low, high), np.clip(levels + shifts, low, high)
    return before, np.where((before == levels) & (after == levels + shifts), shifts, after - before)


def evenly(items: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the items, from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]
