"""What is decided before the scan, from a sample of coordinates that no chunking can alter."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from upra_dask.compiled.rows import count_distinct
from upra_dask.stats.calibrated.method import Calibrated
from upra_dask.stats.comparisons import Pairwise
from upra_dask.stats.dependence import Dependence, Pool, fit_pool, share_clearly_dependent
from upra_dask.stats.inflation import measure_inflation
from upra_dask.stats.method import Method
from upra_dask.stats.paper.method import Paper
from upra_dask.stats.passes import Summary
from upra_dask.stats.series import Block, SeriesMaker
from upra_dask.stats.settings import Settings
from upra_dask.stats.user_kernel import check_antisymmetry, digest_behaviour

_RUNS = 16
_MOST_COORDINATES = 512
MOST_SAMPLED_VALUES = 2**20
NOTABLE_SHARE = 0.02
_GOLDEN = (5**0.5 - 1) / 2


def sample_ids(n: int, d: int) -> np.ndarray:
    """A few runs of adjacent coordinates, so that few chunks are read, spread over them all."""
    count = min(max(MOST_SAMPLED_VALUES // n, 2), _MOST_COORDINATES)
    if d <= count:
        return np.arange(d)
    runs = min(_RUNS, count)
    length, part = count // runs, np.arange(runs)
    # Uneven offsets keep the runs from all falling on one column of an image.
    offsets = (part * _GOLDEN % 1 * (d // runs - length)).astype(np.int64)
    return ((part * (d // runs) + offsets)[:, None] + np.arange(length)).ravel()


@dataclass(frozen=True)
class SamplePass:
    ids: np.ndarray
    name = "sample"

    def summarise(self, block: Block) -> Summary:
        chosen = np.isin(block.ids, self.ids)
        return {"ids": block.ids[chosen], "values": block.values[:, chosen][block.times]}

    def combine(self, first: Summary, second: Summary) -> Summary:
        ids, values = (
            np.concatenate([first[name], second[name]], -1) for name in ("ids", "values")
        )
        order = np.argsort(ids)
        return {"ids": ids[order], "values": values[:, order]}


@dataclass(frozen=True)
class Pilot:
    method: Method
    series: np.ndarray
    """The sample, as the kernel sees it."""
    adjusted: np.ndarray
    """The same after any filter."""
    coordinates: np.ndarray
    """The sample before the kernel's transform."""
    pool: Pool
    """The dependence that the sample shows, whether or not it is allowed for."""
    clear_share: float
    """The share of the sample whose own estimate shows dependence beyond doubt."""
    inflation: float

    @property
    def allows_for_dependence(self) -> bool:
        settings = self.method.settings
        if settings.method == "paper" or settings.dependence == "none":
            return False
        found = self.pool != Pool() or self.clear_share > NOTABLE_SHARE or self.inflation > 1
        return found or settings.dependence == "ar"


def run_pilot(series: SeriesMaker, sample: Summary) -> Pilot:
    """Check the sample, learn its dependence, and set up the method."""
    settings, kernel = series.settings, series.settings.kernel
    comparison, ids = kernel.comparison, sample["ids"]
    block = Block(sample["values"], ids, np.arange(settings.n), batch_size=ids.size)
    coordinates = series.coordinates(block)
    varying = np.flatnonzero(count_distinct(coordinates) > 1)
    coordinates = coordinates[varying]
    if isinstance(comparison, Pairwise):
        for row in coordinates[:: max(len(coordinates) // 8, 1)]:
            check_antisymmetry(comparison.pickled, _spread_values(row))

    # Some kernels make many series of few coordinates.
    fitting = sum(
        kernel.count_series(count) <= max(ids.size, 64) for count in range(1, ids.size + 1)
    )
    chosen = varying[np.unique(np.arange(fitting) * varying.size // fitting)[: varying.size]]
    block = replace(block, values=block.values[:, chosen], ids=ids[chosen])
    rows = _stack(series, block, "rows")

    # Squares and products are filtered before they are formed, which keeps their ranks meaningful.
    filtered = coordinates if kernel.second_order else rows
    pool = fit_pool(comparison.influence(filtered), always=settings.dependence == "ar")
    share = share_clearly_dependent(comparison.influence(filtered))
    if settings.method == "paper":
        return Pilot(Paper(series), rows, rows, coordinates, pool, share, 1.0)
    if settings.dependence == "none":
        method = Calibrated(series, Dependence(comparison))
        return Pilot(method, rows, rows, coordinates, pool, share, 1.0)

    dependence = Dependence(comparison, None if kernel.second_order else pool)
    if kernel.second_order:
        series = replace(series, whiten=partial(pool.whiten, comparison=comparison))
    adjusted = dependence.adjust(_stack(series, block, "whitened") if kernel.second_order else rows)
    inflation = measure_inflation(adjusted, comparison)
    method = Calibrated(series, replace(dependence, inflation=inflation))
    return Pilot(method, rows, adjusted.rows, coordinates, pool, share, inflation.limit)


def digest_kernel(settings: Settings, values: np.ndarray) -> str | None:
    """What identifies a user's kernel on these values."""
    comparison = settings.kernel.comparison
    if not isinstance(comparison, Pairwise):
        return None
    return digest_behaviour(comparison.pickled, _spread_values(values))


def _spread_values(values: np.ndarray) -> np.ndarray:
    """A few of the finite values, from the least to the greatest."""
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    return distinct[np.linspace(0, distinct.size - 1, min(distinct.size, 24)).astype(int)]


def _stack(series: SeriesMaker, block: Block, field: str) -> np.ndarray:
    batches = [getattr(batch, field) for batch in series.batches(block)]
    return np.concatenate([np.empty((0, series.settings.n)), *batches])
