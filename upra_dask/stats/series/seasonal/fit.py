"""Fitting each series as cycles + level + noise, by forward selection.

Whatever is left out of the fit leaks into the cycle, and comes back in every period as a false
change. So each round solves the weighted least squares, and then adds what would explain most of
the residuals: steps or slopes, detail in a cycle, or outliers. An echo explains less than its
cause, so it is never chosen first, and is gone by the next round.
"""

from collections.abc import Sequence

import numpy as np

from upra_dask.compiled.cycles import add_scaled, mark_gaps, unfold
from upra_dask.stats.robust import medians
from upra_dask.stats.series.seasonal.detail import Detail
from upra_dask.stats.series.seasonal.level import Level
from upra_dask.stats.series.seasonal.noise import Noise
from upra_dask.stats.series.seasonal.terms import Cycle

_MOST_ROUNDS = 30
_MOST_ITERATIONS = 60
_TOLERANCE = 0.1  # The squares left to explain, in noise variances. Each term fits 1 of noise.
_ROUNDING = 1e-20  # Squares this small, relative to the series' own, are rounding error.
_CONTENDER = 0.5  # What explains less than this share of the best may be its echo, and waits.
_OUTLIER_CONTENDER = 0.3  # The echo of one value among three is a quarter of it.
_OUTLIER = 4.5  # In standard deviations.
_TRACE = 1e-100
_HUBER_ROUNDS = 3


