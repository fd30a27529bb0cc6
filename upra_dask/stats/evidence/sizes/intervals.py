"""Where changes are sought: the splits of seeded intervals (Kovács, Li, Bühlmann and Munk)."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

OVERLAP = 4
"""Neighbouring splits are so alike that this many count as one test."""

_STEP, _MOST_EDGES = 4, 2**15
_SHORTEST, _GROWTH, _SPLITS = 8, 1.5, 16  # An interval's least steps; the next length; its splits.
# A split may be the change unless its gain is this far below the best, or this share of it.
_DROP, _DROP_SHARE = 12, 0.1


class Found(NamedTuple):
    split: int
    """Which of the splits showed it best."""
    start: int
    location: int
    stop: int
    earliest: int
    latest: int
    """The change lies between these two."""

    @property
    def sides(self) -> tuple[slice, slice]:
        """Less the rows that may belong to the other side, unless those are most of them."""
        start, k, stop = self.start, self.location, self.stop
        return (
            slice(start, self.earliest if 2 * self.earliest > start + k else k),
            slice(self.latest if 2 * self.latest < k + stop else k, stop),
        )

    def sides_within(self, steps: np.ndarray) -> tuple[slice, slice]:
        """Those, cut short at any of these other changes."""
        before, after = self.sides
        start = steps[steps < min(before.stop, self.earliest)].max(initial=before.start)
        stop = steps[steps > max(after.start, self.latest)].min(initial=after.stop)
        return slice(start, before.stop), slice(after.start, stop)


class Intervals(NamedTuple):
    edges: np.ndarray
    """The rows at which a stretch may begin or end."""
    splits: np.ndarray
    """The numbers of each split's three edges: where its interval starts, is cut and stops."""

    def around(self, reach: int, stride: int = 0) -> np.ndarray:
        """Splits with at least so many rows on each side, at edges about a stride apart."""
        cuts = np.arange(0, len(self.edges), max(stride * len(self.edges) // self.edges[-1], 1))
        starts = np.searchsorted(self.edges, self.edges[cuts] - reach, side="right") - 1
        stops = np.searchsorted(self.edges, self.edges[cuts] + reach)
        return np.stack([starts, cuts, stops])[:, (starts >= 0) & (stops < len(self.edges))]

    def select(self, gains: np.ndarray, significant: np.ndarray) -> list[Found]:
        """Greedily: the best split, and then the best of an interval that holds no change yet.

        Each is given the part of its interval that lies between its neighbours.
        """
        left, found = np.flatnonzero(significant), []
        while left.size:
            found.append(best := self._found(left[gains[left].argmax()], gains))
            starts, _, stops = self.edges[self.splits[:, left]]
            left = left[(stops <= best.earliest) | (starts >= best.latest)]
        found.sort(key=lambda each: each.location)
        places = [0, *(each.location for each in found), int(self.edges[-1])]
        return [
            each._replace(start=max(each.start, places[m]), stop=min(each.stop, places[m + 2]))
            for m, each in enumerate(found)
        ]

    def _found(self, split: int, gains: np.ndarray) -> Found:
        first = max(split - 2 * _SPLITS, 0)
        starts, cuts, stops = self.edges[self.splits[:, first : split + 2 * _SPLITS]]
        start, location, stop = self.edges[self.splits[:, split]].tolist()
        same = (starts == start) & (stops == stop)
        least = gains[split] - max(_DROP, _DROP_SHARE * gains[split])
        worse = [start, *cuts[same & (gains[first : first + len(cuts)] < least)].tolist(), stop]
        # The best of so few splits may be the last before the change, or the first after it.
        after = bisect_left(worse, location)
        return Found(int(split), start, location, stop, worse[after - 1], worse[after])


@lru_cache(maxsize=1)
def seed_intervals(n: int, borders: tuple[int, ...] = ()) -> Intervals:
    """Intervals of each length overlap by half, and none crosses a border."""
    step = max(_STEP, -(-n // _MOST_EDGES))
    runs = [np.arange(start, stop, step) for start, stop in pairwise([0, *borders, n])]
    firsts = np.cumsum([0, *map(len, runs)])
    splits = [
        first + each for first, run in zip(firsts, runs, strict=False) for each in _seed(len(run))
    ]
    return Intervals(np.concatenate([*runs, [n]]), np.hstack(splits))


def _seed(steps: int) -> Iterator[np.ndarray]:
    length = min(_SHORTEST, steps)
    while True:
        count = -(-2 * (steps - length) // length) + 1
        starts = np.linspace(0, steps - length, count).astype(np.int64)[:, None]
        cuts = starts + np.arange(stride := max(length // _SPLITS, 1), length, stride)
        yield np.reshape(np.broadcast_arrays(starts, cuts, starts + length), (3, -1))
        if length == steps:
            return
        length = min(int(length * _GROWTH), steps)
