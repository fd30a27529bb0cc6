"""Rows as points whose inner products are a Gaussian kernel's, by Nyström's method.

Kernel segmentation is then least squares, and any stretch's cost comes from two running sums.
"""

from collections.abc import Sequence

import numpy as np

LANDMARKS = 128
_MOST_VALUES, _FEWEST_AXES = 2**22, 6
_PIECE = 2**10
_GOLDEN = (5**0.5 - 1) / 2


def count_axes(n: int, landmarks: int = LANDMARKS) -> int:
    """How many principal axes of each view are kept."""
    return min(max(_MOST_VALUES // n, _FEWEST_AXES), landmarks, n)


def embed(
    views: Sequence[np.ndarray], shares: Sequence[float], rows: np.ndarray, landmarks: int
) -> np.ndarray:
    """The running sums, from zero, of these rows under a weighted sum of the views' kernels."""
    axes = count_axes(len(rows), landmarks)
    sums = np.zeros((len(rows) + 1, len(views) * axes))
    chosen = rows[_scattered(len(rows), min(landmarks, 8 * axes))]
    for view, share, out in zip(views, shares, np.hsplit(sums[1:], len(views)), strict=True):
        anchors = _points(view, chosen)
        among = _distances(anchors, anchors)
        # The median heuristic, with floors for rows that mostly tie and for rows that all do.
        bandwidth = max(np.median(among), among.mean() / 100, 1e-9)
        values, vectors = np.linalg.eigh(np.exp(-among / bandwidth))
        values, vectors = values[-axes:], vectors[:, -axes:]
        projection = vectors * np.sqrt(share * (values > 1e-6) / np.maximum(values, 1e-6))
        for first in range(0, len(rows), _PIECE):
            points = _points(view, rows[first : first + _PIECE])
            kernel = _distances(points, anchors)
            kernel *= -1 / bandwidth
            out[first : first + _PIECE] = np.exp(kernel, out=kernel) @ projection
    sums[1:] -= sums[1:].mean(axis=0)
    return np.cumsum(sums, axis=0, out=sums)


def _scattered(n: int, count: int) -> np.ndarray:
    """One position in each of so many parts, unevenly, so that they follow no cycle."""
    edges = np.arange(min(count, n) + 1) * n // min(count, n)
    return edges[:-1] + (np.arange(len(edges) - 1) * _GOLDEN % 1 * np.diff(edges)).astype(int)


def _points(view: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Rounded, since the sketch's last digits depend on the order of its sums."""
    return view[:, rows].T.astype(np.float32).astype(float)


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    squares = points @ (-2 * others.T)
    squares += (points**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.maximum(squares, 0, out=squares)
