"""The memory that the statistics take, in bytes. The memory benchmark checks these projections."""

from typing import NamedTuple

from upra_dask.stats.kernels.comparisons import LONGEST_SHARED_SWEEP, Pairwise
from upra_dask.stats.paper.method import MOST_MULTIPLIERS
from upra_dask.stats.paper.refinement import MOST_KEPT_VALUES
from upra_dask.stats.pilot import sample_ids
from upra_dask.stats.scan.leaders import count_shown
from upra_dask.stats.scan.refinement import Refinement
from upra_dask.stats.settings import Settings


class Footprint(NamedTuple):
    """Of one pass."""

    working: int
    """What one thread needs to analyse a block, apart from the block, its summary and its maps."""
    summary: int
    """What one task returns to the reduction."""
    map_shape: tuple[int, int] = (0, 0)
    """The most layers and rows that its maps could have."""


def of_passes(settings: Settings, batch_size: int, width: int) -> dict[str, Footprint]:
    """The passes over all the data, in order, by name."""
    sizes = settings, batch_size, width
    return {"scan": _of_scan(*sizes), "jumps": _of_jumps(*sizes)}


def _of_scan(settings: Settings, batch_size: int, width: int) -> Footprint:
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


def _of_jumps(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, series = settings.n, settings.kernel.count_series(settings.n_coordinates)
    projection = min(series * n, MOST_KEPT_VALUES) if settings.method == "paper" else 4 * n
    summary = 8 * (projection + min(series, count_shown(n)) * n)
    map_shape = len(Refinement.layers), n // settings.bandwidths[0]
    return Footprint(_batch_bytes(settings, batch_size, width), summary, map_shape)


def _batch_bytes(settings: Settings, batch_size: int, width: int) -> int:
    kernel = settings.kernel
    per_value = 64 + 32 * kernel.second_order + 32 * (settings.season is not None)
    per_time = 40 + 2 * 48 * width * kernel.pairs  # Both blocks are prepared whole.
    return settings.n * (max(batch_size, kernel.count_series(1)) * per_value + per_time)


def sample_bytes(settings: Settings) -> int:
    """The sample of coordinates, which is kept until the diagnostics are made."""
    return 24 * settings.n * sample_ids(settings.n, settings.n_coordinates).size
