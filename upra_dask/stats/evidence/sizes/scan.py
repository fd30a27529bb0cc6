"""The test for changes of spread or rhythm that series share: a maximum, and a mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from upra_dask.compiled.sizes import add_squares
from upra_dask.stats.evidence.sizes.batch import Sized
from upra_dask.stats.evidence.sizes.intervals import OVERLAP, Found, Intervals, seed_intervals
from upra_dask.stats.kernels.catalogue import SIZES_SHARE
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

NOTABLE = 4.0
"""A squared score counts towards a split's gain by as much as it exceeds this."""
_CAP = 25.0  # In the mean, so that a few series cannot decide it.
_MAXIMUM_SHARES = {"any": 0.5, "sparse": 1.0, "dense": 0.0}  # By pattern. The mean has the rest.


class SizeScores(NamedTuple):
    """Of the squared scores of all series and bands, by split."""

    largest: np.ndarray
    sums: np.ndarray
    """Their count, their capped sum and their gain."""
    jitter: np.ndarray
    """By edge: the sum of the squared rises over brief stretches, and their count."""


class Proposal(NamedTuple):
    change: Found
    statistic: float
    p_value: float
    is_shared: bool
    """Whether the mean shows it, so that series that show it only faintly help to place it."""


class SizeVerdict(NamedTuple):
    proposals: list[Proposal]
    p_value: float


@dataclass(frozen=True)
class SizeScan:
    series: SeriesMaker
    name = "sizes"

    @property
    def _intervals(self) -> Intervals:
        return seed_intervals(self.series.settings.n, self.series.settings.borders)

    def blank(self) -> SizeScores:
        edges, splits = self._intervals
        count = splits.shape[1]
        return SizeScores(np.zeros(count), np.zeros((3, count)), np.zeros((2, len(edges))))

    def summarise(self, block: Block) -> SizeScores:
        largest, sums, jitter = total = self.blank()
        for batch in self.series.batches(block):
            if not batch.ids.size:
                continue
            sized = Sized.of(self.series, block, batch)
            for band in sized.bands:
                rises = band.compare(self._intervals.splits)
                add_squares(*rises, _CAP, NOTABLE, largest, sums)
                edges, brief = band.jitter()
                jitter[:, edges] += brief
        return total

    def combine(self, first: SizeScores, second: SizeScores) -> SizeScores:
        return SizeScores(
            np.maximum(first.largest, second.largest),
            first.sums + second.sums,
            first.jitter + second.jitter,
        )

    def locate(self, scores: SizeScores) -> SizeVerdict:
        settings, gains = self.series.settings, scores.sums[2].astype(np.float32)
        sparse, dense = p_values(scores, settings)
        least = np.minimum(sparse, dense).clip(np.finfo(float).tiny, 1)
        proposals = [
            Proposal(
                change,
                float(np.sqrt(scores.largest[change.split])),
                float(least[change.split]),
                bool(dense[change.split] <= settings.alpha),
            )
            for change in self._intervals.select(gains, least <= settings.alpha)
        ]
        return SizeVerdict(proposals, float(least.min(initial=1)))


def p_values(scores: SizeScores, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Of the maximum and the mean at each split, by Bonferroni, on the scale of α.

    The mean of squares of correlated normal scores has its longest tail, for a given variance,
    when one common factor makes all of that variance. So it is judged as 1 + λ(χ²₁ − 1).
    """
    counts, share = scores.sums[0], _MAXIMUM_SHARES[settings.pattern]
    tested = np.maximum(counts, 1)
    loading = np.clip(_loading(scores.jitter), tested**-0.5, 1)
    means = np.maximum(1 + (scores.sums[1] / tested - 1) / loading, 0)

    def adjusted(squares: np.ndarray, tests: float, share: float) -> np.ndarray:
        if not share:
            return np.ones(len(squares))
        return chdtrc(1, squares) * max(tests / OVERLAP, 1) / (share * SIZES_SHARE)

    return (
        adjusted(scores.largest, counts.sum(), share),
        adjusted(means, int(np.count_nonzero(counts)), 1 - share),
    )


def _loading(jitter: np.ndarray) -> float:
    """λ, from how much the mean varies over stretches so brief that few hold a change."""
    sums, counts = jitter[:, jitter[1] >= max(jitter[1].max() / 2, 1)]
    return float(np.sqrt(np.var(sums / counts) / 2)) if len(sums) >= 8 else 1.0
