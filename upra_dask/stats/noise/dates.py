"""A prior over the dates of changes, learnt from the sample: one fire or felling hits many series.

It weights Bonferroni's bound over the dates (Genovese, Roeder and Wasserman), so what a popular
date gains the others lose, and noise passes no more often.
"""

import numpy as np

from upra_dask.stats.search.own_changes import OwnChanges

_SHARES = np.array([0, 0.25, 0.5, 0.75])  # Of the prior, for the popular dates.
_LEAST_GAIN = 3.0  # In log likelihood: odds of 20 to 1 that the dates are shared.


def learn_date_weights(changes: OwnChanges, n: int) -> np.ndarray:
    """For each time, with a mean of 1. All are 1 unless the sample's series share dates."""
    widths = changes.upper + 1 - changes.lower
    change = np.repeat(np.arange(widths.size), widths)
    times = np.arange(change.size) + (changes.upper + 1 - np.cumsum(widths))[change]
    masses = 1 / widths[change]  # Each change is spread over its interval.
    totals, largest = np.bincount(times, masses, n), np.zeros(n)
    np.maximum.at(largest, times, masses)
    # Without the largest at each time, no series can vouch for itself.
    if not (popular := totals - largest).sum() > 0:
        return np.ones(n)
    # The popular dates' share is the one that best predicts each change from all the others.
    others = np.bincount(change, (totals[times] - masses) * masses) * n / (widths.size - 1)
    gains = np.log1p(_SHARES[:, None] * (others - 1)).sum(axis=1)
    share = _SHARES[gains.argmax()] * (gains.max() >= _LEAST_GAIN)
    return 1 + share * (popular / popular.mean() - 1)
