"""The partition of rows that explains the most, in near-linear time.

Merging from the bottom up leaves candidates, dynamic programming is exact among those, and each
border then moves to its best row. A short series keeps every row as a candidate.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from upra_dask.compiled.partitions import explained, extend
from upra_dask.stats.robust import evenly

CANDIDATES = 1024
MOST_GAINS = 3 * 2**19
_MOST_LAYERS = 256  # For more borders than this, the penalty is searched for.


def split_gains(sums: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """What each inner edge explains, given its neighbours."""
    parts = explained(sums, edges[:-1], edges[1:])
    return parts[:-1] + parts[1:] - explained(sums, edges[:-2], edges[2:])


def most_borders(walls: np.ndarray, min_length: int) -> np.ndarray:
    """As many borders as fit between the walls."""
    grids = [np.arange(a + min_length, b - min_length + 1, min_length) for a, b in pairwise(walls)]
    return np.concatenate(grids)


@dataclass(frozen=True)
class Partitioner:
    sums: np.ndarray
    """The running sums of the rows, from zero."""
    bonuses: np.ndarray
    """By location: what a border there gains, beside what it explains."""
    walls: np.ndarray
    """The ends, and any other edges that every partition has. They are not returned."""
    min_length: int
    candidates: np.ndarray

    @classmethod
    def of(
        cls,
        sums: np.ndarray,
        bonuses: np.ndarray,
        walls: np.ndarray,
        min_length: int,
        *,
        penalty: float,
        count: int = 0,
        fewest: int = CANDIDATES,
    ) -> "Partitioner":
        """With enough candidates for this count of borders, and for penalties near this one."""
        edges, fewest = np.arange(len(sums)), max(fewest, 4 * count)
        while (spare := len(edges) - len(walls) - fewest) > 0:
            gains = split_gains(sums, edges) + bonuses[edges[1:-1]]
            gains[np.searchsorted(edges, walls[1:-1]) - 1] = np.inf
            number = min(spare, (len(edges) - len(walls)) // 3)
            weakest = np.sort(np.argpartition(gains, number)[:number])
            if gains[weakest].max() > penalty / 2 and len(edges) * min_length < 2 * len(sums):
                break  # The changes are so many that they need all these candidates.
            # Of neighbours, every other one goes, since each was judged with the next in place.
            order = np.arange(number)
            firsts = np.maximum.accumulate(order * (np.diff(weakest, prepend=-2) > 1))
            edges = np.delete(edges, 1 + weakest[(order - firsts) % 2 == 0])
        # These make sure that some partition keeps to the least length.
        grid = evenly(most_borders(walls, min_length), max(count, len(edges) // 8))
        return cls(sums, bonuses, walls, min_length, np.union1d(edges, grid))

    def penalised(self, penalty: float) -> np.ndarray:
        """The borders that explain the most, less this for each."""
        return self._settled(self._penalised(penalty))

    def counted(self, count: int) -> np.ndarray:
        """So many borders, which must fit."""
        if (layers := count + len(self.walls) - 1) > _MOST_LAYERS:
            return self._settled(self._searched(count))
        edges = [len(self.candidates) - 1]
        for spans in self._layers(layers, self.bonuses[self.candidates])[1][::-1]:
            edges.append(edges[-1] - spans[edges[-1]])
        return self._settled(self.candidates[edges[::-1]])

    def totals(self, most: int) -> np.ndarray:
        """What the best 0, 1, 2 and more borders explain, without bonuses, while they fit."""
        runs = len(self.walls) - 1
        if runs > _MOST_LAYERS:
            return np.zeros(1)
        totals = self._layers(runs + most, np.zeros(len(self.candidates)))[0][runs - 1 :]
        return totals[np.isfinite(totals)]

    @cached_property
    def _gains(self) -> np.ndarray:
        """By a stretch's last candidate, and how many it spans, less one."""
        at, size = self.candidates, len(self.candidates)
        spans = np.arange(1, min(size, max(MOST_GAINS // size, 32) + 1))
        starts, stops = at[np.maximum(np.arange(size)[:, None] - spans, 0)], at[:, None]
        wall = self.walls[np.maximum(np.searchsorted(self.walls, stops) - 1, 0)]
        whole = (starts == wall) & np.isin(stops, self.walls)
        allowed = (starts >= wall) & ((stops - starts >= self.min_length) | whole)
        allowed &= spans <= np.arange(size)[:, None]
        return np.where(
            allowed, explained(self.sums, np.where(allowed, starts, stops), stops), -np.inf
        )

    def _layers(self, layers: int, bonuses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        best = np.full((layers + 1, len(self.candidates)), -np.inf)
        best[0, 0], spans = 0, np.zeros((layers, len(self.candidates)), np.int64)
        for layer in range(layers):
            extend(self._gains, -bonuses, best[layer], best[layer + 1], spans[layer])
        return best[1:, -1], spans

    def _penalised(self, penalty: float) -> np.ndarray:
        best, spans = np.zeros(len(self.candidates)), np.zeros(len(self.candidates), np.int64)
        extend(self._gains, penalty - self.bonuses[self.candidates], best, best, spans)
        edges = [len(best) - 1]
        while edges[-1]:
            edges.append(edges[-1] - spans[edges[-1]])
        return self.candidates[edges[::-1]]

    def _searched(self, count: int) -> np.ndarray:
        """Bisect for the highest penalty that gives enough borders, and drop the weakest."""
        wanted = count + len(self.walls)
        edges = np.union1d(self.walls, most_borders(self.walls, self.min_length))
        low, high = -np.arcsinh(2.0 * len(self.sums)), np.arcsinh(2.0 * len(self.sums))
        for _ in range(30):
            if len(found := self._penalised(np.sinh(middle := (low + high) / 2))) < wanted:
                high = middle
            elif len(edges := found) > wanted:
                low = middle
            else:
                break
        while len(edges) > wanted:
            gains = split_gains(self.sums, edges) + self.bonuses[edges[1:-1]]
            edges = np.delete(
                edges, 1 + np.where(np.isin(edges[1:-1], self.walls), np.inf, gains).argmin()
            )
        return edges

    def _settled(self, edges: np.ndarray) -> np.ndarray:
        """The borders, each moved twice to the best row between its neighbours."""
        free = np.flatnonzero(~np.isin(edges, self.walls))
        for i in np.tile(free, 2 * (len(self.candidates) < len(self.sums))):
            start, stop = edges[i - 1], edges[i + 1]
            rows = np.arange(start + self.min_length, stop - self.min_length + 1)
            gains = explained(self.sums, start, rows) + explained(self.sums, rows, stop)
            edges[i] = rows[np.argmax(gains + self.bonuses[rows])]
        return edges[free]
