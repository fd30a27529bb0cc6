"""Each series as the sizes of its contrasts at a few widths, and their scores at splits.

A contrast is a second difference of means, so it cancels a line, and wander leaves it stationary.
Louder noise enlarges the contrasts of every width, and a new rhythm those of some.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, hyp2f1

from upra_dask.compiled import sizes as loops
from upra_dask.compiled.regimes import Packed
from upra_dask.stats.evidence.sizes.intervals import Intervals

# Of √|z|, for a standard normal z: its mean, and its squared coefficient of variation.
NORMAL_MEAN = 2**0.25 * gamma(0.75) / np.sqrt(np.pi)
_NORMAL_UNEVENNESS = hyp2f1(-0.25, -0.25, 0.5, 1) - 1
_WINSOR, _WINSORISED_MEAN = 5, 0.955  # A cap on a χ²₁ variable, and its mean once capped.
_FEWEST = 10  # Fewer sizes cannot show how uneven they are.
_BRIEF = 8
_WILDEST_JITTER = 9
_SIDE = 4  # The fewest contrasts on each side of a split, in widths.
_BATCH = 0.7  # The length of the batches that give the long-run variance, in multiples of √n.
_MARGIN = 1  # What is added to that variance for its own error, in about standard errors.


class Rises(NamedTuple):
    """By split and series."""

    rises: np.ndarray
    """The difference of the two sides' mean sizes over their average, from −2 to 2."""
    variances: np.ndarray
    """Infinite where there is no test."""

    @property
    def squares(self) -> np.ndarray:
        """The squared scores."""
        return self.rises**2 / self.variances

    @property
    def tested(self) -> np.ndarray:
        return np.isfinite(self.variances)


class Layout(NamedTuple):
    """A batch of series without their gaps, and where the intervals fall in each."""

    series: Packed
    intervals: Intervals
    before: np.ndarray
    """How many values each series has before each edge."""
    ties: np.ndarray
    """The odds, up to evens, that a series' new value is repeated. One stuck run adds little."""

    @classmethod
    def of(cls, series: Packed, intervals: Intervals) -> "Layout":
        before = np.tile(intervals.edges, (len(series.counts), 1))
        for j in np.flatnonzero(series.counts < series.values.shape[1]):
            before[j] = np.searchsorted(series.places[j, : series.counts[j]], intervals.edges)
        moved = series.values[:, 1:] != series.values[:, :-1]
        begun = moved[:, :-1] & (np.arange(2, moved.shape[1] + 1) < series.counts[:, None])
        kept = np.count_nonzero(begun & ~moved[:, 1:], axis=1)
        ties = kept / np.maximum(np.count_nonzero(begun, axis=1) - kept, 1)
        return cls(series, intervals, before, np.minimum(ties, 1))


