"""The regression of each series on common factors, on differences and with wild ones held back."""

import numpy as np

from upra_dask.compiled.jit import inner, jit_sums

_HUBER = 2.0  # In mean absolute residuals.


def normal_equations(
    rows: np.ndarray, factors: np.ndarray, loadings: np.ndarray, share: float, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """One reweighting of Huber's regression, from these loadings.

    Each difference spans this share of a row's observed values, up to ``longest`` of them.
    """
    count, n = factors.shape
    grams, products = np.zeros((len(rows), count, count)), np.zeros((len(rows), count))
    room = np.empty(n, np.int64), np.empty((count + 3, n))
    _sum_products(rows, factors, loadings, share, longest, *room, grams, products)
    return grams, products


@jit_sums
def _sum_products(
    rows: np.ndarray,
    factors: np.ndarray,
    loadings: np.ndarray,
    share: float,
    longest: int,
    times: np.ndarray,
    work: np.ndarray,
    grams: np.ndarray,
    products: np.ndarray,
) -> None:
    count, n = factors.shape
    residuals, weights, moves = work[0], work[1], work[2:]
    for j in range(len(rows)):
        x, m = rows[j], 0
        for t in range(n):
            times[m] = t
            m += (x[t] == x[t]) & (factors[0, t] == factors[0, t])
        lag = min(max(int(m * share), 1), longest)
        m -= lag
        if m <= count:
            continue
        for i in range(m):
            moves[count, i] = residuals[i] = x[times[i + lag]] - x[times[i]]
        for f in range(count):
            for i in range(m):
                moves[f, i] = factors[f, times[i + lag]] - factors[f, times[i]]
                residuals[i] -= loadings[j, f] * moves[f, i]
        limit = _HUBER * _typical_size(residuals[:m], 1e-300)
        for i in range(m):
            weights[i] = limit / max(abs(residuals[i]), limit)
        for f in range(count):
            for g in range(f, count + 1):
                total = 0.0
                for i in range(m):
                    total += weights[i] * moves[f, i] * moves[g, i]
                if g == count:
                    products[j, f] = total
                else:
                    grams[j, f, g] = grams[j, g, f] = total


@inner
def _typical_size(errors: np.ndarray, least: float) -> float:
    """The winsorised mean absolute error."""
    size = np.inf
    for _ in range(60):
        total = 0.0
        for t in range(errors.size):
            total += min(abs(errors[t]), 4 * size)
        last, size = size, max(total / errors.size, least)
        if size > 0.9 * last:
            break
    return size
