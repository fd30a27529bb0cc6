"""From every series' own changes to the changes they share, at a size that does not grow with d."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.readings import SHORTEST
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.penalties import LONE_ALPHA
from upra_dask.stats.shapes import rise_times

_ALWAYS = 0.1  # Of the most series that change at once. A time with so many is never ordinary.


class ChangeTally(NamedTuple):
    """For each location at which any series has a change: how many do, and the best placed."""

    location: np.ndarray
    n_series: np.ndarray
    n_wandering: np.ndarray
    n_walking: np.ndarray
    """How many of those series wander, and how many do so like a walk."""
    evidence: np.ndarray
    """The most that any of them has."""
    lower: np.ndarray
    upper: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    shape: np.ndarray
    duration: np.ndarray
    exact: np.ndarray
    """Whether no other location is plausible."""

    @classmethod
    def none(cls) -> "ChangeTally":
        return cls.of(OwnChanges.none())

    @classmethod
    def of(
        cls,
        changes: OwnChanges,
        wandering: np.ndarray | bool = False,
        walking: np.ndarray | bool = False,
    ) -> "ChangeTally":
        shared = {name: getattr(changes, name) for name in cls._fields if name in changes._fields}
        return cls(
            n_series=np.ones_like(changes.location),
            n_wandering=np.zeros_like(changes.location) + wandering,
            n_walking=np.zeros_like(changes.location) + walking,
            exact=changes.earliest == changes.latest,
            **shared,
        )

    def merge(self, other: "ChangeTally") -> "ChangeTally":
        if not other.location.size:
            return self
        both = ChangeTally(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        keys = (
            both.duration,
            both.shape,
            both.lower,
            both.upper - both.lower,
            both.earliest,
            both.latest - both.earliest,
        )
        order = np.lexsort((*keys, both.location))
        firsts = np.flatnonzero(np.diff(both.location[order], prepend=-1))
        return both.take(order[firsts])._replace(
            n_series=np.add.reduceat(both.n_series[order], firsts),
            n_wandering=np.add.reduceat(both.n_wandering[order], firsts),
            n_walking=np.add.reduceat(both.n_walking[order], firsts),
            evidence=np.maximum.reduceat(both.evidence[order], firsts),
        )

    def lost_in_crowd(self, n: int) -> np.ndarray:
        """Marks the locations at which hardly more wandering series change than at any other.

        Walks can jump all the time, as the pixels of a film do, and then one jump says nothing of
        when the data changed. By Markov's inequality, ordinary times seldom reach many times their
        mean count, however the series are correlated. Those that do are left out of that mean.
        """
        least, most = 1.0, _ALWAYS * self.n_series.max(initial=0)
        while (more := min(np.minimum(self.n_walking, least).sum() / n / LONE_ALPHA, most)) > least:
            least = np.ceil(more)
        return (self.n_series == self.n_wandering) & (self.n_series < least)

    def take(self, chosen: np.ndarray) -> "ChangeTally":
        return ChangeTally(*(each[chosen] for each in self))

    def group(self, borders: np.ndarray) -> "ChangeTally":
        """One entry for each change. Steps are one change unless their places can be told apart."""
        first = np.minimum(self.earliest, self.location - SHORTEST + 1)
        last = np.maximum(
            np.where(self.shape > 0, self.latest, self.location) + SHORTEST - 1, self.latest
        )
        # Series that respond to one event gradually start to show it at different times.
        last = np.maximum(
            last, self.location + (rise_times(self.shape, self.duration) / 2).astype(int)
        )
        # Among many steps some look exact by chance, so of the sharp ones the commonest goes first.
        order = np.lexsort((-self.evidence, -self.n_series, np.maximum(last - first, 2 * SHORTEST)))
        hosts = find_hosts(self.location, first, last, order, borders)
        evidence = self.evidence.copy()
        np.maximum.at(evidence, hosts, self.evidence)
        n_series = np.bincount(hosts, self.n_series, hosts.size).astype(np.int64)
        grouped = self._replace(n_series=n_series, evidence=evidence, earliest=first, latest=last)
        return grouped.take(n_series > 0)


def find_hosts(
    locations: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    order: np.ndarray,
    borders: np.ndarray,
    kinds: np.ndarray | None = None,
) -> np.ndarray:
    """Which estimate each is merged into. Each could be anywhere from its first to its last place.

    They are taken in order. One joins the nearest earlier host in its run, if either could be at
    the other's place and, where kinds are given, they are of two kinds or all but coincide.
    """
    runs, hosts = np.cumsum(borders)[locations], np.arange(locations.size)
    founders: list[tuple[int, int]] = []
    for i in order.tolist():
        k = int(locations[i])
        position = bisect_left(founders, (k, i))
        neighbours = [
            (abs(place - k), host)
            for place, host in founders[max(position - 2, 0) : position + 2]
            if runs[host] == runs[i]
            and (first[i] <= place <= last[i] or first[host] <= k <= last[host])
            and (kinds is None or kinds[host] != kinds[i] or abs(place - k) < SHORTEST)
        ]
        if neighbours:
            hosts[i] = min(neighbours)[1]
        else:
            founders.insert(position, (k, i))
    return hosts