@dataclass(frozen=True)
class Band:
    """One positive feature of each value, whose mean is compared between stretches."""

    layout: Layout
    sizes: np.ndarray
    weights: np.ndarray
    """Of the values that make one size, which stands at the first of them."""
    width: int
    """The time scale, in values."""
    least_noise: np.ndarray | float
    """The long-run variance of the sizes over their squared mean, were the noise white."""
    inflation: float
    """That, over their squared coefficient of variation."""
    margin: float
    """What a long-run variance is multiplied by, for its own error."""
    offsets: np.ndarray | float = 0
    """What has been added to each series' sizes."""

    @classmethod
    def of_contrasts(cls, layout: Layout, width: int) -> "Band":
        """The root of each contrast's size, which is nearly normal.

        In counts and events, a run of ties is far likelier than a normal score makes it. So, as in
        Anscombe's root, sizes are offset: by their mean where not zero, times the odds of a tie.
        """
        series, n = layout.series, layout.series.values.shape[1]
        sizes = np.empty(series.values.shape, np.float32)
        loops.root_sizes(series.values, series.counts, width, np.empty(n + 2 * width), sizes)
        weights, white = _contrast(width)
        offsets, tied = np.zeros(len(sizes), np.float32), np.flatnonzero(layout.ties)
        usual = sizes[tied].sum(axis=1, dtype=float) / np.count_nonzero(sizes[tied], axis=1).clip(1)
        offsets[tied] = layout.ties[tied] * usual
        sizes[tied] += offsets[tied, None]
        margin = 1 + _MARGIN * np.sqrt(batch_length(n, 4 * width) / n)
        return cls(
            layout, sizes, weights, width, white, white / _NORMAL_UNEVENNESS, margin, offsets
        )

    def compare(self, splits: np.ndarray) -> Rises:
        """Only contrasts that lie wholly on one side count, so a split blurs nothing.

        A step in the level enlarges the few that span it. Their side is then uneven, and so noisy.
        """
        fewest = max(int(_SIDE * self.width), _FEWEST)
        return self._compare(splits, fewest, self._noise, self.inflation)

    def jitter(self) -> tuple[np.ndarray, np.ndarray]:
        """Edges, and each series' squared rises there over brief stretches, scaled to average 1."""
        splits = self.layout.intervals.around(len(self.weights) + max(2 * self.width, _BRIEF))
        brief = self._compare(splits, self.width)
        squares, tested = brief.squares, brief.tested
        for cap in (_WILDEST_JITTER, np.inf):
            squares *= tested.sum(axis=0) / np.maximum(squares.sum(axis=0, dtype=float), 1e-30)
            np.minimum(squares, cap, out=squares)
        return splits[1], np.stack([squares.sum(axis=1, dtype=float), tested.sum(axis=1)])

    def means(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The mean size between edges, by stretch and series. NaN if there is none."""
        counts, sums = (self._table[stops, 3:5] - self._table[starts, :2]).transpose(1, 0, 2)
        return sums / np.where(counts > 0, counts, np.nan)

    def _compare(
        self, splits: np.ndarray, fewest: int, noise: np.ndarray | float = 1, inflation: float = 0
    ) -> Rises:
        rises, variances = np.empty((2, splits.shape[1], len(self.sizes)), np.float32)
        floors = np.full(len(self.sizes), noise, np.float32)
        splits, work = np.ascontiguousarray(splits), np.empty((2, 3, len(floors)), np.float32)
        loops.compare(self._table, splits, fewest, floors, float(inflation), work, rises, variances)
        return Rises(rises, variances)

    @cached_property
    def _table(self) -> np.ndarray:
        before = self.layout.before
        table = np.empty((before.shape[1], 6, len(before)))
        work = np.empty((self.sizes.shape[1] + 1, 2))
        loops.tabulate(self.sizes, before, len(self.weights), work, table)
        return table

    @cached_property
    def _noise(self) -> np.ndarray:
        """Each series' long-run variance, by batch means, and never less than white noise has.

        So a volatility that comes and goes within a batch is noise. Changes are winsorised away.
        """
        batch = batch_length(self.sizes.shape[1], 4 * self.width)
        splits = self.layout.intervals.around(batch + len(self.weights), batch // 3)
        batches = self._compare(splits, self.width)
        squares, counts = batches.squares, np.maximum(batches.tested.sum(axis=0), 1)
        noise = self.least_noise
        for _ in range(4):
            capped = np.minimum(squares, _WINSOR * np.maximum(noise, self.least_noise / 2))
            noise = capped.sum(axis=0, dtype=float) / counts / _WINSORISED_MEAN
        return np.maximum(noise * self.margin, self.least_noise)


def batch_length(n: int, least: int) -> int:
    return int(max(_BATCH * np.sqrt(n), least))


@cache
def _contrast(width: int) -> tuple[np.ndarray, float]:
    """Its weights, and the long-run variance of its roots in normal white noise (Nabeya, 1951)."""
    weights = np.repeat([1.0, -2.0, 1.0], width) / width
    correlations = np.correlate(weights, weights, "full") / (weights @ weights)
    return weights, float(np.sum(hyp2f1(-0.25, -0.25, 0.5, np.minimum(correlations**2, 1)) - 1))
