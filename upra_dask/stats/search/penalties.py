"""What a change must gain. All evidence is twice a log likelihood ratio."""

import numpy as np
from scipy.special import chdtrc, chdtri

from upra_dask.compiled.kalman import STEP

LONE_ALPHA = 0.05
"""For the decisions about a single series that are no part of the user's test."""
CLEAR = 3.0
"""Evidence of so many times the penalty needs no closer look."""
# Birgé and Massart have 5. At 3 a staircase beats one random walk in 100.
_MARGIN = 4.5
_FIRST_DISCOUNT = 1.5  # It brings the penalty of a lone change to about Bonferroni's at 5%.


def bonferroni_penalty(n: int, alpha: float) -> float:
    """The evidence that noise passes with chance alpha, anywhere in one series."""
    return float(chdtri(1, alpha / n))


def change_p_values(evidence: np.ndarray, n: int) -> np.ndarray:
    """For one series. The inverse of that penalty."""
    return np.minimum(n * chdtrc(1, np.maximum(evidence, 0)), 1)


def rate_penalty(n: np.ndarray | int, count: np.ndarray | int) -> np.ndarray:
    """For each of so many changes in a series, as under a learnt rate (Birgé and Massart)."""
    return 2 * np.log(n / np.maximum(count, 1)) + _MARGIN


def change_penalty(n: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For so many changes in all."""
    return count * rate_penalty(n, count) - _FIRST_DISCOUNT * (count > 0)


def penalty_of_each(n: np.ndarray, count: np.ndarray) -> np.ndarray:
    return change_penalty(n, count) / np.maximum(count, 1)


def least_against_wander(gains: np.ndarray) -> np.ndarray:
    """The evidence that most steps keep against a walk, given their gain in steady noise.

    A walk that is r times as free leaves 1/r of the gain, at a cost in proportion to r, so the best
    one leaves a multiple of the root. Its median is 2.2 to 3 at n = 150 to 2,000.
    """
    return 2 * np.sqrt(np.maximum(gains, 0))


def location_quantiles(miss: float, kind: int) -> tuple[float, float]:
    """Of the likelihood ratio for the start of a shock, and of a curve.

    A step's is Siegmund's. That of a bend or a curve tends to χ²₁, but a weak one is nearly as
    irregular as a step, so it gets χ²₂.
    """
    smooth = float(chdtri(2, miss))
    return float(-2 * np.log(1 - np.sqrt(1 - miss))) if kind == STEP else smooth, smooth
