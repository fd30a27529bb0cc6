"""How much of the data's variation each change accounts for.

A standardised series' mean square in a regime has three parts: the squares of its level, of its
slow spread and of its fast spread. A change accounts for the sum of squares between regimes in
those three, so level, spread and rhythm are in one unit: the squared Wasserstein distance. Regimes
are merged from the most alike up (Ward's method), so a trivial change beside a large one takes
nothing from it, and the shares add up to at most 1.
"""

import heapq
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.regimes import Moments, moments, pack
from upra_dask.stats.regimes.sketch import draws

TRAITS = 3


class Variation(NamedTuple):
    """Sums over series, which blocks add."""

    sketch: np.ndarray
    """The traits of each regime, by bucket and regime."""
    total: float

    @classmethod
    def of(
        cls, traits: np.ndarray, ids: np.ndarray, lengths: np.ndarray, buckets: int
    ) -> "Variation":
        features = (TRAITS * ids + np.arange(TRAITS)[:, None]).ravel()
        traits = traits.transpose(0, 2, 1).reshape(len(features), len(lengths))
        sketch = np.zeros((buckets, len(lengths)))
        np.add.at(sketch, features % buckets, np.sign(draws(features, 0))[:, None] * traits)
        return cls(sketch, float((traits**2).sum(axis=0) @ lengths))

    def add(self, other: "Variation") -> "Variation":
        return Variation(self.sketch + other.sketch, self.total + other.total)

    def shares(self, lengths: np.ndarray) -> np.ndarray:
        gains = _ward(self.sketch.T.astype(np.float32), lengths)
        return (gains / max(self.total, gains.sum(), 1e-300)).astype(np.float32)


def traits_of(regimes: Moments) -> np.ndarray:
    """By trait, regime and series. A regime with no values is like the one before it."""
    fast = np.minimum(regimes.moves / 4, regimes.variances)
    traits = np.stack([regimes.means, np.sqrt(fast), np.sqrt(regimes.variances - fast)])
    if (seen := regimes.counts > 0).all():
        return traits
    nearest = np.where(seen, np.arange(len(seen))[:, None], seen.argmax(axis=0))
    return np.take_along_axis(traits, np.maximum.accumulate(nearest)[None], axis=1)


def importance(rows: np.ndarray, points: np.ndarray, weights: np.ndarray | float = 1) -> np.ndarray:
    """Of changes that these series share. Each must vary, and stands for its weight in series."""
    if not (len(rows) and len(points)):
        return np.zeros(len(points), np.float32)
    edges = np.array([0, *points, rows.shape[1]])
    traits, lengths = traits_of(moments(pack(rows), edges)) * np.sqrt(weights), np.diff(edges)
    return Variation.of(traits, np.arange(len(rows)), lengths, TRAITS * len(rows)).shares(lengths)


def own_importance(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of each series' own changes, by change and series. Those are in order, and then -1 or NaN."""
    packed, found = pack(rows), points >= 0
    values = np.where(np.arange(rows.shape[1]) < packed.counts[:, None], packed.values, 0)
    places = np.where(found, points, rows.shape[1]).astype(int).T
    seen = np.pad(np.cumsum(~np.isnan(rows), axis=1), ((0, 0), (1, 0)))
    edges = np.column_stack([0 * packed.counts, np.take_along_axis(seen, places, 1), packed.counts])
    # A series has few changes and a batch many series, so here the merging goes in step.
    moves = np.diff(values, prepend=values[:, :1]) ** 2
    np.put_along_axis(moves, np.where(edges < rows.shape[1], edges, 0), 0, axis=1)
    running = np.pad(np.cumsum([values, values**2, moves], axis=2), ((0, 0), (0, 0), (1, 0)))
    sizes = np.diff(edges).astype(float)
    first, second, third = np.diff(np.take_along_axis(running, edges[None], axis=2))
    means = first / np.maximum(sizes, 1)
    variances = np.maximum(second / np.maximum(sizes, 1) - means**2, 0)
    fast = np.minimum(third / np.maximum(sizes - 1, 1) / 4, variances)
    traits = np.stack([means, np.sqrt(fast), np.sqrt(variances - fast)])
    series, shares = np.arange(len(rows)), np.empty(places.shape)
    numbers = np.tile(np.arange(places.shape[1]), (len(rows), 1))
    for left in range(places.shape[1], 0, -1):
        joint = np.maximum(sizes[:, :-1] + sizes[:, 1:], 1)
        gains = (np.diff(traits) ** 2).sum(axis=0) * sizes[:, :-1] * sizes[:, 1:] / joint
        i = gains.argmin(axis=1)
        shares[series, numbers[series, i]] = gains[series, i] / packed.counts
        pull = sizes[series, i] / joint[series, i]
        traits[:, series, i + 1] += pull * (traits[:, series, i] - traits[:, series, i + 1])
        sizes[series, i + 1] += sizes[series, i]
        kept = np.arange(left) + (np.arange(left) >= i[:, None])
        traits, sizes = (
            np.take_along_axis(traits, kept[None], 2),
            np.take_along_axis(sizes, kept, 1),
        )
        numbers = np.take_along_axis(numbers, kept[:, :-1], axis=1)
    return np.where(found, shares.T, np.nan)


def _ward(means: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """What is lost with each border, as neighbours are merged at the least loss first."""
    means, sizes, count = means.astype(float), lengths.astype(float), len(lengths)
    before, after = list(range(-1, count - 1)), list(range(1, count + 1))

    def loss(i: int) -> float:
        """Of the border at the start of regime i."""
        j = before[i]
        return float(np.sum((means[i] - means[j]) ** 2) / (1 / sizes[i] + 1 / sizes[j]))

    losses = {i: loss(i) for i in range(1, count)}
    queue, final = sorted((each, i) for i, each in losses.items()), np.zeros(count)
    while queue:
        least, i = heapq.heappop(queue)
        if losses.get(i) != least:
            continue
        final[i], j, k = losses.pop(i), before[i], after[i]
        sizes[j] += sizes[i]
        means[j] += (means[i] - means[j]) * sizes[i] / sizes[j]
        after[j] = k
        if k < count:
            before[k] = j
        for changed in filter(losses.__contains__, (j, k)):
            losses[changed] = loss(changed)
            heapq.heappush(queue, (losses[changed], changed))
    return final[1:]
