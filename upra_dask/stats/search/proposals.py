"""Where to try new changes: at the Haar contrasts that stand out from some noise."""

import numpy as np

from upra_dask.compiled import seeds
from upra_dask.compiled.curves import Changes
from upra_dask.compiled.readings import SHORTEST
from upra_dask.compiled.surroundings import local_variances
from upra_dask.compiled.tails import NEAR
from upra_dask.stats.noise.spectra import autoregressive_variance
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models
from upra_dask.stats.search.penalties import rate_penalty
from upra_dask.stats.shapes import RAMP

_NEAR_MISS = 3.0  # Noise alone comes this near in about one series of three.
_LOUD = 1.75  # A variance that is measured on the readings nearby is this high once in ten.
_MOST_MEMORY = 0.9  # With more, a noise is no longer steady.


def beyond_the_spectrum(likelihood: Likelihood, models: Models, marked: np.ndarray) -> Changes:
    """The contrasts that the models cannot explain, or else the highest if it nearly is such."""
    rows = np.flatnonzero(marked)
    variances = models.variance[rows, None] / likelihood.spectra.precisions.T[models.spectrum[rows]]
    residuals = likelihood.residuals(models.changes, rows)
    row, place, width, excess = _peaks(likelihood, residuals, rows, models.slope[rows], variances)
    order = _highest_first(row, excess, -_NEAR_MISS)
    order = _apart(likelihood, models.changes, row, place, width, order)
    order = order[(excess[order] > 0) | (np.diff(row[order], prepend=-1) > 0)]
    return _steps(row[order], place[order])._replace(scale=width[order] * 1.0)


def largest_move(likelihood: Likelihood) -> Changes:
    """Each row's largest contrast, whatever its noise."""
    rows, readings = np.arange(likelihood.lengths.size), likelihood.readings
    ones = np.ones((rows.size, len(likelihood.spectra.precisions)))
    row, place, width, height = seeds.find_peaks(
        readings.values, readings, rows, 0 * ones[:, 0], ones, np.inf * ones
    )
    order = _apart(likelihood, NO_CHANGES, row, place, width, _highest_first(row, height, 0))
    order = order[np.diff(row[order], prepend=-1) > 0]
    return _steps(row[order], place[order])._replace(scale=width[order] * 1.0)


def beyond_short_memory(likelihood: Likelihood) -> Changes:
    """The steps that a steady noise would need, with a scale and memory that ignore them."""
    rows, readings = np.arange(likelihood.lengths.size), likelihood.readings
    next_door, two_apart = seeds.typical_moves(readings.values, readings, rows) ** 2
    phi = np.clip(two_apart / np.maximum(next_door, 1e-300) - 1, 0, _MOST_MEMORY)[:, None]
    widths = 2.0 ** np.arange(len(likelihood.spectra.precisions))
    # The finest wavelet variance of normal noise is π/4 of its squared mean absolute difference.
    finest = np.maximum(np.pi / 4 * next_door, readings.floors[rows])[:, None]
    variances = finest * autoregressive_variance(phi, widths) / (1 - phi)
    row, place, width, excess = _peaks(likelihood, readings.values, rows, 0 * next_door, variances)
    # Fine scales go first, since they place a step best.
    order = _highest_first(likelihood.flat(row, width), excess, 0)
    order = _apart(likelihood, NO_CHANGES, row, place, width, order)
    return _steps(row[order], place[order])


def stairs_as_ramps(likelihood: Likelihood, stairs: Models, marked: np.ndarray) -> Changes:
    """A ramp for each flight of steps in one direction, in the rows where that saves many."""
    row, start, _, _, size = stairs.changes.take(marked[stairs.changes.row])
    if not row.size or likelihood.shapes.costs.size == 1:
        return NO_CHANGES
    opens = np.diff(row, prepend=-1) > 0
    gaps = np.where(opens, start, np.diff(start, prepend=0))
    usual = likelihood.lengths / (stairs.counts + 1)
    firsts = np.flatnonzero(
        opens | (np.sign(size) != np.roll(np.sign(size), 1)) | (gaps > usual[row])
    )
    counts = np.diff(firsts, append=row.size)
    spacing = (start[firsts + counts - 1] - start[firsts]) / np.maximum(counts - 1, 1)
    begins = np.maximum(start[firsts] - spacing / 2, 1).astype(int)
    ramps = Changes(
        row[firsts], begins, (counts > 1) * RAMP, spacing * counts, np.add.reduceat(size, firsts)
    )
    worthwhile = np.bincount(ramps.row, minlength=marked.size) < 0.75 * stairs.counts
    return ramps.take(worthwhile[ramps.row])


def best_shock(likelihood: Likelihood, models: Models, marked: np.ndarray, least: float) -> Changes:
    """The highest of the smoother's gains. No contrast singles out a bend, or a step on a curve."""
    gains = likelihood.shock_gains(models, np.flatnonzero(marked))
    return _steps(np.flatnonzero(marked), gains.argmax(axis=1)).take(gains.max(axis=1) > least)


def _peaks(
    likelihood: Likelihood,
    values: np.ndarray,
    rows: np.ndarray,
    slopes: np.ndarray,
    variances: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Their rows, places and widths, and by how much each exceeds what noise would reach.

    In a loud stretch that is more, or the stretch would be cut into steps.
    """
    lengths, widths = likelihood.lengths, 2 ** np.arange(variances.shape[1])
    floors = rate_penalty(lengths[rows, None], widths) + 1
    row, place, width, height = seeds.find_peaks(
        values, likelihood.readings, rows, slopes, variances, floors
    )
    reach, own = np.maximum(width, NEAR), np.searchsorted(rows, row)
    near = np.clip([place - reach, place + reach + 1], 0, lengths[row])
    rises = slopes[own] * likelihood.readings.spacings[row]
    loudness = local_variances(values, row, near, rises) / variances[own, 0]
    height /= np.maximum(loudness / _LOUD, 1)
    return row, place, width, height - rate_penalty(lengths[row], width) - 1


def _highest_first(groups: np.ndarray, heights: np.ndarray, least: float) -> np.ndarray:
    """The peaks above the least, by group and then from the highest down."""
    chosen = np.flatnonzero(heights > least)
    # Complex numbers sort by both parts. Unlike lexsort, that profits by the groups being in order.
    return chosen[np.argsort(groups[chosen] - 1j * heights[chosen], kind="stable")]


def _apart(
    likelihood: Likelihood,
    known: Changes,
    row: np.ndarray,
    place: np.ndarray,
    width: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """Those of the peaks, in order, whose contrasts span no border, change or earlier peak."""
    taken = np.zeros((likelihood.lengths.size, likelihood.borders.size + 1), bool)
    taken.ravel()[likelihood.run_edges] = True
    taken[known.row, likelihood.halfway(known)] = True
    places = likelihood.flat(row[order], place[order])
    return order[seeds.keep_apart(places, np.maximum(width[order], SHORTEST), taken)]


def _steps(rows: np.ndarray, places: np.ndarray) -> Changes:
    return Changes(rows, places, np.zeros_like(rows), np.zeros(rows.size), np.zeros(rows.size))
