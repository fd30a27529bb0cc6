"""Counts over all the series: how many move slowly, and what is missing."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.series.blocks import Block


class Census(NamedTuple):
    n_tested: int
    n_trending: int
    n_wandering: int
    n_present: int
    """Coordinates that have any value. Others, such as land in an ocean's grid, do not count."""
    n_gappy: int
    missing: np.ndarray
    """How many of those are missing at each time."""

    @classmethod
    def none(cls, n: int) -> "Census":
        # Long series take room, and never come in billions.
        return cls(0, 0, 0, 0, 0, np.zeros(n, np.int64 if n < 2**16 else np.int32))

    @classmethod
    def of_gaps(cls, block: Block) -> "Census":
        values, blank = block.values, cls.none(len(block.times))
        if block.partner:  # Each block is also paired with itself, and is counted then.
            return blank
        missing, empty, gappy = blank.missing, 0, 0
        step = max(2**20 // len(values), 1)
        for first in range(0, values.shape[1] if values.dtype.kind == "f" else 0, step):
            absent = np.isnan(values[:, first : first + step])
            if absent.any():
                nothing = int(absent.all(axis=0).sum())
                missing += np.count_nonzero(absent, axis=1)[block.times] - nothing
                empty, gappy = (
                    empty + nothing,
                    gappy + int(absent.any(axis=0).sum()) - nothing,
                )
        return cls(0, 0, 0, values.shape[1] - empty, gappy, missing)

    def add(self, other: "Census") -> "Census":
        return Census(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]

    def including(
        self, tested: np.ndarray, trending: np.ndarray, wandering: np.ndarray
    ) -> "Census":
        return self._replace(
            n_tested=self.n_tested + int(tested.sum()),
            n_trending=self.n_trending + int(trending.sum()),
            n_wandering=self.n_wandering + int(wandering.sum()),
        )

    @property
    def missing_share(self) -> float:
        return float(self.missing.mean() / max(self.n_present, 1))
