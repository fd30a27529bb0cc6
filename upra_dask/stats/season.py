"""Removing a seasonal cycle from each series."""

import numpy as np

from upra_dask.compiled.difference import moments

_MOST_LEVELS = 31
_HARMONICS = 6
_TIMES_PER_TERM = 16


def remove_season(rows: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Subtract each row's least-squares cycle, keeping its mean. Phases lie in [0, 1).

    With few distinct phases, as for months or hours, each gets its own level. Otherwise the
    cycle is a sum of harmonics.
    """
    means = moments(rows, 0, rows.shape[1])[:, 1:2]
    observed = ~np.isnan(rows)
    centred = np.where(observed, rows - means, 0)
    distinct, level = np.unique(phases.round(9), return_inverse=True)
    if distinct.size <= _MOST_LEVELS:
        cycle = _fit_levels(centred, observed, level, distinct.size)
    else:
        cycle = _fit_harmonics(centred, observed, phases)
    anomalies = centred - cycle
    # What is left of an exact cycle is rounding error, which ranks would take for data.
    anomalies[np.abs(anomalies) < 1e-7 * np.abs(cycle).mean(axis=1, keepdims=True)] = 0
    return np.where(observed, anomalies + means, np.nan)


def _fit_levels(
    centred: np.ndarray, observed: np.ndarray, level: np.ndarray, count: int
) -> np.ndarray:
    cycle = np.empty_like(centred)
    for value in range(count):
        times = level == value
        seen = np.maximum(observed[:, times].sum(axis=1), 1)
        cycle[:, times] = (centred[:, times].sum(axis=1) / seen)[:, None]
    return cycle


def _fit_harmonics(centred: np.ndarray, observed: np.ndarray, phases: np.ndarray) -> np.ndarray:
    harmonics = int(np.clip(phases.size // _TIMES_PER_TERM, 1, _HARMONICS))
    angles = 2 * np.pi * np.arange(1, harmonics + 1)[:, None] * phases
    basis = np.vstack([np.ones_like(phases), np.cos(angles), np.sin(angles)])
    gram = np.stack([observed @ (basis * term).T for term in basis], axis=1)
    # The ridge settles rows that are observed in too little of the cycle.
    gram += 1e-9 * np.eye(len(basis))
    return np.linalg.solve(gram, (centred @ basis.T)[..., None])[..., 0] @ basis
