"""The evidence that a change has beside its series' other swings, spikes and bursts."""

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.readings import MANY_MOVES, SHORTEST, SPIKE
from upra_dask.compiled.surroundings import Moves, count_spikes, prominences
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.polishing import Polished
from upra_dask.stats.shapes import rise_times

_MOST_LASTING = 0.7  # A series that stays away longer has left that level, and is not in a burst.
_AS_HIGH = 0.7  # A spike of this share of an excursion's height is of its kind.


def against_swings(
    likelihood: Likelihood, models: Models, polished: Polished, sure: np.ndarray, both_sides: bool
) -> np.ndarray:
    """A change must stand out from the moves before it, or an oscillation would be many.

    Sure steps do not count as such moves. Where the noise is as modelled this takes little away,
    since a contrast of two equal windows has at least half the evidence of the best one.
    """
    changes, shapes = polished.changes, likelihood.shapes
    if shapes.kind == BEND:
        return polished.evidence
    steps, rises = sure & (changes.shape == 0), rise_times(changes.shape, changes.scale).astype(int)
    room = np.minimum(changes.start - polished.first, polished.stop - changes.start).clip(1)
    first, stop = likelihood.run_around(changes.row, changes.start)
    places = changes.row, changes.start, changes.start + rises, first, stop
    moves = Moves(*places, widest=np.maximum(room, rises), jump=changes.size * steps)
    values = likelihood.residuals(changes.take(steps), changes.rows)
    return 2 * prominences(values, likelihood.readings, models.slope, moves, both_sides) ** 2


def against_spikes(likelihood: Likelihood, changes: Changes) -> np.ndarray:
    """Where a share p of the readings are spikes as high, L in a row are a matter of chance."""
    readings = likelihood.readings
    sizes, gaps = np.abs(changes.size), np.diff(likelihood.halfway(changes))
    returns = (np.diff(changes.row) == 0) & (changes.size[1:] * changes.size[:-1] < 0)
    gaps = np.where(returns, gaps, np.inf)
    lengths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    fades = likelihood.shapes.courses[changes.shape, -1] < 0.5
    lengths = np.where(fades, np.minimum(lengths, changes.scale), lengths)
    evidence = np.full(sizes.size, np.inf)
    brief = np.flatnonzero(lengths < 3 * SHORTEST)
    rows = changes.row[brief]
    as_high = count_spikes(readings, rows, _AS_HIGH * sizes[brief] - SPIKE)
    brief, shares = brief[as_high > 0], (as_high / readings.counts[rows])[as_high > 0]
    # The despiker lets one reading of the run be usual.
    chances = -2 * (np.maximum(lengths[brief], SHORTEST) - 1) * np.log(shares)
    evidence[brief] = np.minimum(evidence[brief], chances)
    return evidence


def against_bursts(likelihood: Likelihood, polished: Polished) -> np.ndarray:
    """A series that mostly stands still, as rainfall does, moves in bursts.

    Their lengths are geometric, with the series' own chance to go on. Their heights, in counts or
    usual moves, are exponential. Long ones are high too, so only the rarer of the two counts.
    """
    readings, changes = likelihood.readings, polished.changes
    evidence = np.full(changes.row.size, np.inf)
    still = np.flatnonzero(readings.ties[changes.row] > 0.5)
    changes, (rows, which) = changes.take(still), np.unique(changes.row[still], return_inverse=True)
    present = np.arange(likelihood.borders.size) < likelihood.lengths[rows, None]
    away = np.pad((readings.values[rows] != 0) & present, [(0, 0), (1, 1)])
    n_away, n_bursts = away.sum(axis=1), np.sum(away[:, 1:] > away[:, :-1], axis=1)
    going_on = (n_away - n_bursts + 1) / (n_away + 2)
    seldom = (1 - readings.ties[rows]) * likelihood.lengths[rows] <= MANY_MOVES  # Too few to tell.
    going_on = np.where(seldom, 1 / 2, np.minimum(going_on, _MOST_LASTING))
    middles, rests = likelihood.halfway(changes), np.flatnonzero(~away)
    bursts = np.diff(rests)[np.searchsorted(rests, which * away.shape[1] + middles + 1) - 1] - 1

    # A level may also be that of a cluster of briefer bursts.
    heights = np.abs(changes.size) / np.sqrt(12 * readings.floors[changes.row])
    spans = np.minimum(middles - polished.first[still], polished.stop[still] - middles)
    spans = np.where(likelihood.shapes.courses[changes.shape, -1] < 0.5, changes.scale, spans)
    lengths = np.maximum(bursts, spans * np.minimum(heights, 1))
    rarity = np.maximum((1 - lengths) * np.log(going_on[which]), heights - 1)
    evidence[still] = 2 * (rarity + np.log(likelihood.lengths[rows] / (n_bursts + 1))[which])
    return evidence
