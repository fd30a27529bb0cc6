"""The sample of coordinates that the pilot learns from, which no chunking can alter."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.rows import count_distinct
from upra_dask.stats.kernels.comparisons import Pairwise
from upra_dask.stats.kernels.user import check_antisymmetry, digest_behaviour
from upra_dask.stats.robust import evenly
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

_RUNS = 16
_MOST_COORDINATES = 512
_MOST_VALUES = 2**20
_GOLDEN = (5**0.5 - 1) / 2


def sample_size(n: int) -> int:
    return min(max(_MOST_VALUES // n, 2), _MOST_COORDINATES)


def sample_ids(n: int, d: int) -> np.ndarray:
    """A few runs of adjacent coordinates, so that few chunks are read, spread over them all."""
    count = sample_size(n)
    if d <= count:
        return np.arange(d)
    runs = min(_RUNS, count)
    length, part = count // runs, np.arange(runs)
    # Uneven offsets keep the runs from all falling on one column of an image.
    offsets = (part * _GOLDEN % 1 * (d // runs - length)).astype(np.int64)
    return ((part * (d // runs) + offsets)[:, None] + np.arange(length)).ravel()


class Sampled(NamedTuple):
    ids: np.ndarray
    values: np.ndarray
    """Shape (n, coordinate), in analysis order and the input's own type."""


@dataclass(frozen=True)
class SamplePass:
    n: int
    ids: np.ndarray
    name = "sample"

    def blank(self) -> Sampled:
        return Sampled(self.ids[:0], np.empty((self.n, 0), bool))  # Any other type outranks bool.

    def summarise(self, block: Block) -> Sampled:
        chosen = np.isin(block.ids, self.ids)
        return Sampled(block.ids[chosen], block.values[:, chosen][block.times])

    def combine(self, first: Sampled, second: Sampled) -> Sampled:
        ids, values = np.hstack([first.ids, second.ids]), np.hstack([first.values, second.values])
        order = np.argsort(ids)
        return Sampled(ids[order], values[:, order])


def unseen_share(settings: Settings) -> float:
    """The share of the series that the sample may have missed, by Laplace's rule of succession.

    Neighbours are alike, so a sample in runs is worth only as many draws as it has runs.
    """
    whole = settings.n_series <= sample_size(settings.n)
    return 1 / ((settings.n_series if whole else min(_RUNS, sample_size(settings.n))) + 1)


def check_sample(series: SeriesMaker, sample: Sampled) -> tuple[np.ndarray, np.ndarray, Block]:
    """The sampled coordinates that vary, their ids, and a block that makes a sample of series."""
    kernel, ids = series.settings.kernel, sample.ids
    block = Block(sample.values, ids, np.arange(series.settings.n), batch_size=ids.size)
    coordinates = series.coordinates(block)
    varying = np.flatnonzero(count_distinct(coordinates) > 1)
    if series.settings.method != "paper":
        varying = varying[_canonical_order(coordinates[varying])]
    if isinstance(kernel.comparison, Pairwise):
        for j in evenly(varying, 8):
            check_antisymmetry(kernel.comparison.pickled, _spread_values(coordinates[j]))
    room = sample_size(series.settings.n)
    fitting = bisect_right(range(1, ids.size + 1), room, key=kernel.count_series)
    chosen = evenly(varying, max(fitting, 1))
    return (
        coordinates[varying],
        ids[varying],
        replace(block, values=block.values[:, chosen], ids=ids[chosen]),
    )


def _canonical_order(rows: np.ndarray) -> np.ndarray:
    """An order that depends on when each row rises and falls, and not on its place or units."""
    weights = np.random.default_rng(0).integers(2**20, size=rows.shape[1] - 1)
    later, earlier = rows[:, 1:], rows[:, :-1]
    keys = ((later > earlier) + np.int8(2) * np.isnan(later)).astype(float) @ weights
    return np.lexsort((np.nansum(rows, axis=1), keys))


def digest_kernel(settings: Settings, values: np.ndarray) -> str | None:
    """What identifies a user's kernel on these values."""
    comparison = settings.kernel.comparison
    if not isinstance(comparison, Pairwise):
        return None
    return digest_behaviour(comparison.pickled, _spread_values(values))


def _spread_values(values: np.ndarray) -> np.ndarray:
    """A few of the finite values, from the least to the greatest."""
    return evenly(np.unique(values[np.isfinite(values)]).astype(float), 24)
