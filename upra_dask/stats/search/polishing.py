"""Refitting each change between its neighbours: its shape, start, time scale and size."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman, windows
from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import Stretches
from upra_dask.compiled.readings import SHORTEST
from upra_dask.runtime.stopping import raise_if_stopped
from upra_dask.stats.search.likelihood import Likelihood, Models

# A fade must outlast the series' own memory by so many times, or any large shock would be one.
_OUTLAST = 3.0


class Shapes(Enum):
    """Those that a change may take when it is polished."""

    OWN = auto()
    """Its own, or a step."""
    ANY = auto()


class Polished(NamedTuple):
    """By change."""

    changes: Changes
    evidence: np.ndarray
    """Against no change there, with the spectrum and the other changes as they are."""
    first: np.ndarray
    stop: np.ndarray
    """The readings between its neighbours."""
    bounds: np.ndarray
    """Of its start: the two ends of its interval, and then of its plausible range."""
    innovations: np.ndarray
    """With it and without, as `fit_windows` gives them, for the changes in ``order``."""
    order: np.ndarray


def polish(
    likelihood: Likelihood,
    models: Models,
    changes: Changes,
    allowed: Shapes,
    *,
    wanted: np.ndarray | None = None,
    drops: tuple[float, float, float] | None = None,
    within: np.ndarray | None = None,
) -> Polished:
    """Refit the changes, or those that are wanted, under the models' spectra.

    Bounds and innovations need ``drops``: the gain that is lost at the ends of a shock's interval,
    of a curve's, and of the plausible range. ``within`` has each change's first and last place.
    """
    raise_if_stopped()
    if not changes.row.size:
        none, bounds = changes.row, np.empty((4, 0), int)
        return Polished(changes, changes.size, none, none, bounds, np.empty((2, 0)), none)
    rows, halfway, readings = changes.row, likelihood.halfway(changes), likelihood.readings
    origins, places = likelihood.flat(rows, 0 * rows), likelihood.flat(rows, halfway)
    first, stop = (
        _around(np.sort(np.append(places, likelihood.run_edges), kind="stable"), places) - origins
    )
    run_first, run_stop = _around(likelihood.run_edges, places) - origins
    low, high = first + SHORTEST, stop - SHORTEST
    if within is not None:
        low, high = np.maximum(low, within[0]), np.minimum(high, within[1])
    roomy = low <= high
    order = np.flatnonzero(roomy if wanted is None else roomy & wanted)
    order = order[np.argsort((first - stop)[order])]

    noise = likelihood.noise(models.spectrum[rows])
    memory = -_OUTLAST / np.log(np.maximum(noise[:, kalman.SHORT_COEFFICIENT], 1e-9))
    losses = np.tile(drops or (0.0, 0.0, 0.0), (rows.size, 1))
    # A step cannot be placed within a run of equal readings.
    losses /= np.maximum(1 - readings.ties * (readings.floors > 1e-3), 0.1)[rows, None]
    limits = low, high, run_first, run_stop, models.variance[rows], memory, losses
    shapes, chosen = likelihood.shapes, changes.take(order)
    fits, innovations = windows.fit_windows(
        likelihood.residuals(changes, chosen.rows),
        readings,
        Stretches(rows[order], first[order], stop[order], noise[order]),
        windows.Windows(*(each[order] for each in limits)),
        chosen,
        shapes,
        reshapes=allowed is Shapes.ANY,
        describes=drops is not None,
    )
    refitted = Changes(*(each.copy() for each in changes))
    for field, values in zip(refitted[1:], fits.T, strict=False):
        field[order] = values
    degrees = np.maximum(likelihood.lengths - models.counts - 1, 2)[rows[order]]
    evidence, bounds = np.where(roomy, np.inf, 0), np.tile(refitted.start, (4, 1))
    evidence[order] = degrees * np.log1p(np.maximum(fits[:, windows.GAIN], 0) / degrees)
    if drops:
        bounds[:, order] = fits[:, windows.LOWER :].T
    evidence -= shapes.costs[refitted.shape]
    return Polished(refitted, evidence, first, stop, bounds, innovations, order)


def polish_in_turn(
    likelihood: Likelihood, models: Models, changes: Changes, allowed: Shapes
) -> tuple[Changes, np.ndarray]:
    """Every other change, and then the rest, or two neighbours would both mend the same misfit."""
    odd = (np.arange(changes.row.size) - np.searchsorted(changes.row, changes.row)) % 2 > 0
    changes, evidence = polish(likelihood, models, changes, allowed, wanted=~odd)[:2]
    if odd.any():
        changes, others = polish(likelihood, models, changes, allowed, wanted=odd)[:2]
        evidence[odd] = others[odd]
    return changes, evidence


def weakest_nearby(changes: Changes, evidence: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Marks those to drop. Of two weak neighbours one goes, which may make the other strong."""
    before, after = np.full((2, evidence.size), np.inf)
    paired = np.diff(changes.row) == 0
    before[1:][paired], after[:-1][paired] = evidence[:-1][paired], evidence[1:][paired]
    return (evidence < least) & (evidence < before) & (evidence <= after)


def _around(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The nearest edges either side of each place."""
    return edges[[np.searchsorted(edges, places) - 1, np.searchsorted(edges, places, side="right")]]
