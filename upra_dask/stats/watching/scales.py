"""Robust scales of each row, and what to allow for their being estimates."""

import numpy as np

from upra_dask.compiled.watching import CLIP
from upra_dask.stats.robust import medians

_ROUNDS = 8
_NORMAL_MAD = 0.6745


def means(rows: np.ndarray) -> np.ndarray:
    """Of the values that are present, or 0."""
    present = ~np.isnan(rows)
    return np.where(present, rows, 0).sum(axis=-1) / np.maximum(present.sum(axis=-1), 1)


def median_scale(errors: np.ndarray) -> np.ndarray:
    """From the median size of the errors that are not 0, so that ties leave it positive."""
    sizes = np.where(errors != 0, np.abs(errors), np.nan)
    return np.nan_to_num(medians(sizes)[:, 0]) / _NORMAL_MAD


def huber_scale(errors: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The scale at which the clipped errors have unit variance: Huber's proposal 2."""
    squares, count = np.nan_to_num(errors) ** 2, np.maximum((~np.isnan(errors)).sum(axis=1), 1)
    variance = np.maximum(median_scale(errors), least) ** 2
    for _ in range(_ROUNDS):
        clipped = np.minimum(squares, CLIP**2 * variance[:, None])
        variance = np.maximum(clipped.sum(axis=1) / count, least**2)
    return np.sqrt(variance)


def log_allowance(log_variance: np.ndarray, threshold: float) -> np.ndarray:
    """The log of the factor on an estimated variance that keeps false alerts at exp(-threshold).

    With the estimate's log normal about the truth, this is the saddle point of their mean rate.
    """
    effective = 2 * threshold / (1 + np.sqrt(1 + 2 * threshold * log_variance))
    return np.log(effective / threshold) + log_variance * effective
