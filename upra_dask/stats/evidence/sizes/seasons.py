"""Where a season is removed: its part in the spread is no change, and its own growth is one."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri, stdtrit

from upra_dask.stats.evidence.sizes.bands import Band, Layout, batch_length

_FEWEST_CYCLES = 8
_BINS = 4  # In each batch of the long-run variance, which allows for whatever is quicker.
_WILD = 8  # Root mean squares of a product.
_TAIL = 1e-5  # About where a score is judged.


def period_of(phases: np.ndarray) -> float:
    """In rows, on average."""
    return (phases.size - 1) / max(float(np.sum(np.diff(phases) % 1)), 1e-9)


def level_by_phase(band: Band, phases: np.ndarray) -> None:
    """Divide the sizes by their mean at that time of the cycle, in place."""
    (count, n), series, span = band.sizes.shape, band.layout.series, len(band.weights)
    period = period_of(phases)
    bins = int(min(_BINS * period / batch_length(n, 1), period))
    if bins < 2 or n < 2 * period:
        return
    middles = np.minimum(np.arange(n) + span // 2, series.counts[:, None] - 1)
    cells = (phases * bins).astype(np.intp)[np.take_along_axis(series.places, middles, axis=1)]
    inside = np.arange(n) <= series.counts[:, None] - span
    cells[~inside] = bins
    cells += (bins + 1) * np.arange(count)[:, None]
    means = np.bincount(cells.ravel(), band.sizes.ravel()) / np.bincount(cells.ravel()).clip(1)
    # Each series keeps its own scale, which gives its spread in the data's units.
    overall = band.sizes.sum(axis=1, dtype=float, where=inside) / inside.sum(axis=1).clip(1)
    band.sizes[:] *= overall[:, None] / np.where(means > 0, means, 1)[cells]


def amplitude_band(
    layout: Layout, anomalies: np.ndarray, cycles: np.ndarray, period: float
) -> Band | None:
    """The product of anomaly and cycle, whose mean is the score for a change of amplitude."""
    n, series = anomalies.shape[1], layout.series
    if n < _FEWEST_CYCLES * period:
        return None
    seen = ~np.isnan(anomalies)
    products = np.ones(anomalies.shape)
    for factor in (anomalies, cycles):  # Less its running level, so that wander and steps drop out.
        known = np.where(seen, factor - np.nanmean(factor, axis=1, keepdims=True), 0)
        level, share = uniform_filter1d([known, seen], max(round(period), 2))
        products *= np.where(seen, known - level / np.maximum(share, 1e-9), 0)
    scales = np.sqrt((products**2).sum(axis=1) / series.counts)[:, None]
    # So near 1, a band's relative differences are plain ones.
    sizes = 1 + np.clip(products / np.where(scales > 0, scales, 1), -_WILD, _WILD) / (2 * _WILD)
    places = np.where(np.arange(n) < series.counts[:, None], series.places, 0)
    sizes, width = np.take_along_axis(sizes, places, axis=1).astype(np.float32), -int(-period // 4)
    # Years differ, by an amount that only the batches show. Few make the score Student's.
    margin = (stdtrit(n / batch_length(n, 4 * width), _TAIL) / ndtri(_TAIL)) ** 2
    return Band(layout, sizes, np.ones(1), width, 1 / (4 * _WILD) ** 2, 1, margin)
