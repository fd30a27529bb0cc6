"""A fit as a curve through a series, for plots."""

from itertools import pairwise

import numpy as np

from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.robust import tamed_means


def draw_fit(rows: np.ndarray, model: NoiseModel, kernel: Kernel) -> np.ndarray:
    """Each row's line and own steps."""
    fit = model.fit(kernel.modelled(rows))
    if kernel.bends:
        return draw_bends(rows, fit, model.borders)
    slopes = fit.data_slopes * kernel.compares_levels
    return draw_levels(rows, fit.cuts(model.borders), slopes)


def draw_levels(rows: np.ndarray, cuts: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each row's line, at a level of its own between each two of its cuts."""
    return _through(rows, slopes[:, None] * np.arange(rows.shape[1]), cuts)


def draw_bends(rows: np.ndarray, fit: Fit, borders: np.ndarray) -> np.ndarray:
    """Each row's broken line."""
    slopes = np.zeros(rows.shape)
    slopes[:, 0] = fit.data_slopes
    slopes[fit.steps.row, fit.steps.location] += fit.steps.size
    slopes = np.cumsum(slopes, axis=1)
    return _through(rows, np.cumsum(slopes, axis=1) - slopes, np.broadcast_to(borders, rows.shape))


def _through(rows: np.ndarray, curves: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    for row, curve, marks in zip(rows, curves, cuts, strict=True):
        for start, stop in pairwise([0, *np.flatnonzero(marks), row.size]):
            curve[start:stop] += tamed_means((row[start:stop] - curve[start:stop])[None])[0]
    return curves
