"""The memory that the statistics take, in bytes. The memory benchmark checks these projections."""

from typing import NamedTuple

from upra_dask.stats.kernels.comparisons import LONGEST_SHARED_SWEEP, Pairwise
from upra_dask.stats.paper.method import MOST_MULTIPLIERS
from upra_dask.stats.paper.refinement import MOST_KEPT_VALUES
from upra_dask.stats.passes import MAP_BYTES
from upra_dask.stats.pilot import sample_ids
from upra_dask.stats.scan.leaders import count_shown
from upra_dask.stats.settings import Settings


class Footprint(NamedTuple):
    """Of one pass."""

    working: int
    """What one thread needs to analyse a block, apart from the block and its summary."""
    summary: int
    """What one task returns to the reduction."""


def of_scan(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, replicates, bandwidths = settings.n, settings.n_boot, len(settings.bandwidths)
    together = bandwidths if n <= LONGEST_SHARED_SWEEP else 1
    paper = settings.method == "paper"
    wide = paper or isinstance(settings.kernel.comparison, Pairwise)
    rows = max(batch_size, settings.kernel.count_series(1))
    windows = n * together * (rows * (32 if wide else 16) + 48)
    if paper:
        bootstrap = 12 * min(n * replicates, MOST_MULTIPLIERS) + 8 * batch_size * replicates
    else:
        bootstrap = n * replicates // 8 + min(5 * n * replicates, 10**7)
    summary = 8 * bandwidths * (n + replicates) if paper else 4 * (bandwidths * n + replicates)
    return Footprint(_batch_bytes(settings, batch_size, width) + windows + bootstrap, summary)


def of_jumps(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, series = settings.n, settings.kernel.count_series(settings.n_coordinates)
    projection = min(series * n, MOST_KEPT_VALUES) if settings.method == "paper" else 4 * n
    working = _batch_bytes(settings, batch_size, width) + map_bytes(settings, width)
    return Footprint(working, 8 * (projection + min(series, count_shown(n)) * n))


def _batch_bytes(settings: Settings, batch_size: int, width: int) -> int:
    kernel = settings.kernel
    per_value = 64 + 32 * kernel.second_order + 32 * (settings.season is not None)
    per_time = 40 + 2 * 48 * width * kernel.pairs  # Both blocks are prepared whole.
    return settings.n * (max(batch_size, kernel.count_series(1)) * per_value + per_time)


def map_bytes(settings: Settings, width: int) -> int:
    """A block's jumps, should there be a change at every bandwidth's distance."""
    series = width**2 if settings.kernel.pairs else settings.kernel.count_series(width)
    return MAP_BYTES * series * (settings.n // settings.bandwidths[0])


def sample_bytes(settings: Settings) -> int:
    """The sample of coordinates, which is kept until the diagnostics are made."""
    return 24 * settings.n * sample_ids(settings.n, settings.n_coordinates).size
