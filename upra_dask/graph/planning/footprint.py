"""The memory that the statistics take, in bytes. The memory benchmark checks these projections."""

from typing import NamedTuple

from upra_dask.compiled.kalman import trace_bytes
from upra_dask.compiled.lanes import WIDTH
from upra_dask.compiled.readings import SHORTEST
from upra_dask.compiled.sign_flips import LARGEST_TABLE
from upra_dask.stats import each
from upra_dask.stats.calibrated.refinement import Projection, count_illustrated
from upra_dask.stats.calibrated.sums import lay_out
from upra_dask.stats.evidence.shared_moves import count_octaves
from upra_dask.stats.evidence.sizes.intervals import seed_intervals
from upra_dask.stats.evidence.sizes.maps import SizeMaps
from upra_dask.stats.kernels.comparisons import LONGEST_SHARED_SWEEP, Pairwise
from upra_dask.stats.paper.method import MOST_MULTIPLIERS
from upra_dask.stats.paper.refinement import MOST_KEPT_VALUES
from upra_dask.stats.regimes import differences
from upra_dask.stats.regimes.embedding import count_axes
from upra_dask.stats.regimes.partition import MOST_GAINS
from upra_dask.stats.regimes.sketch import count_buckets, count_rows
from upra_dask.stats.sample import sample_ids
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
    transient: int = 0
    """The part of its summary that is let go before the next pass."""


def of_passes(settings: Settings, batch_size: int, width: int) -> dict[str, Footprint]:
    """The passes over all the data, in order, by name."""
    sizes = settings, batch_size, width
    if settings.method == "regimes":
        return {"sketch": _of_sketch(*sizes), "maps": _of_regimes(*sizes)}
    if settings.max_changes is not None:
        return {"each": _of_each(*sizes, settings.max_changes)}
    passes = {"scan": _of_scan(*sizes), "jumps": _of_jumps(*sizes)}
    if settings.tests_sizes:
        passes |= {"sizes": _of_sizes(*sizes), "spreads": _of_spreads(*sizes)}
    return passes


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
        has_table = n * replicates <= WIDTH * LARGEST_TABLE
        bootstrap = n * replicates // 8 + 5 * n * replicates * has_table
    working = _batch_bytes(settings, batch_size, width) + windows + bootstrap
    if paper:
        return Footprint(working, 8 * bandwidths * (n + replicates))
    points = lay_out(n, settings.bandwidths)[-1].stop
    sums = 20 * points + (4 + 8 * count_octaves(n)) * n
    working = max(working, _fitting_bytes(settings, batch_size, width))
    return Footprint(working, 4 * (bandwidths * n + replicates) + sums, transient=sums - 4 * n)


def _of_jumps(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, series = settings.n, settings.kernel.count_series(settings.n_coordinates)
    shown = min(series, count_shown(n)) * n
    if settings.method == "paper":
        summary = 8 * (min(series * n, MOST_KEPT_VALUES) + shown)
        working = _batch_bytes(settings, batch_size, width)
        return Footprint(working, summary, (len(Refinement.layers), n // settings.bandwidths[0]))
    summary = 8 * (4 * n + shown + min(series, count_illustrated(n)) * n)
    working = _fitting_bytes(settings, batch_size, width)
    return Footprint(working, summary, (len(Projection.layers), n // SHORTEST))


def _of_sizes(settings: Settings, batch_size: int, width: int) -> Footprint:
    edges, splits = seed_intervals(settings.n, settings.borders)
    summary = 32 * splits.shape[1] + 16 * len(edges)
    working = _batch_bytes(settings, batch_size, width) + _band_bytes(settings, batch_size)
    return Footprint(working, summary, transient=summary)


def _of_spreads(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, edges = settings.n, seed_intervals(settings.n, settings.borders).edges
    shown = min(settings.n_series, count_shown(n) + differences.count_illustrated(n))
    working = _of_sizes(settings, batch_size, width).working
    return Footprint(working, 8 * (2 + shown) * n, (len(SizeMaps.layers), len(edges) // 3 + 1))


def _band_bytes(settings: Settings, batch_size: int) -> int:
    """The sizes and table of every band of a batch, and one band's scores."""
    edges, splits = seed_intervals(settings.n, settings.borders)
    bands = len(settings.kernel.widths) + (settings.season is not None)
    each = bands * (4 * settings.n + 48 * len(edges)) + 28 * splits.shape[1]
    return min(batch_size, settings.n_series) * each + 24 * splits.shape[1]


def _of_each(settings: Settings, batch_size: int, width: int, max_changes: int) -> Footprint:
    layers = each.LAYERS + 2 * settings.tests_sizes
    n, shape = settings.n, (layers, max_changes + 1 + len(settings.borders))
    working = _fitting_bytes(settings, batch_size, width) + 16 * batch_size * shape[0] * shape[1]
    working += n * (48 * batch_size + 32)  # Each stretch's level and importance.
    working += 96 * n * batch_size * (settings.joint is not None)  # Components and contrasts.
    working += _band_bytes(settings, batch_size) if settings.tests_sizes else 0
    summary = 8 * (min(settings.n_series, count_shown(n)) * n + n + each.LEVELS.size)
    return Footprint(working, summary, shape)


def _of_sketch(settings: Settings, batch_size: int, width: int) -> Footprint:
    n = settings.n
    sketch = 8 * n * sum(count_rows(n, settings.n_series))
    # Partitioning comes after the pass, in the room of its tasks and of the summaries that wait.
    partitioning = 16 * n * (count_axes(n) + 1) + 48 * max(n, min(n * n, MOST_GAINS)) - sketch
    working = _batch_bytes(settings, batch_size, width) + sketch
    return Footprint(max(working, partitioning), sketch + 9 * n, transient=sketch)


def _of_regimes(settings: Settings, batch_size: int, width: int) -> Footprint:
    n, d = settings.n, settings.n_series
    most = n // (settings.min_length or 1) if settings.n_changes is None else settings.n_changes
    working = _batch_bytes(settings, batch_size, width) + 256 * batch_size * min(most, n // 8)
    shown = min(d, count_shown(n) + differences.count_illustrated(n))
    summary = 8 * (shown * n + (count_buckets(n, d, 3) + 32) * min(most, n // 16))
    return Footprint(working, summary, (len(differences.MapsPass.layers), most))


def _batch_bytes(settings: Settings, batch_size: int, width: int) -> int:
    kernel = settings.kernel
    per_value = 64 + 32 * kernel.second_order + 32 * (settings.season is not None)
    per_time = 24 + 2 * 48 * width * kernel.pairs  # Both blocks are prepared whole.
    return settings.n * (max(batch_size, kernel.count_series(1)) * per_value + per_time)


def _fitting_bytes(settings: Settings, batch_size: int, width: int) -> int:
    """A batch's readings and residuals, and the search, which reuses one row's worth of them."""
    readings = 104 * settings.n * (batch_size - 1)
    return _batch_bytes(settings, batch_size, width) + readings + trace_bytes(settings.n)


def sample_bytes(settings: Settings) -> int:
    """The sample of coordinates and their fit, which are kept until the diagnostics are made."""
    fitted = settings.method != "regimes"
    return (32 + 24 * fitted) * settings.n * sample_ids(settings.n, settings.n_coordinates).size
