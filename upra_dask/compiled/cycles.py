"""Fitting a seasonal cycle together with a series' own steps.

A step that is left out of the fit leaks into the cycle, and comes back in every period as a false
change. So steps are added one at a time, each where it explains most, and the cycle is refitted.
"""

import numpy as np

from upra_dask.compiled.autoregression import estimate
from upra_dask.compiled.jit import jit, jit_sums

_MOST_STEPS = 24
_CLEAR_STEP = 16.0  # The squares that a step explains, relative to the long-run variance.
_ROBUST_ROUNDS = 4
_RIDGE = 1e-8  # Settles terms that the observed times, or the steps, leave undetermined.


@jit
def fit_cycles(rows: np.ndarray, basis: np.ndarray, robust: bool) -> np.ndarray:
    """Each row's cycle, with mean zero where it is observed. The basis is (time, term).

    The fit is by least squares or, if robust, with residuals clipped at their median size.
    """
    cycles = np.zeros_like(rows)
    complete_gram = basis.T @ basis
    for j in range(len(rows)):
        row = rows[j]
        times = np.flatnonzero(row == row)
        if times.size < 2:
            continue
        x, terms = row[times], basis if times.size == row.size else basis[times]
        gram = complete_gram if times.size == row.size else terms.T @ terms
        edges = [0, x.size]
        cycle, residuals = _fit(x, terms, gram, edges)
        while len(edges) < _MOST_STEPS + 2 and _add_step(residuals, edges):
            cycle, residuals = _fit(x, terms, gram, edges)
        limit = np.median(np.abs(residuals)) if robust else 0.0
        for _ in range(_ROBUST_ROUNDS if limit else 0):
            # Half the residuals are clipped, so a longer stride converges sooner.
            pull = 1.5 * np.minimum(np.maximum(residuals, -limit), limit)
            correction, unexplained = _fit(pull, terms, gram, edges)
            cycle += correction
            residuals -= pull - unexplained
        cycles[j][times] = cycle - cycle.mean()
    return cycles


@jit_sums
def _fit(
    x: np.ndarray, terms: np.ndarray, gram: np.ndarray, edges: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The cycle and the residuals, with a free level between each two edges."""
    within = gram + _RIDGE * np.eye(len(gram))
    for i in range(1, len(edges)):
        segment = terms[edges[i - 1] : edges[i]]
        sums = np.ones(len(segment)) @ segment
        within -= np.outer(sums, sums) / len(segment)
    cycle = terms @ np.linalg.solve(within, _about_levels(x, edges) @ terms)
    return cycle, _about_levels(x - cycle, edges)


@jit_sums
def _about_levels(x: np.ndarray, edges: list[int]) -> np.ndarray:
    centred = x.copy()
    for i in range(1, len(edges)):
        segment = centred[edges[i - 1] : edges[i]]
        segment -= segment.mean()
    return centred


@jit
def _add_step(residuals: np.ndarray, edges: list[int]) -> bool:
    """Insert the split that explains most, if it stands out from the noise."""
    phi = max(estimate(residuals.reshape(1, -1))[0, 0], 0.0)
    long_run = np.mean((residuals[1:] - residuals[:-1]) ** 2) / 2 * (1 + phi) / (1 - phi) ** 2
    # Once there is one step, what hides the next may be its own leak.
    best, position, split = _CLEAR_STEP * long_run / (1 if len(edges) == 2 else 2), 0, 0
    for i in range(1, len(edges)):
        start, stop, excess = edges[i - 1], edges[i], 0.0
        for k in range(start + 1, stop):
            excess += residuals[k - 1]
            gain = excess**2 * (stop - start) / ((k - start) * (stop - k))
            if gain > best:
                best, position, split = gain, i, k
    if position:
        edges.insert(position, split)
    return position > 0
