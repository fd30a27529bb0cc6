"""The weighted sums that turn all the series into one for each change."""

import numpy as np
from scipy.special import expit

from upra_dask.compiled.difference import moments
from upra_dask.stats.calibrated.candidates import is_unconfirmed
from upra_dask.stats.calibrated.marks import Ownership, within
from upra_dask.stats.noise.fit import Fit
from upra_dask.stats.noise.inflation import Inflation
from upra_dask.stats.scan.refinement import Candidate

_SHORT_MEMORY = 8  # Rows.
_LEAST_WEIGHT = 0.25  # Of the usual. A time with less is over twice as noisy as the others.


def contends(scores: np.ndarray, cutoff: float) -> np.ndarray:
    """Whether a score is near enough to the cutoff to be worth any weight."""
    return np.abs(scores) > max(cutoff - 1.5, min(cutoff, 2.0))


class Weighting:
    """Of one batch. Each series counts by its rise over its variance."""

    def __init__(
        self, fit: Fit, observed: np.ndarray, owners: Ownership, inflation: Inflation, cutoff: float
    ) -> None:
        self._fit, self._observed, self._owners = fit, observed, owners
        self._inflation, self._memory, self._cutoff = inflation, inflation.at(_SHORT_MEMORY), cutoff
        self._rows, self._filled = np.empty(observed.shape), np.zeros(len(observed), bool)

    def add(
        self,
        m: int,
        candidate: Candidate,
        stretches: tuple[slice, slice],
        span: slice,
        scores: np.ndarray,
        owns: np.ndarray,
        sizes: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        """Add to one change's sums, given which rows own it, and any fitted sizes."""
        fit, cutoff, (before, after) = self._fit, self._cutoff, within(span, *stretches)
        showing = contends(scores, cutoff)
        if not (chosen := np.flatnonzero((showing | bool(candidate.faint)) & fit.modelled)).size:
            return
        # The odds that a series changed clearly, so that none is all in or out, or else faintly.
        clear = np.where(showing, expit((scores**2 - cutoff**2) / 2), 0)
        clear = np.where(owns, 1, clear)[chosen]
        odds = np.stack([clear, (1 - clear) * candidate.faint / (1 + candidate.faint)])[: len(sums)]

        rows = self._owners.confine(self._levelled(chosen), m, candidate.location, span, chosen)[0]
        (n_left, low, left), (n_right, high, right) = (
            moments(rows, side.start, side.stop).T for side in (before, after)
        )
        sizes, memory = sizes[chosen] / fit.readings.units[chosen], self._memory[chosen]
        is_fitted, usable = ~np.isnan(sizes), (n_left > 0) & (n_right > 0)
        rises = np.where(usable, np.where(is_fitted, sizes, high - low), 0)
        inflations = np.where(
            is_fitted, memory, self._inflation.at((after.stop - before.start) / 2)[chosen]
        )
        variances = np.where(
            is_fitted, fit.variances[chosen], (left + right) / np.maximum(n_left + n_right, 1)
        )
        gains = np.where(
            usable, odds / (np.maximum(variances, fit.readings.floors[chosen]) * inflations), 0
        )

        rows -= ((low + high) / 2)[:, None]
        present = ~np.isnan(rows)
        rows[~present] = 0
        sums[:, 0] += (gains * rises) @ rows
        sums[:, 1] += (gains * rises**2) @ present
        # Each time's own part in the jump is left out, or sums of noise would show a step too.
        leverage = gains * memory * (memory < _SHORT_MEMORY) * ~is_fitted
        some = np.flatnonzero(leverage.any(axis=0))
        for part, count, sign in ((before, n_left, -1), (after, n_right, 1)):
            values, shares = rows[some, part], (sign * leverage / np.maximum(count, 1))[:, some]
            sums[:, 0, part] -= shares @ ((values - sign * rises[some, None] / 2) * values)

    def _levelled(self, chosen: np.ndarray) -> np.ndarray:
        """The readings at their times, less their lines. Only rows once chosen are filled in."""
        if (new := chosen[~self._filled[chosen]]).size:
            lines = self._fit.slopes[new, None] * self._fit.clock
            self._rows[new] = self._fit.in_time(new, self._observed[new]) - lines
            self._filled[new] = True
        return self._rows


def blend(candidate: Candidate, stretches: tuple[slice, ...], sums: np.ndarray) -> np.ndarray:
    """One change's projected series, in which it is a step of about 1.

    Beside a clear change the faint sum may be only the noise that the series share, so each sum
    counts by the step that it shows, over its variance.
    """
    weights = np.ones(len(sums))
    with np.errstate(invalid="ignore", divide="ignore"):
        if candidate.faint and not is_unconfirmed(candidate):
            series = np.where(sums[:, 1] > 0, sums[:, 0] / sums[:, 1], np.nan)
            (n_left, low, left), (n_right, high, right) = (
                moments(series, side.start, side.stop).T for side in stretches
            )
            merits = (high - low) * (n_left + n_right) / (left + right) / sums[:, 1].max(axis=1)
            if np.isfinite(merits).all() and merits.max() > 0:
                weights = np.maximum(merits, 0)
        values, expected = np.tensordot(weights, sums, 1)
        # In a gap of the series that changed, the others would place it by their noise alone.
        return np.where(
            expected > _LEAST_WEIGHT * np.quantile(expected, 0.9), values / expected, np.nan
        )
