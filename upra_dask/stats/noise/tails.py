"""The family of laws for the innovations, and the prior that a sample gives it."""

from functools import cache

import numpy as np
from scipy.special import betaln, softmax

from upra_dask.compiled.tails import Tails

DEGREES = (1.5, 2.5, 4.0, 7.0, 14.0, 200.0)
# The share of the scale that follows the innovations, and how fast: not at all, bursts, or spells.
_VOLATILITIES = ((0.0, 0.0), (0.6, 0.5), (0.5, 0.1), (0.9, 0.2))


def student_constants(degrees: np.ndarray) -> np.ndarray:
    """−2·ln of the density's normalising constant."""
    return np.log(degrees) + 2 * betaln(0.5, degrees / 2)


@cache
def make_tails() -> Tails:
    degrees = np.tile(DEGREES, len(_VOLATILITIES))
    weights, rates = np.repeat(_VOLATILITIES, len(DEGREES), axis=0).T.copy()
    return Tails(degrees, weights, rates, student_constants(degrees), np.zeros(degrees.size))


def pool_tails(deviances: np.ndarray) -> Tails:
    """The mixture of laws that best explains the sample, with one series' worth kept for all."""
    tails = make_tails()
    laws = tails.costs.size
    weights = np.full(laws, 1 / laws)
    likelihoods = softmax(-deviances / 2, axis=1) if len(deviances) else deviances
    for _ in range(20):
        counts = weights * (likelihoods / (likelihoods @ weights)[:, None]).sum(axis=0)
        weights = (counts + 1 / laws) / (len(deviances) + 1)
    return tails._replace(costs=-2 * np.log(weights))
