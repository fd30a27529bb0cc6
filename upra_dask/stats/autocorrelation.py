"""What each series shows of its own memory, and what a sample of them shows together.

Each series' AR(1) coefficient is shrunk towards the sample's. Where they agree, the pooled value is
nearly exact and costs no power. A series that clearly differs keeps its own estimate.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upra_dask.compiled.autoregression import MARKED, TIED, estimate

_NEGLIGIBLE = 0.01
_SECOND_LAG_SPREAD = 0.12  # What is plausible before the data is seen.
# Evidence, in standard errors. Missing positive dependence gives false changes, so less is needed.
_POSITIVE, _CLEAR, _OUTLYING = 2.0, 3.0, 4.0


class Estimates(NamedTuple):
    """Of each series. One with too little movement to tell has no precision."""

    coefficient: np.ndarray
    precision: np.ndarray
    """Of the coefficient's atanh."""
    second_lag: np.ndarray
    """The partial autocorrelation, which is zero under AR(1)."""
    repeats: np.ndarray
    """The share of values that equal the one before."""

    @classmethod
    def of(cls, rows: np.ndarray) -> "Estimates":
        return cls(*estimate(rows))

    @property
    def scores(self) -> np.ndarray:
        return np.arctanh(self.coefficient) * np.sqrt(self.precision)

    @property
    def second_lag_precision(self) -> np.ndarray:
        return self.precision / (1 - self.coefficient**2)

    @property
    def share_clearly_dependent(self) -> float:
        clear = (np.abs(self.scores) > _OUTLYING) & (np.abs(self.coefficient) > MARKED)
        return np.count_nonzero(clear) / max(clear.size, 1)

    @property
    def share_beyond_one_lag(self) -> float:
        clear = self.second_lag * np.sqrt(self.second_lag_precision) > _CLEAR
        return np.count_nonzero(clear) / max(clear.size, 1)

    def take(self, chosen: np.ndarray) -> "Estimates":
        return Estimates(*(each[chosen] for each in self))


@dataclass(frozen=True)
class Pool:
    """The law of atanh(coefficient) across the series. The default is independence."""

    mean: float = 0.0
    variance: float = 0.0
    mean_variance: float = 0.0
    """The squared standard error of the mean."""
    second_lag: float = 0.0
    """The typical series', if that is clearly positive."""
    repeats: float = 0.0
    """The typical series' share."""

    @property
    def coefficient(self) -> float:
        return float(np.tanh(self.mean))

    def shrink(self, own: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each series' coefficient, the variance of its atanh, and its excess second lag."""
        excess = self._excess_second_lag(own)
        deviation = np.arctanh(own.coefficient) - self.mean
        pooled_share = 1 / (1 + self.variance * own.precision)
        apart = deviation**2 * own.precision * pooled_share > _OUTLYING**2
        apart |= excess > 0
        shrunk = np.tanh(self.mean + (1 - pooled_share) * deviation)
        phi = np.where(apart, own.coefficient, shrunk)
        variance = self.variance * pooled_share + self.mean_variance * pooled_share**2
        np.divide(1, own.precision, out=variance, where=apart)
        # Among tied series, one that hardly moves is like the rest, and not noiseless.
        untied = self.repeats <= TIED
        noiseless = (own.precision == 0) & (own.repeats > 0.5) & untied
        phi[noiseless] = variance[noiseless] = 0
        return phi, variance, excess

    def _excess_second_lag(self, own: Estimates) -> np.ndarray:
        """Over the pool's, in the series that show memory at both lags; else zero."""
        excess = _credible(own.second_lag - self.second_lag, own.second_lag_precision, _POSITIVE)
        return np.where(own.scores > _POSITIVE, excess, 0)


def _credible(second_lag: Any, precision: Any, evidence: float) -> np.ndarray:
    """Zero without this many standard errors, and otherwise shrunk by the estimate's noise."""
    clear = (second_lag * np.sqrt(precision) > evidence) & (second_lag > _NEGLIGIBLE)
    return clear * second_lag * precision / (precision + _SECOND_LAG_SPREAD**-2)


def fit_pool(rows: np.ndarray, own: Estimates, *, always: bool) -> Pool:
    """The pool that a sample shows. Unless ``always``, independence stands until it is refuted."""
    if not len(rows):  # The sample says nothing, so each series must speak for itself.
        return Pool(variance=0.1)
    usable = own.precision > 0
    if not usable.any():
        return Pool()
    own = own.take(usable)
    repeats = float(np.median(own.repeats))
    values, noise = np.arctanh(own.coefficient), 1 / own.precision
    deviations = np.abs(values - np.median(values))
    typical = deviations <= _OUTLYING * np.maximum(1.483 * np.median(deviations), np.sqrt(noise))
    own, values, noise = own.take(typical), values[typical], noise[typical]

    # The errors of two series' coefficients correlate as the square of the series' correlation.
    shared = _mean_squared_correlation(rows[np.flatnonzero(usable)[typical]])
    # Weights from a row's own precision would favour its errors, so they are capped.
    weights = 1 / np.maximum(noise, 1.5 * np.median(noise) + np.var(values))
    mean = float(np.average(values, weights=weights))
    noise_variance = float(np.average(noise, weights=weights))
    spread = float(np.average((values - mean) ** 2, weights=weights))
    excess = spread - noise_variance * (1 - shared)
    excess_error = noise_variance * np.sqrt(2 * shared * (1 - shared))
    mean_variance = noise_variance * shared + max(excess, 0) / values.size

    evidence = (_POSITIVE if mean > 0 else _CLEAR) * np.sqrt(mean_variance)
    dependent = abs(mean) > max(evidence, _NEGLIGIBLE)
    mixed = excess > max(3 * excess_error, 0.5 * noise_variance)
    # Memory that skips the first lag is rare, and is not assumed lightly.
    needed = _POSITIVE if dependent and mean > 0 else _OUTLYING
    precision = np.median(own.second_lag_precision) / shared
    second_lag = float(_credible(np.median(own.second_lag), precision, needed))
    if not (always or dependent or mixed or second_lag):
        return Pool()
    return Pool(mean, max(excess, 0) + excess_error / 2, mean_variance, second_lag, repeats)


def robust_steps(rows: np.ndarray) -> np.ndarray:
    """Steps between times, clipped and scaled to unit norm, with zero for missing."""
    steps = np.nan_to_num(np.diff(rows, axis=1))
    for _ in range(2):
        moves = np.maximum(np.count_nonzero(steps, axis=1, keepdims=True), 1)
        limit = 4 * np.abs(steps).sum(axis=1, keepdims=True) / moves
        steps = np.clip(steps, -limit, limit)
    steps /= np.where(limit > 0, limit, 1)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-30)


def _mean_squared_correlation(rows: np.ndarray) -> float:
    """Over all ordered pairs of rows, a row with itself included."""
    steps = robust_steps(rows).astype(np.float32)
    return float(np.clip(np.mean((steps @ steps.T) ** 2, dtype=float), 1 / len(rows), 1))
