"""The signal that the series share, read off the sample one row at a time."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import CLIP
from upra_dask.errors import InputError
from upra_dask.stats.robust import medians
from upra_dask.stats.watching.design import regress
from upra_dask.stats.watching.scales import median_scale

_MOST_FACTORS = 8
_GAP = 1.5  # How far an eigenvalue must stand above the largest that noise would give.
_WILD = 5.0
_MOST_LEVERAGE = 0.8
_BIWEIGHT = 4.685
_ROUNDS = 6
_ROWS_AT_ONCE = 256


class Common(NamedTuple):
    """Of each series of the sample."""

    centres: np.ndarray
    scales: np.ndarray
    """Of what the factors leave. Infinite in a series that is not used."""
    loadings: np.ndarray
    """By factor and series, in those scales."""

    def factors(self, values: np.ndarray) -> np.ndarray:
        """By row and factor, from the sample by series and row. NaN where too few report.

        Each row is a robust regression of its own, so series that have changed are outvoted.
        """
        parts = np.array_split(values, -(-values.shape[1] // _ROWS_AT_ONCE), axis=1)
        return np.concatenate([self._regress(part) for part in parts])

    def _regress(self, values: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray((values.T - self.centres) / self.scales)
        present, count = ~np.isnan(rows) & np.isfinite(self.scales), len(self.loadings)
        rows, weights = np.where(present, rows, 0), present * 1.0
        factors, grams = np.zeros((len(rows), count)), np.empty((len(rows), count, count))
        for done in range(2 * _ROUNDS if count else 0):
            for i, loading in enumerate(self.loadings):
                weighted = weights * loading
                factors[:, i] = (weighted * rows).sum(axis=1)
                for j in range(i + 1):
                    grams[:, i, j] = grams[:, j, i] = (weighted * self.loadings[j]).sum(axis=1)
            factors[:] = np.linalg.solve(grams + 1e-9 * np.eye(count), factors[..., None])[..., 0]
            errors = rows - sum(factors[:, i, None] * self.loadings[i] for i in range(count))
            sizes = np.abs(errors)
            sizes /= np.maximum(median_scale(np.where(present, errors, np.nan)), 1)[:, None]
            # Least absolute errors make the start from which Tukey's biweight can be trusted.
            if done < _ROUNDS:
                weights = present / np.maximum(sizes, 0.5)
            else:
                weights = present * np.maximum(1 - (sizes / _BIWEIGHT) ** 2, 0) ** 2
        factors[present.sum(axis=1) <= 2 * count] = np.nan
        return factors


def learn_common(values: np.ndarray, usable: np.ndarray, wanted: bool | int) -> Common:
    """Principal components start it, and regressions along and across the series finish it."""
    none = Common(np.zeros(len(values)), np.full(len(values), np.inf), np.zeros((0, len(values))))
    if not wanted:
        return none
    centres = np.nan_to_num(medians(values)[:, 0])
    units = median_scale(values - centres[:, None])
    usable = usable & (units > 0)
    if usable.sum() <= 2 * wanted:
        raise InputError(
            f"remove_common={wanted} needs at least {2 * wanted + 1} series that vary in the "
            f"baseline, but there are {usable.sum()}; ask for fewer factors, or leave it out"
        )
    rows = (values - centres[:, None])[usable] / units[usable, None]
    common = _fit(rows, _count_factors(rows) if wanted is True else int(wanted))
    # A factor that is mostly one series would hide that series' changes.
    while wanted is True and len(common.loadings) > 1 and _leverage(common) > _MOST_LEVERAGE:
        common = _fit(rows, len(common.loadings) - 1)
    centres[usable] += common.centres * units[usable]
    none.scales[usable] = common.scales * units[usable]
    loadings = np.zeros((len(common.loadings), len(values)))
    loadings[:, usable] = common.loadings
    return Common(centres, none.scales, loadings)


def _fit(rows: np.ndarray, count: int) -> Common:
    axes = np.linalg.svd(np.clip(np.nan_to_num(rows), -CLIP, CLIP), full_matrices=False)[0]
    common = Common(np.zeros(len(rows)), np.ones(len(rows)), axes[:, :count].T)
    for _ in range(_ROUNDS // 2):
        factors = common.factors(rows)
        known = ~np.isnan(factors[:, 0])
        factors = factors[known] / (factors[known].std(axis=0) + 1e-300)
        loadings = regress(rows[:, known], factors)
        errors = rows[:, known] - loadings @ factors.T
        offsets = np.nan_to_num(medians(errors))
        scales = median_scale(errors - offsets)
        # A series that the factors fit too well would otherwise become one of them.
        scales = np.maximum(scales, max(np.median(scales), 1e-6))
        common = Common(offsets[:, 0], scales, loadings.T / scales)
    return common


def _leverage(common: Common) -> float:
    return float((np.linalg.qr(common.loadings.T)[0] ** 2).sum(axis=1).max())


def _count_factors(rows: np.ndarray) -> int:
    """Take out components of the moves until none passes the Marchenko–Pastur edge. At least one.

    Moves, since series that wander apart look correlated in their levels.
    """
    moves = np.diff(rows)
    moves = np.clip(np.nan_to_num(moves / (median_scale(moves)[:, None] + 1e-300)), -_WILD, _WILD)
    moves = moves[:, moves.any(axis=0)]
    size, n = moves.shape
    most = max(min(_MOST_FACTORS, (size - 1) // 2, n // 16), 1)
    # Successive moves are correlated, and worth two thirds as many independent ones.
    edge = _GAP * (1 + np.sqrt(1.5 * size / max(n, 1))) ** 2
    for count in range(most):
        # Scaled afresh each time, or else the noisiest series would pass for factors.
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
        variances, axes = np.linalg.eigh(moves @ moves.T)
        if count and variances[-1] < edge * size / (size - count):
            return count
        moves -= np.outer(axes[:, -1], axes[:, -1] @ moves)
    return most
