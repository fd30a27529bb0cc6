"""What is decided before the scan, from a sample of coordinates that no chunking can alter."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from upra_dask.compiled.autoregression import TIED
from upra_dask.compiled.rows import count_distinct
from upra_dask.stats.autocorrelation import Estimates, Pool, fit_pool
from upra_dask.stats.calibrated.method import Calibrated
from upra_dask.stats.dependence import Dependence, whiten
from upra_dask.stats.inflation import find_inflation
from upra_dask.stats.kernels.comparisons import Pairwise
from upra_dask.stats.kernels.user import check_antisymmetry, digest_behaviour
from upra_dask.stats.paper.method import Paper
from upra_dask.stats.scan.method import Method
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings

_RUNS = 16
_MOST_COORDINATES = 512
_MOST_VALUES = 2**20
_NOTABLE_SHARE = 0.02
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


@dataclass(frozen=True)
class Pilot:
    method: Method[Any]
    series: np.ndarray
    """The sample, as the kernel sees it."""
    adjusted: np.ndarray
    """The same after any filter."""
    coordinates: np.ndarray
    """The sample before the kernel's transform."""
    pool: Pool
    """The dependence that the sample shows, whether or not it is allowed for."""
    own: Estimates
    """What each series of the sample shows."""
    inflation: float = 1.0

    @property
    def has_dependent_series(self) -> bool:
        return self.own.share_clearly_dependent > _NOTABLE_SHARE

    @property
    def has_memory_beyond_one_lag(self) -> bool:
        if self.pool.repeats > TIED:  # Cutting or rounding leaves some, which is amply allowed for.
            return False
        return self.pool.second_lag > 0 or self.own.share_beyond_one_lag > _NOTABLE_SHARE

    @property
    def allows_for_dependence(self) -> bool:
        if not isinstance(self.method, Calibrated) or self.method.dependence.pool is None:
            return False
        pooled = {self.pool, self.method.dependence.pool} != {Pool()}
        found = pooled or self.has_dependent_series or self.inflation > 1
        return found or self.method.settings.dependence == "ar"


def run_pilot(series: SeriesMaker, sample: Sampled) -> Pilot:
    """Check the sample, learn its dependence, and set up the method."""
    settings, kernel = series.settings, series.settings.kernel
    coordinates, block = _check_sample(series, sample)
    nothing = coordinates[:0]
    rows = np.concatenate([nothing, *(batch.rows for batch in series.batches(block))])
    gauges = coordinates if kernel.second_order else kernel.gauges(rows)
    own = Estimates.of(gauges)
    pool = fit_pool(gauges, own, always=settings.dependence == "ar")
    report = partial(
        Pilot,
        series=rows,
        coordinates=coordinates,
        pool=pool,
        own=own,
    )
    if settings.method == "paper":
        return report(Paper(series), adjusted=rows)
    if settings.dependence == "none":
        return report(Calibrated(series, Dependence(kernel)), adjusted=rows)

    if kernel.second_order:
        # Coordinates are filtered before they are multiplied. The products may still have memory.
        series = replace(series, whiten=partial(whiten, pool))
        rows = np.concatenate([nothing, *(batch.whitened for batch in series.batches(block))])
        gauges = kernel.gauges(rows)
        pool = fit_pool(gauges, Estimates.of(gauges), always=False)
    adjusted = Dependence(kernel, pool).adjust(rows)
    inflation = find_inflation(pool, adjusted, kernel.comparison)
    method = Calibrated(series, Dependence(kernel, pool, inflation))
    return report(method, adjusted=adjusted.rows, inflation=inflation.limit)


def _check_sample(series: SeriesMaker, sample: Sampled) -> tuple[np.ndarray, Block]:
    """The sampled coordinates that vary, and a block of as many as make a sample of series."""
    kernel, ids = series.settings.kernel, sample.ids
    block = Block(sample.values, ids, np.arange(series.settings.n), batch_size=ids.size)
    coordinates = series.coordinates(block)
    varying = np.flatnonzero(count_distinct(coordinates) > 1)
    if isinstance(kernel.comparison, Pairwise):
        for j in _evenly(varying, 8):
            check_antisymmetry(kernel.comparison.pickled, _spread_values(coordinates[j]))
    room = sample_size(series.settings.n)
    fitting = bisect_right(range(1, ids.size + 1), room, key=kernel.count_series)
    chosen = _evenly(varying, max(fitting, 1))
    return coordinates[varying], replace(block, values=block.values[:, chosen], ids=ids[chosen])


def digest_kernel(settings: Settings, values: np.ndarray) -> str | None:
    """What identifies a user's kernel on these values."""
    comparison = settings.kernel.comparison
    if not isinstance(comparison, Pairwise):
        return None
    return digest_behaviour(comparison.pickled, _spread_values(values))


def _spread_values(values: np.ndarray) -> np.ndarray:
    """A few of the finite values, from the least to the greatest."""
    return _evenly(np.unique(values[np.isfinite(values)]).astype(float), 24)


def _evenly(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, items.size - 1, min(items.size, most)).round().astype(int)]
