"""From permutation scores to normal scores that allow for dependence, and their maximum."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, jit


class Allowance(NamedTuple):
    """A squared score z² is divided by w − (w − 1)·relief·z², for widening w, and then doubted."""

    widenings: np.ndarray
    relief: float
    doubts: np.ndarray
    """1/ν for each row, whose variance is known to ν degrees of freedom."""
    ceilings: np.ndarray
    """The z² of a perfect step, where doubt applies to the unbounded t²; else infinity."""


@inline
def _terms(allowance: Allowance, j: int) -> tuple[np.float32, ...]:
    widening = allowance.widenings[j]
    return (
        np.float32(widening),
        np.float32((widening - 1) * allowance.relief),
        np.float32(2 / 3 * allowance.doubts[j]),
        np.float32(1 / allowance.ceilings[j]),
    )


@inline
def _allow(square: np.float32, terms: tuple[np.float32, ...]) -> np.float32:
    factor, relief, doubt, steepness = terms
    one = np.float32(1)
    square /= factor - relief * square
    if not doubt:
        return square
    # With t² = z² / room, dividing by (1 + ⅔·t²/ν)^¾ is close to taking ν·ln(1 + t²/ν).
    room = one - steepness * square
    room = np.float32(1e-6) if room < np.float32(1e-6) else room
    root = np.sqrt(one + doubt * square / room)
    return square / (room * root * np.sqrt(root) + one - room)


@jit
def normal_scores(scores: np.ndarray, allowance: Allowance) -> np.ndarray:
    """One score for each row."""
    out = np.empty(scores.size)
    for j, score in enumerate(scores):
        out[j] = np.sign(score) * np.sqrt(_allow(np.float32(score * score), _terms(allowance, j)))
    return out


@jit
def raise_squared_scores(
    totals: np.ndarray, variances: np.ndarray, allowance: Allowance, peaks: np.ndarray
) -> None:
    """Raise peaks to each row's squared score. NaN raises nothing, so no row can erase another."""
    for j in range(len(totals)):
        total, variance, terms = totals[j], variances[j], _terms(allowance, j)
        for i in range(peaks.size):
            square = _allow(np.float32(total[i] / variance[i] * total[i]), terms)
            peaks[i] = square if square > peaks[i] else peaks[i]
