"""Choosing each series' changes together with its spectrum, by penalised likelihood.

A step has the spectrum of a random walk, so neither can be fitted without the other, and the fit
has several basins. One is reached from no change, by adding the largest move and then whatever
stands out from the spectrum. Another is reached from all the steps that a steady noise would need,
and a third from ramps in place of their flights.
"""

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND, SMOOTH
from upra_dask.stats.search import proposals
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models, join
from upra_dask.stats.search.penalties import CLEAR, penalty_of_each
from upra_dask.stats.search.polishing import Shapes, polish, polish_in_turn, weakest_nearby

_MOST_ROUNDS = 4  # Each adds all that stands out. What is left after so many is the steady basin's.
_MOST_BENDS = 32
# A change still counts as noise while it is tried, so it need show only this share of its penalty.
_PROMISE = 0.6
_MOST_MOVING = 0.25  # Of the time. At a third, a pump's wandering temperature passes for ramps.


def without_changes(likelihood: Likelihood, marked: np.ndarray) -> Models:
    blank = Models(NO_CHANGES, np.zeros(marked.size, int), *np.ones((3, marked.size)))
    return likelihood.assess(blank, NO_CHANGES, marked)


def select(likelihood: Likelihood, null: Models, penalty: float) -> Models:
    """The best models that can be found."""
    if likelihood.shapes.kind == BEND:
        return _add_bends(likelihood, null)
    every = np.ones(null.spectrum.size, bool)
    steady = null._replace(spectrum=np.full(every.size, likelihood.steadiest))

    # Plain least squares finds the shape of the largest move, which a wander's spectrum blurs.
    first = polish(likelihood, steady, proposals.largest_move(likelihood), Shapes.ANY).changes
    trial = likelihood.assess(null, first, every)
    clear = likelihood.penalised(trial) < likelihood.penalised(null)  # These are polished later.
    best = _better(likelihood, null, trial, ~clear).adopt(trial, clear)
    best = _grow(likelihood, best, penalty, clear)

    steps = proposals.beyond_short_memory(likelihood)
    if not (more := np.bincount(steps.row, minlength=every.size) > best.counts).any():
        return best
    stairs = likelihood.assess(steady, steps, more)
    best = _better(likelihood, best, stairs, more)

    ramps = proposals.stairs_as_ramps(likelihood, stairs, more)
    ramps = ramps.take(_mostly_at_rest(likelihood, ramps)[ramps.row])
    tried = np.bincount(ramps.row, minlength=every.size) > 0
    ramps = polish_in_turn(likelihood, steady, ramps, Shapes.OWN)[0]
    ramped = _better(likelihood, best, likelihood.assess(stairs, ramps, tried), tried)
    return best.adopt(ramped, tried & _mostly_at_rest(likelihood, ramped.changes))


def _mostly_at_rest(likelihood: Likelihood, changes: Changes) -> np.ndarray:
    """By row. Enough ramps would follow any smooth wander, but that never rests."""
    moving = np.bincount(changes.row, changes.scale * (changes.shape > 0), likelihood.lengths.size)
    return moving < _MOST_MOVING * likelihood.lengths


def _grow(likelihood: Likelihood, best: Models, penalty: float, rough: np.ndarray) -> Models:
    """Forward selection. The rows that grow, or are ``rough`` already, are then polished."""
    active = np.ones(best.spectrum.size, bool)
    for _ in range(_MOST_ROUNDS):
        new = proposals.beyond_the_spectrum(likelihood, best, active)
        if (smooth := active & (likelihood.noise(best.spectrum)[:, SMOOTH] > 0)).any():
            new = join(new, proposals.best_shock(likelihood, best, smooth, CLEAR * penalty))
        trial, active = _add(likelihood, best, new, _PROMISE * penalty)
        active &= likelihood.penalised(trial) < likelihood.penalised(best)
        if not active.any():
            break
        best, rough = best.adopt(trial, active), rough | active
    return _settle(likelihood, best, rough, Shapes.OWN)


def _add_bends(likelihood: Likelihood, best: Models) -> Models:
    active = np.ones(best.spectrum.size, bool)
    for _ in range(_MOST_BENDS):
        before = best.counts
        # A smooth curve's spectrum hides where a bend is, and a steady one exaggerates a walk's.
        for guide in (best._replace(spectrum=np.full(active.size, likelihood.steadiest)), best):
            trial, added = _add(
                likelihood, guide, proposals.best_shock(likelihood, guide, active, 0), 0
            )
            best = _better(likelihood, best, trial, added)
        if not (active := best.counts > before).any():
            break
    return best


def _add(
    likelihood: Likelihood, models: Models, new: Changes, least: float
) -> tuple[Models, np.ndarray]:
    """The models with those new changes that show this much, and which rows got any."""
    size = models.spectrum.size
    known = models.changes.take(np.isin(models.changes.row, new.row))
    changes = likelihood.in_order(join(known, new))
    polished = polish(likelihood, models, changes, Shapes.ANY, wanted=changes.size == 0)
    changes = polished.changes.take(polished.evidence > least)
    added = np.bincount(changes.row, minlength=size) > models.counts
    return likelihood.assess(models, changes, added), added


def _better(likelihood: Likelihood, best: Models, trial: Models, marked: np.ndarray) -> Models:
    """The better of each marked row's two models, once the promising trials have been polished."""
    if not marked.any():
        return best
    gains = best.deviance - trial.deviance
    added = likelihood.penalties(trial) - likelihood.penalties(best)
    promising = marked & (gains > np.minimum(_PROMISE * added, added))
    trial = _settle(likelihood, trial, promising, Shapes.ANY)
    return best.adopt(trial, promising & (likelihood.penalised(trial) < likelihood.penalised(best)))


def _settle(likelihood: Likelihood, models: Models, active: np.ndarray, allowed: Shapes) -> Models:
    """Polish the changes, drop the weak, and refit the spectrum; twice, where once helped much."""
    for shapes in (allowed, Shapes.OWN):
        if not active.any():
            break
        changes = models.changes.take(active[models.changes.row])
        changes, evidence = polish_in_turn(likelihood, models, changes, shapes)
        least = penalty_of_each(likelihood.lengths, models.counts)[changes.row]
        trial = likelihood.assess(
            models, changes.take(~weakest_nearby(changes, evidence, least)), active
        )
        gains = likelihood.penalised(models) - likelihood.penalised(trial)
        models = models.adopt(trial, active & (gains > 0))
        active = active & (gains > likelihood.penalties(trial)) & (trial.counts > 0)
    return models
