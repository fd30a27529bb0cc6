"""The data itself, small enough for a result to keep and its overview to draw."""

import numpy as np

from upra_dask.stats.robust import evenly

_MOST_SERIES, _MOST_CELLS = 128, 800


def heat_map(ids: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """A result's variables, from sampled coordinates by time: their means over near-equal runs."""
    chosen, n = evenly(np.flatnonzero(~np.isnan(values).all(axis=0)), _MOST_SERIES), len(values)
    values = values[:, chosen].astype(float)
    starts = np.arange(cells := min(n, _MOST_CELLS)) * n // cells
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    sums = np.add.reduceat(np.nan_to_num(values), starts)
    return {
        "sample_index": ids[chosen],
        "sample_means": (sums / np.where(counts, counts, np.nan)).T,
    }
