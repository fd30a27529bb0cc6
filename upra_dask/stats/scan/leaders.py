"""The most changed series, kept through the reduction at a size that does not grow with d."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.robust import quantiles

_RANKED = 5


def count_shown(n: int) -> int:
    """How many of the strongest series a result keeps for its plots. Long ones take room."""
    return min(max(2**20 // n, 1), 6)


def beside_range(shifts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What ranks series: how far each moved beside its own range, by change and series.

    A series that sits still but for one step spans its range however small the step, so a twentieth
    of the series' size is added to its range.
    """
    low, middle, high = quantiles(rows, [0.01, 0.5, 0.99]).T
    moves = np.abs(np.nan_to_num(shifts))
    # With the move added, one that is too brief to reach the quantiles still ranks by its size.
    return moves / np.maximum(high - low + np.abs(middle) / 20 + moves, 1e-300)


class Leaders(NamedTuple):
    top_ids: np.ndarray
    """The strongest series at each change, in order: shape (change, rank)."""
    top_scores: np.ndarray
    kept_ids: np.ndarray
    """The series whose values are kept, strongest first."""
    kept_strengths: np.ndarray
    kept_rows: np.ndarray

    @classmethod
    def none(cls, changes: int, n: int) -> "Leaders":
        return cls(
            top_ids=np.empty((changes, 0), np.int64),
            top_scores=np.empty((changes, 0)),
            kept_ids=np.empty(0, np.int64),
            kept_strengths=np.empty(0),
            kept_rows=np.empty((0, n)),
        )

    @classmethod
    def of(cls, ids: np.ndarray, scores: np.ndarray, rows: np.ndarray) -> "Leaders":
        """Series as contenders, not yet ranked, given their scores by change."""
        strengths = np.abs(np.nan_to_num(scores))
        return cls(np.broadcast_to(ids, scores.shape), strengths, ids, strengths.max(axis=0), rows)

    def ranking_only(self, changes: np.ndarray) -> "Leaders":
        return self._replace(top_ids=self.top_ids[changes], top_scores=self.top_scores[changes])

    def merge(self, other: "Leaders", top: int, keep_top: bool) -> "Leaders":
        """Rank the ``top`` series of each change, and keep the values of the strongest overall.

        With ``keep_top``, the values of every ranked series are kept too. Ties go to the lower
        id, so the order of merging does not matter.
        """
        ids = np.hstack([self.top_ids, other.top_ids])
        scores = np.hstack([self.top_scores, other.top_scores])
        ranked = np.lexsort((ids, -scores))[:, :top] if top else np.empty((len(ids), 0), np.intp)
        top_ids = np.take_along_axis(ids, ranked, axis=1)

        kept_ids = np.hstack([self.kept_ids, other.kept_ids])
        strengths = np.hstack([self.kept_strengths, other.kept_strengths])
        order = np.lexsort((kept_ids, -strengths))
        wanted = np.arange(order.size) < count_shown(self.kept_rows.shape[1])
        if keep_top:
            wanted |= np.isin(kept_ids[order], top_ids)
        kept, split = order[wanted], self.kept_ids.size
        rows = [self.kept_rows[i] if i < split else other.kept_rows[i - split] for i in kept]
        return Leaders(
            top_ids=top_ids,
            top_scores=np.take_along_axis(scores, ranked, axis=1),
            kept_ids=kept_ids[kept],
            kept_strengths=strengths[kept],
            kept_rows=np.array(rows) if rows else self.kept_rows,
        )


class Ranking(NamedTuple):
    """The marked series of each change: how many, and the strongest few, by change and rank."""

    counts: np.ndarray
    ids: np.ndarray
    """−1 where there are no more."""
    strengths: np.ndarray
    shifts: np.ndarray

    @classmethod
    def none(cls, changes: int) -> "Ranking":
        shape = changes, _RANKED
        return cls(
            np.zeros(changes, int), np.full(shape, -1), np.zeros(shape), np.full(shape, np.nan)
        )

    @classmethod
    def of(cls, ids: np.ndarray, strengths: np.ndarray, shifts: np.ndarray) -> "Ranking":
        """Strengths are by change and series, and zero where a series is not marked."""
        marked = strengths > 0
        return cls(
            marked.sum(axis=1),
            np.where(marked, ids, -1),
            strengths,
            np.where(marked, shifts, np.nan),
        )

    def merge(self, other: "Ranking") -> "Ranking":
        ids, strengths, shifts = (np.hstack(pair) for pair in zip(self[1:], other[1:], strict=True))
        order = np.lexsort((ids, -strengths))[:, :_RANKED]
        ranked = (np.take_along_axis(each, order, axis=1) for each in (ids, strengths, shifts))
        return Ranking(self.counts + other.counts, *ranked)
