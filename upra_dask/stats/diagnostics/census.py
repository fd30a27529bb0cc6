"""Counts over all the series: how many move slowly, and what is missing."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from upra_dask.stats.series.blocks import Block

_NAMED = 3
_CONCENTRATED = 4  # A stretch is named if it has so many times the others' gaps, and their rate.


class Census(NamedTuple):
    n_tested: int
    n_trending: int
    n_wandering: int
    n_present: int
    """Coordinates that have any value. Others, such as land in an ocean's grid, do not count."""
    n_gappy: int
    n_held: int
    n_interpolated: int
    """Series in which some values were taken for repeats of a reading, or for a filled gap."""
    missing: np.ndarray
    """How many of those are missing at each time."""
    gappiest: np.ndarray
    """The few coordinates that lack the most values, worst first, as rows of (id, count)."""

    @classmethod
    def none(cls, n: int) -> "Census":
        # Long series take room, and never come in billions.
        missing = np.zeros(n, np.int64 if n < 2**16 else np.int32)
        return cls(0, 0, 0, 0, 0, 0, 0, missing, np.zeros((0, 2), np.int64))

    @classmethod
    def of_gaps(cls, block: Block) -> "Census":
        values, blank = block.values, cls.none(len(block.times))
        if block.partner:  # Each block is also paired with itself, and is counted then.
            return blank
        missing, lacking = blank.missing, np.zeros(values.shape[1], np.int64)
        step = max(2**20 // len(values), 1)
        for first in range(0, values.shape[1] if values.dtype.kind == "f" else 0, step):
            if not block.complete[first : first + step].all():
                absent = np.isnan(values[:, first : first + step])
                lacking[first : first + step] = np.count_nonzero(absent, axis=0)
                missing += np.count_nonzero(absent, axis=1)[block.times]
        empty = int(np.count_nonzero(lacking == len(values)))
        gappy = np.column_stack([block.ids, lacking])[(lacking > 0) & (lacking < len(values))]
        return cls(0, 0, 0, lacking.size - empty, len(gappy), 0, 0, missing - empty, _worst(gappy))

    def add(self, other: "Census") -> "Census":
        sums = (mine + theirs for mine, theirs in zip(self[:-1], other[:-1], strict=True))  # type: ignore[operator]
        return Census._make([*sums, _worst(np.vstack([self.gappiest, other.gappiest]))])

    def including(
        self, tested: np.ndarray, trending: np.ndarray, wandering: np.ndarray
    ) -> "Census":
        return self._replace(
            n_tested=self.n_tested + int(tested.sum()),
            n_trending=self.n_trending + int(trending.sum()),
            n_wandering=self.n_wandering + int(wandering.sum()),
        )

    def with_flaws(self, block: Block) -> "Census":
        """The block's gaps, holds and interpolation, once all of its series have been made."""
        held, interpolated = block.cleaned.tolist()
        return self.add(Census.of_gaps(block))._replace(n_held=held, n_interpolated=interpolated)

    @property
    def missing_share(self) -> float:
        return float(self.missing.mean() / max(self.n_present, 1))


def about_cleaning(census: Census) -> Iterator[str]:
    for count, what in (
        (census.n_held, "hold each reading for several rows, so it was counted once"),
        (census.n_interpolated, "have straight stretches, which were taken for filled gaps"),
    ):
        if count:
            yield f'{count:,} series {what}; dependence "none" keeps every value'


def about_gaps(census: Census, name: Callable[[int], str]) -> Iterator[str]:
    """A note on how much is missing, where and when. ``name`` spells a coordinate's id."""
    if not census.n_gappy:
        return
    ids, counts = census.gappiest.T
    # The fewest coordinates that hold most of the gaps, unless that is no news.
    holding = np.flatnonzero(2 * np.cumsum(counts) > census.missing.sum())
    few = census.n_gappy if census.n_gappy <= _NAMED else holding[0] + 1 if holding.size else 0
    which = ""
    if 0 < few < census.n_present:
        which = f" ({'mainly ' * int(few < census.n_gappy)}{', '.join(map(name, ids[:few]))})"
    yield (
        f"{100 * census.missing_share:.3g}% of the values are missing, in {census.n_gappy:,} of "
        f"{census.n_present:,} coordinates{which}, {_when(census)}"
    )


def _when(census: Census) -> str:
    missing = census.missing
    edges = np.flatnonzero(np.diff(missing > missing.max() / 2, prepend=False, append=False))
    if edges.size <= 2 * _NAMED and missing.max() > 1.5 * np.median(missing):
        spans = (str(a) if a == b - 1 else f"{a} to {b - 1}" for a, b in edges.reshape(-1, 2))
        return f"mostly at locations {', '.join(spans)}"
    # The stretch with the greatest excess over the mean: the CUSUM estimate of an epidemic change.
    excess = np.cumsum(np.append(0, missing - missing.mean()))
    stop = int(np.argmax(excess - np.minimum.accumulate(excess)))
    start = int(np.argmin(excess[: stop + 1]))
    inside, length = missing[start:stop].sum(), stop - start
    outside = missing.sum() - inside
    is_denser = inside * (missing.size - length) > _CONCENTRATED * outside * length
    if not (is_denser and inside > _CONCENTRATED * outside):
        return "spread over the times"
    whose = "its" if census.n_gappy == 1 else "their"
    share = inside / (length * census.n_gappy)
    return (
        f"mostly at locations {start} to {stop - 1}, where {100 * share:.3g}% of {whose} values are"
        " missing"
    )


def _worst(gappy: np.ndarray) -> np.ndarray:
    return gappy[np.lexsort((gappy[:, 0], -gappy[:, 1]))[:_NAMED]]