class SeasonFit:
    """The fit of a batch. Each row has its own decisions, so no row affects another."""

    def __init__(self, rows: np.ndarray, cycles: Sequence[Cycle]) -> None:
        self._values, self._weights = np.empty(rows.shape), np.empty(rows.shape)
        mark_gaps(rows, self._values, self._weights)
        self._observed = self._weights @ np.ones(rows.shape[1])
        self._level = Level(*rows.shape, max(cycle.period for cycle in cycles))
        self._details = [Detail(cycle, self._observed) for cycle in cycles]
        self._cutoffs = np.full(len(rows), np.inf)
        self._floors = np.zeros(len(rows))
        self._normal = np.ones(len(rows), bool)
        self._fitted, self._direction = np.zeros(rows.shape), np.zeros(rows.shape)
        self._residuals, self._change = np.empty(rows.shape), np.empty(rows.shape)
        self.is_exact = np.zeros(len(rows), bool)
        """Whether a row has no noise at all."""

    def run(self, robust: bool, keep_outliers: np.ndarray) -> np.ndarray:
        """The sum of each row's cycles, with mean zero over the values that count."""
        active = np.arange(len(self._values))
        self._solve_afresh(active)
        for _ in range(_MOST_ROUNDS):
            active = active[self._extend(active, robust, keep_outliers[active])]
            if not active.size:
                break
            self._solve(active)
        if robust:
            self._approach_medians(np.flatnonzero(~self._normal & ~self.is_exact))
        means = np.vecdot(self._fitted, self._weights) / (self._weights.sum(axis=1) + 1e-300)
        self._fitted -= means[:, None]
        return self._fitted

    def _solve_afresh(self, active: np.ndarray) -> None:
        squares = self._detrend(self._values, active, self._residuals)
        self._floors[active] = _ROUNDING * squares / (self._observed[active] + 1) + 1e-200
        self._descend(active, squares)

    def _solve(self, active: np.ndarray) -> None:
        """Start from the last fit, unless a huge value has left its rounding errors there."""
        self._direction[active] = self._values[active] - self._fitted[active]
        self._descend(active, self._detrend(self._direction, active, self._residuals))
        variances = np.vecdot(*[self._residuals[active]] * 2) / (self._observed[active] + 1)
        if (spoilt := active[variances < 1e10 * self._floors[active]]).size:
            self._fitted[spoilt] = 0
            self._solve_afresh(spoilt)

    def _descend(self, active: np.ndarray, squares: np.ndarray) -> None:
        """Least squares for the cycles, with the level projected out, by conjugate gradients."""
        for detail in self._details:
            detail.weigh(self._weights, active)
        previous = np.full(active.size, np.inf)
        for _ in range(_MOST_ITERATIONS):
            estimates = [e for d in self._details for e in d.estimates(self._residuals, active)]
            explained = np.sum([each.explained for each in estimates], axis=0)
            enough = _TOLERANCE * squares / (self._observed[active] + 1)
            # Slow progress means terms that gaps leave weak, whose error is larger than it looks.
            enough[explained > previous / 20] /= 100
            going = explained > np.maximum(enough, 1e-4 * self._floors[active])
            if not going.any():
                return
            active, squares, explained = active[going], squares[going], explained[going]
            keep = explained / previous[going]
            for each in estimates:
                unfold(each.tables(going), each.cells.index, active, keep, self._direction)
                keep = np.ones(active.size)
            curvature = self._detrend(self._direction, active, self._change)
            stride = explained / np.maximum(curvature, 1e-9 * explained)
            add_scaled(self._direction, stride, active, self._fitted)
            add_scaled(self._change, -stride, active, self._residuals)
            squares, previous = squares - stride * explained, explained

    def _detrend(self, rows: np.ndarray, active: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._level.remove(rows, self._weights, active, out)

    def _extend(self, active: np.ndarray, robust: bool, keep_outliers: np.ndarray) -> np.ndarray:
        """Add to each row's model what would explain most. Returns which rows got anything."""
        noise = Noise.of(self._residuals, self._weights, active, self._floors[active])
        self._normal[active] = noise.looks_normal
        self.is_exact[active] = noise.variance < 1e4 * self._floors[active]

        widths = np.minimum.reduce([detail.widths for detail in self._details])
        steps = self._level.propose(self._residuals, self._weights, active, noise, widths)
        details = [detail.propose(self._residuals, active, noise) for detail in self._details]
        limits = _OUTLIER**2 * (noise.robust_variance if robust else noise.variance)
        residuals = self._residuals if active.size == len(self._values) else self._residuals[active]
        outliers = np.maximum(residuals.max(axis=1), -residuals.min(axis=1)) ** 2
        outliers *= (outliers > limits) & ~keep_outliers

        best = np.maximum.reduce([outliers, *(each.gains for each in details)])
        owners = np.searchsorted(active, steps.rows)
        np.maximum.at(best, owners, steps.gains)
        bar = np.where(self.is_exact[active], np.inf, _CONTENDER * best)

        self._level.accept(steps, steps.gains > bar[owners])
        for detail, proposal in zip(self._details, details, strict=True):
            detail.accept(proposal, active, proposal.gains > bar)
        cutoffs = np.maximum(0.8 * limits, _OUTLIER_CONTENDER * best)
        self._cutoffs[active[outliers > bar]] = np.sqrt(cutoffs[outliers > bar])
        extended = best > bar
        self._set_outliers_aside(active[extended & (self._cutoffs[active] < np.inf)])
        return extended

    def _set_outliers_aside(self, active: np.ndarray) -> None:
        """They keep a trace of weight, so that they have a residual and can be taken back."""
        if active.size:
            sizes = self._sizes(active) / self._cutoffs[active, None]
            trace = _TRACE / np.clip(sizes, 1, 1e20) ** 2
            self._weights[active] = np.where(sizes > 1, trace, self._weights[active] > 0)

    def _approach_medians(self, active: np.ndarray) -> None:
        """Huber's fit, with residuals clipped at their median size, by reweighted least squares.

        A rank test needs each phase's median removed, which in skewed noise is not its mean.
        """
        if not active.size:
            return
        weights, sizes = self._weights[active], self._sizes(active)
        limits = medians(np.where(weights > 0, sizes, np.nan)) + 1e-100
        for _ in range(_HUBER_ROUNDS):
            self._weights[active] = weights * (limits / np.maximum(self._sizes(active), limits))
            self._solve(active)

    def _sizes(self, active: np.ndarray) -> np.ndarray:
        return np.abs(self._residuals[active]) / (self._weights[active] + 1e-300)
