"""The memory that the statistics take, in bytes. The memory benchmark checks these projections."""

from upra_dask.stats.comparisons import LONGEST_SHARED_SWEEP, Pairwise
from upra_dask.stats.leaders import count_shown
from upra_dask.stats.paper.method import MOST_MULTIPLIERS
from upra_dask.stats.paper.refinement import MOST_KEPT_VALUES
from upra_dask.stats.passes import MAP_BYTES
from upra_dask.stats.pilot import sample_ids
from upra_dask.stats.settings import Settings


def summary_bytes(settings: Settings) -> int:
    """What one task returns to the reduction, in the pass where that is largest."""
    n, bandwidths = settings.n, len(settings.bandwidths)
    series = settings.kernel.count_series(settings.n_coordinates)
    if settings.method == "paper":
        return 8 * max(
            bandwidths * (n + settings.n_boot),
            min(series * n, MOST_KEPT_VALUES) + count_shown(n) * n,
        )
    return max(4 * (bandwidths * n + settings.n_boot), 8 * n * (6 + min(series, count_shown(n))))


def working_bytes(settings: Settings, batch_size: int, width: int) -> int:
    """What one thread needs to analyse a block, apart from the block itself."""
    n, kernel = settings.n, settings.kernel
    together = len(settings.bandwidths) if n <= LONGEST_SHARED_SWEEP else 1
    wide = settings.method == "paper" or isinstance(kernel.comparison, Pairwise)
    per_value = 64 + together * (32 if wide else 16)
    per_value += 32 * kernel.second_order + 32 * (settings.season is not None)
    per_time = 40 + 48 * together
    if settings.method == "paper":
        bootstrap = (
            12 * min(n * settings.n_boot, MOST_MULTIPLIERS) + 8 * batch_size * settings.n_boot
        )
    else:
        bootstrap = n * settings.n_boot // 8 + min(5 * n * settings.n_boot, 10**7)
    per_time += 2 * 48 * width * kernel.pairs  # Both blocks are prepared whole.
    rows = max(batch_size, kernel.count_series(1))
    return n * (rows * per_value + per_time) + bootstrap + summary_bytes(settings)


def map_bytes(settings: Settings, width: int) -> int:
    """A block's jumps, should there be a change at every bandwidth's distance."""
    series = width**2 if settings.kernel.pairs else settings.kernel.count_series(width)
    return MAP_BYTES * series * (settings.n // settings.bandwidths[0])


def sample_bytes(settings: Settings) -> int:
    """The sample of coordinates, which is kept until the diagnostics are made."""
    return 24 * settings.n * sample_ids(settings.n, settings.n_coordinates).size
