"""Fitting each series as cycles + level + noise, by forward selection.

Whatever is left out of the fit leaks into the cycle, and comes back in every period as a false
change. So each round solves the weighted least squares, and then adds what would explain most of
the residuals: steps or slopes, detail in a cycle, or outliers. An echo explains less than its
cause, so it is never chosen first, and is gone by the next round.
"""

from collections.abc import Sequence

import numpy as np

from upra_dask.compiled.cycles import add_scaled, mark_gaps, reweigh, subtract, unfold
from upra_dask.stats.robust import medians
from upra_dask.stats.series.seasonal.detail import Detail
from upra_dask.stats.series.seasonal.level import Level
from upra_dask.stats.series.seasonal.noise import Noise
from upra_dask.stats.series.seasonal.terms import Cycle

_MOST_ROUNDS = 30
_MOST_ITERATIONS = 60
_PATIENCE = 12
_TOLERANCE = 0.1  # The squares left to explain, in noise variances. Each term fits 1 of noise.
_WEAKEST = 1e-6  # The share of a direction that must be left once the level is removed.
_CONTENDER = 0.5  # What explains less than this share of the best may be its echo, and waits.
_OUTLIER_CONTENDER = 0.3  # The echo of one value among three is a quarter of it.
_OUTLIER = 4.5  # In standard deviations.
_HUBER_ROUNDS = 5


class SeasonFit:
    """The fit of a batch. Each row has its own decisions, so no row affects another."""

    def __init__(self, rows: np.ndarray, cycles: Sequence[Cycle], reject_outliers: bool) -> None:
        self._values, self._weights = np.empty(rows.shape), np.empty(rows.shape)
        mark_gaps(rows, self._values, self._weights)
        self._observed = np.vecdot(self._weights, self._weights)
        self._level = Level(self._observed, rows.shape[1], max(cycle.period for cycle in cycles))
        self._details = [Detail(cycle, self._observed) for cycle in cycles]
        self._bounds = np.full((len(rows), 2), 1e100)
        """The sizes beyond which a residual is clipped, and beyond which it is an outlier."""
        self._squares, self._floors = np.zeros(len(rows)), np.zeros(len(rows))
        """The residuals' sum of squares, and a variance so small that it is rounding error."""
        self._fitted, self._direction = np.zeros(rows.shape), np.zeros(rows.shape)
        self._residuals, self._change = np.empty(rows.shape), np.empty(rows.shape)
        self.is_exact = np.zeros(len(rows), bool)
        """Whether a row has no noise at all."""
        self.is_normal = np.ones(len(rows), bool)
        """Whether a row's residuals look normal, apart from its outliers."""

        active = np.arange(len(rows))
        self._solve_afresh(active)
        for _ in range(_MOST_ROUNDS):
            active = active[self._extend(active, reject_outliers)]
            if not active.size:
                break
            self._solve(active)

    def approach_medians(self, active: np.ndarray) -> None:
        """Huber's fit, with residuals clipped at their median size, by reweighted least squares.

        A rank test needs each phase's median removed, which in skewed noise is not its mean.
        """
        if not active.size:
            return
        with np.errstate(invalid="ignore"):  # Gaps become NaN.
            sizes = np.abs(self._residuals[active]) / self._weights[active]
        self._bounds[active, :1] = np.fmax(
            medians(sizes), 1e-5 * np.sqrt(self._squares[active, None])
        )
        for _ in range(_HUBER_ROUNDS):
            self._solve(active)

    def cycles(self) -> np.ndarray:
        """The sum of each row's cycles, with mean zero over the values that count."""
        total = np.vecdot(self._weights, np.ones(self._weights.shape[1:])) + 1e-300
        self._fitted -= (np.vecdot(self._fitted, self._weights) / total)[:, None]
        return self._fitted

    def _solve_afresh(self, active: np.ndarray) -> None:
        squares, level = self._level.remove(self._values, self._weights, active, self._residuals)
        rounding = 1e-20 * squares + 1e-28 * level
        self._floors[active] = rounding / (self._observed[active] + 1) + 1e-200
        self._descend(active, squares)

    def _solve(self, active: np.ndarray) -> None:
        """Reweigh, and go on from the last fit, unless it holds a huge value's rounding error."""
        reweigh(self._residuals, self._bounds, active, self._weights)
        subtract(self._values, self._fitted, active, self._change)
        self._descend(active, self._detrend(self._change, active, self._residuals))
        if (spoilt := active[self._squares[active] < 1e12 * self._floors[active]]).size:
            self._fitted[spoilt] = 0
            self._solve_afresh(spoilt)

    def _descend(self, active: np.ndarray, squares: np.ndarray) -> None:
        """Least squares for the cycles, with the level projected out, by conjugate gradients."""
        for detail in self._details:
            detail.weigh(self._weights, active)
        self._squares[active] = squares
        previous = np.full(active.size, np.inf)
        for iteration in range(_MOST_ITERATIONS):
            estimates = [e for d in self._details for e in d.estimates(self._residuals, active)]
            explained = np.sum([each.explained for each in estimates], axis=0)
            enough = _TOLERANCE * self._squares[active] / (self._observed[active] + 1)
            if iteration < _PATIENCE:
                # Slow progress means terms that gaps leave weak, whose error is more than it looks.
                enough[explained > previous / 20] /= 100
            going = explained > np.maximum(enough, self._floors[active])
            if not going.any():
                return
            active, explained = active[going], explained[going]
            keep = explained / previous[going]
            for each in estimates:
                unfold(each.tables(going), each.cells.index, active, keep, self._direction)
                keep = np.ones(active.size)
            curvature = self._detrend(self._direction, active, self._change)
            # What the level could hold as well is left to it.
            stride = explained / np.where(curvature > _WEAKEST * explained, curvature, np.inf)
            add_scaled(self._direction, stride, active, self._fitted)
            add_scaled(self._change, -stride, active, self._residuals)
            self._squares[active] = np.maximum(self._squares[active] - stride * explained, 0)
            active, previous = active[stride > 0], explained[stride > 0]
            if not active.size:
                return

    def _detrend(self, rows: np.ndarray, active: np.ndarray, out: np.ndarray) -> np.ndarray:
        return self._level.remove(rows, self._weights, active, out)[0]

    def _extend(self, active: np.ndarray, reject_outliers: bool) -> np.ndarray:
        """Add to each row's model what would explain most. Returns which rows got anything."""
        noise = Noise.of(self._residuals, self._weights, active, self._floors[active])
        self.is_normal[active] = noise.looks_normal
        self.is_exact[active] = noise.variance < 1e4 * self._floors[active]

        widths = np.minimum.reduce([detail.widths for detail in self._details])
        steps = self._level.propose(self._residuals, self._weights, active, noise, widths)
        details = [detail.propose(self._residuals, active, noise) for detail in self._details]
        limits = _OUTLIER**2 * noise.robust_variance
        outliers = noise.peak**2 * ((noise.peak**2 > limits) & reject_outliers)

        best = np.maximum.reduce([outliers, *(each.gains for each in details)])
        owners = np.searchsorted(active, steps.rows)
        np.maximum.at(best, owners, steps.gains)
        bar = np.where(self.is_exact[active], np.inf, _CONTENDER * best)

        self._level.accept(steps, steps.gains > bar[owners])
        for detail, proposal in zip(self._details, details, strict=True):
            detail.accept(proposal, active, proposal.gains > bar)
        cutoffs = np.maximum(0.8 * limits, _OUTLIER_CONTENDER * best)
        self._bounds[active[outliers > bar], 1] = np.sqrt(cutoffs[outliers > bar])
        return best > bar
