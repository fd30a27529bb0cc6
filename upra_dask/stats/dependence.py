"""Allowing for serial dependence, and paying only for what is there.

Each series has its own AR(1) coefficient, shrunk towards what a fixed sample of the coordinates
shows. Where they agree, the pooled value is nearly exact and costs no power. A series that
clearly differs keeps its own estimate, and its statistic allows for that estimate's error.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upra_dask.compiled import autoregression
from upra_dask.compiled.studentise import Allowance
from upra_dask.stats.comparisons import Pairwise
from upra_dask.stats.kernels import Kernel

_OUTLYING = 4.0  # Standard errors from the pool.
_NEGLIGIBLE = 0.01
_TAIL_BIAS = 0.03
# Cutting a normal AR(1) at a threshold leaves a long-run variance of about this power of what the
# cut series' own coefficient implies.
_TIED_POWER = 1.3


class Adjusted(NamedTuple):
    """Series whose statistics can be read as if the times were independent."""

    rows: np.ndarray
    widenings: np.ndarray
    """The factor by which each row's variance still has to be multiplied."""
    doubts: np.ndarray
    """The reciprocal of that variance's degrees of freedom."""
    filtered: np.ndarray
    """Which rows differ from the data."""

    def take(self, chosen: np.ndarray) -> "Adjusted":
        return Adjusted(*(each[chosen] for each in self))


