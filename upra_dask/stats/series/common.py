"""The signal that the coordinates share: a few robust factors, learnt from the pilot's sample."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.difference import moments
from upra_dask.compiled.factors import normal_equations
from upra_dask.compiled.kalman import BEND
from upra_dask.errors import InputError
from upra_dask.stats.noise.drawing import draw_changes
from upra_dask.stats.noise.fit import NoiseModel
from upra_dask.stats.robust import medians

_MOST_FACTORS = 8
# Differences over this much of a series hold most of a factor's movement, and little of a step.
_LAG_SHARE, _LONGEST_LAG = 1 / 40, 16
_GAP = 1.5  # Between a last factor's eigenvalue and the next.
_BIWEIGHT = 4.685 * 1.4826  # Tukey's constant, in median absolute residuals.
_ROUNDS = 4
_FEWEST_SHARING = 5
FEWEST_NEIGHBOURS = 8
"""For each factor. Among fewer, the series that change could outvote those that do not."""
_PLAIN_SHARE = 0.25  # Removing less would shrink the noise by under 15%.
_DOUBT = 6.0  # In median absolute differences, which makes it four standard errors.


@dataclass(frozen=True)
class CommonSignal:
    factors: np.ndarray
    """By factor and time, each with unit variance. NaN where the sample does not show them."""
    steps: tuple[int, ...] = ()
    """Where they step."""

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The rows less their share of the factors. They keep their levels."""
        if not len(self.factors):
            return rows
        loadings, covariances = self.regress(rows)
        residuals = rows - loadings @ self.factors
        edges = [0, *self.steps, rows.shape[1]]
        for start, k, stop in zip(edges, edges[1:], edges[2:], strict=False):
            # A small error in a loading would show a large common step as one of the series' own.
            rise, left = (_rise(each, start, k, stop) for each in (self.factors, residuals))
            errors = np.sqrt(covariances @ rise @ rise) * _spreads(np.diff(residuals))[:, 0]
            residuals[:, k:] -= np.where(np.abs(left) < _DOUBT * errors, left, 0)[:, None]
        return residuals

    def regress(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's loadings, and their covariance for residuals of unit variance."""
        count = len(self.factors)
        loadings = np.zeros((len(rows), count))
        for _ in range(3):
            grams, products = normal_equations(
                rows, self.factors, loadings, _LAG_SHARE, _LONGEST_LAG
            )
            inverses = _invert(grams)
            loadings = (inverses @ products[..., None])[..., 0]
        return loadings, inverses


def find_common_signal(rows: np.ndarray, wanted: bool | int, model: NoiseModel) -> CommonSignal:
    """Principal components of the differences start it, and robust regressions finish it."""
    most = (len(rows) - 1) // 2
    if most < wanted or rows.shape[1] < 4 * wanted:
        raise InputError(
            f"remove_common={wanted} needs at least {2 * wanted + 1} varying series and "
            f"{4 * wanted} times, but the sample has {len(rows)} and {rows.shape[1]}; ask for "
            "fewer factors, or leave it out"
        )
    rows = rows - medians(rows)
    rows /= np.fmax.reduce(np.abs(rows), axis=1, keepdims=True)  # Or their squares might underflow.
    moves = _scaled_moves(rows)
    values, vectors = np.linalg.eigh(moves @ moves.T)
    values, vectors = values[::-1], vectors[:, ::-1]
    count = wanted
    if wanted is True:
        count = _count_factors(values, vectors[:, : min(most, _MOST_FACTORS)], moves.shape[1])
    if not count:
        return CommonSignal(rows[:0])

    rows = rows / _spreads(rows)
    loadings = vectors[:, :count] * np.where(vectors[:, :count].sum(axis=0) < 0, -1, 1)
    loadings = loadings * _spreads(np.diff(rows, axis=1))
    weights = ~np.isnan(rows) * 1.0
    for done in range(_ROUNDS):
        signal = CommonSignal(_regress_each_time(rows, loadings, weights))
        loadings, _ = signal.regress(rows)
        residuals = rows - loadings @ signal.factors
        own = _leading_steps(residuals, model) if done else 0 * rows
        own += np.nan_to_num(medians(residuals - own))
        rows, residuals = rows - own, residuals - own
        spreads = _spreads(np.diff(residuals, axis=1), np.sqrt(0.5))
        spreads = np.maximum(spreads, np.median(spreads) / 2)
        sizes = np.abs(residuals) / spreads
        sizes /= _BIWEIGHT * np.fmax(medians(sizes.T).T, 1)
        weights = np.nan_to_num(np.maximum(1 - sizes**2, 1e-3) ** 2 / spreads**2)
    factors = _regress_each_time(rows, loadings, weights)
    factors -= np.nanmean(factors, axis=1, keepdims=True)
    return CommonSignal(factors / np.maximum(np.nanstd(factors, axis=1, keepdims=True), 1e-300))


def shares_weather(rows: np.ndarray) -> bool:
    """Whether a few clear factors make much of the typical row's movement."""
    if len(rows) < _FEWEST_SHARING:
        return False
    rows = rows - medians(rows)
    moves = _scaled_moves(rows / np.fmax.reduce(np.abs(rows), axis=1, keepdims=True))
    values, vectors = np.linalg.eigh(moves @ moves.T)
    values, vectors = values[::-1], vectors[:, ::-1]
    most = min(max(len(rows) // FEWEST_NEIGHBOURS, 1), _MOST_FACTORS)
    count = _count_factors(values, vectors[:, :most], moves.shape[1])
    return bool(np.median(vectors[:, :count] ** 2 @ values[:count]) > _PLAIN_SHARE)


def _leading_steps(residuals: np.ndarray, model: NoiseModel) -> np.ndarray:
    """The strongest own steps, as curves. Left in, each would leak into every other series.

    Those leaks look like steps too, but weaker ones.
    """
    fit = model.fit(residuals)
    parts = fit.found.parts.take(fit.found.parts.evidence > model.criteria.penalty)
    sizes = np.abs(parts.size) / fit.readings.units[parts.row]
    leading = np.zeros(sizes.size, bool)
    for i in range(sizes.size):
        rivals = (parts.earliest <= parts.latest[i]) & (parts.latest >= parts.earliest[i])
        leading[i] = sizes[i] >= sizes[rivals].max() / 2
    bends = model.criteria.shapes.kind == BEND
    return draw_changes(parts.take(leading), len(residuals), fit.clock, bends)


def _rise(rows: np.ndarray, start: int, k: int, stop: int) -> np.ndarray:
    return np.nan_to_num(moments(rows, k, stop)[:, 1] - moments(rows, start, k)[:, 1])


def _invert(grams: np.ndarray) -> np.ndarray:
    ridges = 1e-10 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-100
    return np.linalg.inv(grams + ridges * np.eye(grams.shape[1]))


def _spreads(rows: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """The median of the absolute values that are not zero, as a column."""
    return factor * np.nan_to_num(medians(np.where(rows != 0, np.abs(rows), np.nan)), nan=1.0)


def _scaled_moves(rows: np.ndarray) -> np.ndarray:
    lag = int(np.clip(rows.shape[1] * _LAG_SHARE, 1, _LONGEST_LAG))
    moves = rows[:, lag:] - rows[:, :-lag]
    moves = np.clip(np.nan_to_num(moves / _spreads(moves)), -5, 5)
    moves -= moves.mean(axis=1, keepdims=True)
    return moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-300)


def _count_factors(values: np.ndarray, vectors: np.ndarray, n: int) -> int:
    """The last eigenvalue above the Marchenko–Pastur edge of those after it that a gap follows."""
    size, most = vectors.shape
    rest = np.cumsum(values[::-1])[::-1][1 : most + 1] / (size - np.arange(1, most + 1))
    # Overlapping differences are worth two thirds as many independent ones.
    clear = values[:most] > _GAP * rest * (1 + np.sqrt(1.5 * size / n)) ** 2
    clear &= np.max(vectors**2, axis=0) < 0.5  # A factor that is mostly one series is not common.
    ratios = values[:most] / np.maximum(values[1 : most + 1], 1e-12) * np.cumprod(clear)
    gaps = np.flatnonzero(ratios > _GAP)
    return int(gaps[-1]) + 1 if gaps.size else int(np.count_nonzero(ratios))


def _regress_each_time(rows: np.ndarray, loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    count = loadings.shape[1]
    pairs = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(rows), -1)
    inverses = _invert((weights.T @ pairs).reshape(-1, count, count))
    factors = (inverses @ ((weights * np.nan_to_num(rows)).T @ loadings)[..., None])[..., 0]
    factors[np.count_nonzero(weights, axis=0) <= count] = np.nan
    return np.ascontiguousarray(factors.T)
