"""Choosing one of a few models for each series, with a prior that is learnt from the sample."""

import numpy as np
from scipy.special import softmax

_ROUNDS = 200
_CAUTION = 0.95  # At 0.8, weak drift gave over twice the false alerts that were asked for.


def learn_prior(log_likelihoods: np.ndarray) -> np.ndarray:
    """The share of each model, by EM. One imaginary series, spread over all, rules none out."""
    count, models = log_likelihoods.shape
    likelihoods, prior = softmax(log_likelihoods, axis=1), np.full(models, 1 / models)
    for _ in range(_ROUNDS):
        joint = likelihoods * prior
        prior = ((joint / joint.sum(axis=1, keepdims=True)).sum(axis=0) + 1 / models) / (count + 1)
    return prior


def posterior(log_likelihoods: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return softmax(log_likelihoods + np.log(prior), axis=1)


def cautious_choice(chances: np.ndarray) -> np.ndarray:
    """An upper quantile of models that run from tame to wild: too tame a one gives false alerts."""
    shares = np.cumsum(chances, axis=1) / chances.sum(axis=1, keepdims=True)
    return np.argmax(shares >= _CAUTION, axis=1)