@dataclass(frozen=True)
class Pool:
    """The law of atanh(coefficient) across the series. The default is independence."""

    mean: float = 0.0
    variance: float = 0.0
    mean_variance: float = 0.0
    """The squared standard error of the mean."""
    tied: bool = False
    """Whether most series are. One that hardly moves is then like the rest, and not noiseless."""

    @property
    def coefficient(self) -> float:
        return float(np.tanh(self.mean))

    def shrink(self, own: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' coefficient, and the variance of its atanh."""
        deviation = np.arctanh(own) - self.mean
        pooled_share = 1 / (1 + self.variance * precision)
        apart = deviation**2 * precision * pooled_share > _OUTLYING**2
        shrunk = np.tanh(self.mean + (1 - pooled_share) * deviation)
        variance = self.variance * pooled_share + self.mean_variance * pooled_share**2
        return np.where(apart, own, shrunk), np.divide(1, precision, out=variance, where=apart)

    def adjust(self, rows: np.ndarray, gauges: np.ndarray, *, may_filter: bool) -> Adjusted:
        """Filter each row by its gauge's coefficient or, failing that, widen its variance."""
        own, precision, repeats = autoregression.estimate(gauges)
        phi, variance = self.shrink(own, precision)
        noiseless = (precision == 0) & (repeats > 0.5) & (not self.tied)
        phi[noiseless] = variance[noiseless] = 0
        # A filter would order tied values by their predecessors, and leave their runs noiseless.
        tied = repeats > autoregression.TIED
        filtered = (phi != 0) & ~tied & may_filter
        long_run = np.maximum((1 + phi) / (1 - phi), 1)
        return Adjusted(
            autoregression.whiten(rows, phi * filtered) if filtered.any() else rows,
            widenings=long_run ** np.where(filtered, 0, np.where(tied, _TIED_POWER, 1)),
            doubts=2 * variance * np.where(filtered, 1 + phi, 1) ** 2,
            filtered=filtered,
        )

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return self.adjust(rows, rows, may_filter=True).rows


@dataclass(frozen=True)
class Inflation:
    """What the filter leaves unexplained, as a factor on the statistic's variance."""

    limit: float = 1.0
    """For long windows."""
    shortfall: float = 0.0
    """Windows of G fall short of the limit by this over G."""

    def at(self, bandwidth: float) -> tuple[float, float]:
        """The factor, and the relief from it for each unit of a squared score.

        The share z²/2G of a permutation variance is the contrast itself, which needs no inflating.
        Only half is let off, since the rest is estimated from fewer values than it seems to be.
        """
        factor = max(self.limit - self.shortfall / bandwidth, 1.0)
        return factor, (factor - 1) / (4 * bandwidth)


@dataclass(frozen=True)
class Dependence:
    """The allowance that is made for the series that a kernel compares."""

    kernel: Kernel
    pool: Pool | None = None
    """None if independence is assumed."""
    inflation: Inflation = field(default_factory=Inflation)

    def adjust(self, rows: np.ndarray) -> Adjusted:
        if self.pool is None:
            count = len(rows)
            return Adjusted(rows, np.ones(count), np.zeros(count), np.zeros(count, bool))
        # Squares are too skewed to filter, and a user's kernel must see the values as they are.
        comparison = self.kernel.comparison
        may_filter = not (self.kernel.second_order or isinstance(comparison, Pairwise))
        return self.pool.adjust(rows, self.kernel.gauges(rows), may_filter=may_filter)

    def allowance(self, adjusted: Adjusted, bandwidth: float) -> Allowance:
        """For scores that compare this many times with as many."""
        # An error in a filter scales the contrast but hardly the noise, so a step that dwarfs the
        # noise is beyond doubt.
        perfect = self.kernel.comparison.largest_score(np.array(2 * bandwidth))
        ceilings = np.where(adjusted.filtered, perfect**2, np.inf)
        return Allowance(
            *self.inflation.at(bandwidth), adjusted.widenings, adjusted.doubts, ceilings
        )


def fit_pool(rows: np.ndarray, *, always: bool) -> Pool:
    """The pool that a sample shows. Unless ``always``, independence stands until it is refuted."""
    if not len(rows):  # The sample says nothing, so each series must speak for itself.
        return Pool(variance=0.1)
    own, precision, repeats = autoregression.estimate(rows)
    usable = precision > 0
    if not usable.any():
        return Pool()
    values, noise = np.arctanh(own[usable]), 1 / precision[usable]
    deviations = np.abs(values - np.median(values))
    typical = deviations <= _OUTLYING * np.maximum(1.483 * np.median(deviations), np.sqrt(noise))
    values, noise = values[typical], noise[typical]

    # The errors of two series' coefficients correlate as the square of the series' correlation.
    shared = _mean_squared_correlation(rows[usable][typical])
    # Weights from a row's own precision would favour its errors, so they are capped.
    weights = 1 / np.maximum(noise, 1.5 * np.median(noise) + np.var(values))
    mean = float(np.average(values, weights=weights))
    noise_variance = float(np.average(noise, weights=weights))
    spread = float(np.average((values - mean) ** 2, weights=weights))
    excess = spread - noise_variance * (1 - shared)
    excess_error = noise_variance * np.sqrt(2 * shared * (1 - shared))
    mean_variance = noise_variance * shared + max(excess, 0) / values.size

    # Missing positive dependence gives false changes, so it takes less evidence to act on it.
    evidence = (2 if mean > 0 else 3) * np.sqrt(mean_variance)
    dependent = abs(mean) > max(evidence, _NEGLIGIBLE)
    if dependent and 0 < mean < evidence + 2 * _TAIL_BIAS:
        dependent = mean - _bias_from_tails(rows[usable]) > max(evidence, _NEGLIGIBLE)
    mixed = excess > max(3 * excess_error, 0.5 * noise_variance)
    if not (always or dependent or mixed):
        return Pool()
    tied = bool(np.median(repeats[usable]) > autoregression.TIED)
    return Pool(mean, max(excess, 0) + excess_error / 2, mean_variance, tied)


def _bias_from_tails(rows: np.ndarray) -> float:
    """Dropping spikes leaves heavy tails a little apparent memory, which survives a shuffle."""
    shuffled = rows.take(np.random.default_rng(0).permutation(rows.shape[1]), axis=1)
    return float(np.clip(autoregression.estimate(shuffled)[0].mean(), 0, _TAIL_BIAS))


def share_clearly_dependent(rows: np.ndarray) -> float:
    own, precision, _ = autoregression.estimate(rows)
    clear = (np.arctanh(own) ** 2 * precision > _OUTLYING**2) & (np.abs(own) > 0.2)
    return np.count_nonzero(clear) / max(len(rows), 1)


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
