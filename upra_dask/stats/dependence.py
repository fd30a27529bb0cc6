"""Allowing for serial dependence: a filter where one serves, and a wider variance for the rest."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upra_dask.compiled import autoregression
from upra_dask.compiled.autoregression import MARKED, TIED
from upra_dask.compiled.studentise import Allowance
from upra_dask.stats.autocorrelation import Estimates, Pool
from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.kernels.comparisons import Pairwise

_MOSTLY_TIED = 0.45
# Cutting a normal AR(1) at a threshold leaves a long-run variance of about this power of what the
# cut series' own coefficient implies.
_TIED_POWER = 1.3
# The log of what a filter leaves of the long-run variance, for each unit of the estimated second
# lag. It is about the same for AR(2) and for AR(1) under white noise.
_SECOND_LAG_GAIN = 8.0
_FROM_CHANGES = 0.15  # Many faint changes in every series can pass for a coefficient of this.
LARGEST_INFLATION = 6.0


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


def _long_run(phi: np.ndarray | float) -> np.ndarray:
    return np.maximum((1 + phi) / (1 - phi), 1)


def _left_by_filter(second_lag: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.exp(_SECOND_LAG_GAIN * second_lag), LARGEST_INFLATION)


def _is_tied(repeats: np.ndarray | float, phi: np.ndarray | float) -> np.ndarray:
    """A filter orders tied values by their predecessors, and leaves their runs noiseless.

    That does less harm than widening only if ties are a minority and the memory is marked.
    """
    return repeats > np.where(phi > MARKED, _MOSTLY_TIED, TIED)


def _adjust(pool: Pool, rows: np.ndarray, own: Estimates, *, may_filter: bool) -> Adjusted:
    """Filter each row or, failing that, widen its variance."""
    phi, variance, excess_second_lag = pool.shrink(own)
    tied = _is_tied(own.repeats, phi)
    filtered = (phi != 0) & ~tied & may_filter
    widenings = _long_run(phi) ** np.where(filtered, 0, np.where(tied, _TIED_POWER, 1))
    return Adjusted(
        autoregression.whiten(rows, phi * filtered) if filtered.any() else rows,
        widenings=widenings * _left_by_filter(excess_second_lag),
        doubts=2 * variance * np.where(filtered, 1 + phi, 1) ** 2,
        filtered=filtered,
    )


def whiten(pool: Pool, rows: np.ndarray) -> np.ndarray:
    return _adjust(pool, rows, Estimates.of(rows), may_filter=True).rows


@dataclass(frozen=True)
class Inflation:
    """What the filter leaves unexplained, as a factor on the statistic's variance."""

    limit: float = 1.0
    """For long windows."""
    shortfall: float = 0.0
    """Windows of G fall short of the limit by this over G."""

    @classmethod
    def implied_by(cls, pool: Pool) -> "Inflation":
        """From the pool's second lag, less what the widening of tied series already allows."""
        if pool.mean + np.sqrt(pool.variance) < _FROM_CHANGES:
            return cls()
        limit = _left_by_filter(pool.second_lag)
        if _is_tied(pool.repeats, pool.coefficient):
            limit /= _long_run(pool.coefficient) ** (_TIED_POWER - 1)
        return cls(float(limit), float(5 * (limit - 1))) if limit > 1 else cls()

    def at(self, bandwidth: float) -> float:
        return max(self.limit - self.shortfall / bandwidth, 1.0)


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
        own = Estimates.of(self.kernel.gauges(rows))
        return _adjust(self.pool, rows, own, may_filter=may_filter)

    def allowance(self, adjusted: Adjusted, bandwidth: float) -> Allowance:
        """For scores that compare this many times with as many."""
        # An error in a filter scales the contrast but hardly the noise, so a step that dwarfs the
        # noise is beyond doubt.
        perfect = self.kernel.comparison.largest_score(np.array(2 * bandwidth))
        ceilings = np.where(adjusted.filtered, perfect**2, np.inf)
        # The share z²/2G of a permutation variance is the contrast itself, which needs no widening.
        # Only half is let off, since the rest is estimated from fewer values than it seems to be.
        widenings = adjusted.widenings * self.inflation.at(bandwidth)
        return Allowance(widenings, 1 / (4 * bandwidth), adjusted.doubts, ceilings)
