"""Measures of whether the data fits the model: steps, plus noise with short memory."""

from itertools import pairwise

import numpy as np

from upra_dask.compiled.difference import moments
from upra_dask.stats.noise.whitening import apply_filter, lag_one
from upra_dask.stats.pilot import Pilot

_LAGS = 20
_MOST_ROWS = 64
_MOST_FITTED = 20_000
_CLEAR = 25.0  # A squared score.


def _thinned(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows[:: -(-len(rows) // _MOST_ROWS) or 1])


def residual_autocorrelation(rows: np.ndarray, change_points: np.ndarray) -> np.ndarray:
    """The 10th, 50th and 90th percentiles over rows, by lag, once segment means are removed."""
    n = rows.shape[1]
    lags = range(1, max(min(_LAGS, n // 4), 1) + 1)
    residuals = _thinned(rows).copy()
    for start, stop in pairwise([0, *change_points.tolist(), n]):
        residuals[:, start:stop] -= moments(residuals, start, stop)[:, 1:2]
    present = ~np.isnan(residuals)
    residuals[~present] = 0
    sizes = np.abs(residuals).mean(axis=1, keepdims=True)
    noisy = sizes[:, 0] > 0
    if not noisy.any():
        return np.full((3, len(lags)), np.nan)
    residuals, weights = np.clip(residuals[noisy] / sizes[noisy], -10, 10), present[noisy] * 1.0

    def covariance(lag: int) -> np.ndarray:
        pairs = np.vecdot(weights[:, lag:], weights[:, : n - lag])
        return np.vecdot(residuals[:, lag:], residuals[:, : n - lag]) / np.maximum(pairs, 1)

    correlations = np.array([covariance(lag) for lag in lags]) / covariance(0)
    return np.percentile(np.clip(correlations, -1, 1), [10, 50, 90], axis=1)


def filtered_autocorrelation(pilot: Pilot, change_points: np.ndarray) -> np.ndarray:
    """The same once each series' line is removed, and its memory filtered as an AR(1)."""
    assert pilot.noise is not None
    model, fit = pilot.noise.model, pilot.noise.fit
    chosen = _thinned(np.flatnonzero(fit.modelled))
    filtered = apply_filter(fit, lag_one(model.spectra, fit.spectrum), chosen)
    return residual_autocorrelation(filtered, change_points)


def looks_gradual(leaders: np.ndarray, change_points: np.ndarray) -> bool:
    """Whether the most changed series follow a smooth curve through most changes, not a step."""
    bounds = [0, *change_points.tolist(), leaders.shape[1]]
    gradual = clear = 0
    for start, k, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        for row in leaders:
            times = start + np.flatnonzero(~np.isnan(row[start:stop]))
            times = times[:: times.size // _MOST_FITTED + 1]
            if times.size < 12:
                continue
            level, step, curve, both = _residuals(times, row[times], k)
            if _squares(level) - _squares(step) > _CLEAR * (noise := _long_run_variance(both)):
                clear += 1
                smoother = _squares(step) - _squares(both) > _CLEAR / 2 * noise
                gradual += smoother and _squares(curve) < _squares(step)
    return gradual > clear / 2


def _residuals(times: np.ndarray, values: np.ndarray, k: int) -> list[np.ndarray]:
    """What is left by a level, a step at k, a cubic, and both together."""
    values = np.clip(values, *np.sort(values)[[values.size // 50, -1 - values.size // 50]])
    values = values - values.mean()
    scaled = np.interp(times, times[[0, -1]], [-1, 1])
    design = np.array([times >= k, np.ones(times.size), scaled, scaled**2, scaled * scaled**2])
    gram, products = design @ design.T, design @ values
    return [values] + [
        values - np.linalg.lstsq(gram[terms, terms], products[terms])[0] @ design[terms]
        for terms in (slice(2), slice(1, 5), slice(5))
    ]


def _squares(residuals: np.ndarray) -> float:
    return float(residuals @ residuals)


def _long_run_variance(residuals: np.ndarray) -> float:
    phi = np.clip(residuals[1:] @ residuals[:-1] / (_squares(residuals) or 1), 0, 0.8)
    return float(_squares(residuals) / (residuals.size - 5) * (1 + phi) / (1 - phi))
