"""Choosing each series' changes together with its spectrum, by penalised likelihood.

A step has the spectrum of a random walk, so neither can be fitted without the other, and the fit
has two basins. One is reached from the spectrum that fits best with no change, by adding what
stands out from it. The other is reached from the steps that a steady noise would need.
"""

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.stats.search import proposals
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models, join
from upra_dask.stats.search.penalties import penalty_of_each
from upra_dask.stats.search.polishing import polish, polish_in_turn, weakest_nearby
from upra_dask.stats.tune import T

_MOST_ROUNDS = int(T("rounds", 3))
# A trial is pursued if its changes, before they are polished, earn this share of their penalty.
_PROMISE = T("promise", 0.7)


def without_changes(likelihood: Likelihood, marked: np.ndarray) -> Models:
    blank = Models(NO_CHANGES, np.zeros(marked.size, int), *np.ones((3, marked.size)))
    return likelihood.assess(blank, NO_CHANGES, marked)


def select(likelihood: Likelihood, null: Models, penalty: float) -> Models:
    """The best models that can be found."""
    marked = np.ones(null.spectrum.size, bool)
    if likelihood.shapes.kind == BEND:
        return _grow(likelihood, null, marked, 0)
    steady = null._replace(spectrum=np.full(marked.size, likelihood.steadiest))

    first = proposals.largest_move(likelihood, marked)
    first = first._replace(start=polish(likelihood, steady, first, curves=False).changes.start)
    first = polish(likelihood, steady, first).changes
    best = _try(likelihood, null, likelihood.assess(steady if T('Cs',0) else null, first, marked), marked)[0]
    best = _grow(likelihood, best, marked, penalty)

    steps = proposals.beyond_short_memory(likelihood, best, marked)
    more = np.bincount(steps.row, minlength=marked.size) > best.counts
    if not more.any():
        return best
    stairs, margins = likelihood.assess(steady, steps, more), T("Bmargin", 15) * (best.counts > 0)
    best = _try(likelihood, best, stairs, more, margins)[0]
    ramps, transient = proposals.stairs_as_ramps(likelihood, stairs, more & (likelihood.shapes.costs.size > 1) & (T("noramps",0)==0))
    ramps = polish_in_turn(likelihood, steady, ramps, curves=1)[0]
    return _try(likelihood, best, likelihood.assess(stairs, ramps, transient), transient, margins)[0]


def _grow(likelihood: Likelihood, best: Models, active: np.ndarray, penalty: float) -> Models:
    """Forward selection."""
    bends, grown = likelihood.shapes.kind == BEND, np.zeros_like(active)
    for _ in range(32 if bends else int(T("grows", 4))):
        if not active.any():
            break
        new = (proposals.between_bends if bends else proposals.beyond_the_spectrum)(likelihood, best, active)
        active = np.bincount(new.row, minlength=active.size) > 0
        changes = likelihood.in_order(join(best.changes.take(active[best.changes.row]), new))
        changes, evidence = polish(likelihood, best, changes, wanted=changes.size == 0)[:2]
        changes = changes.take(evidence > T("keep", .6) * penalty)
        active &= np.bincount(changes.row, minlength=active.size) > best.counts
        trial = likelihood.assess(best, changes, active)
        if bends:
            best, active = _try(likelihood, best, trial, active)
            continue
        active &= likelihood.penalised(trial) < likelihood.penalised(best)
        best, grown = best.adopt(trial, active), grown | active
    return settle(likelihood, best, grown)


def _try(likelihood: Likelihood, best: Models, trial: Models, marked: np.ndarray, margin=0) -> tuple[Models, np.ndarray]:
    """The better models, once the promising trials are polished, and the rows that they improve."""
    if not marked.any():
        return best, marked
    added = likelihood.penalised(trial) - trial.deviance - (likelihood.penalised(best) - best.deviance)
    promising = marked & (best.deviance - trial.deviance > np.minimum(_PROMISE * added, added) + margin)
    trial = settle(likelihood, trial, promising)
    improved = promising & (likelihood.penalised(trial) < likelihood.penalised(best) - margin)
    return best.adopt(trial, improved), improved


def settle(likelihood: Likelihood, models: Models, active: np.ndarray) -> Models:
    """Polish the changes, drop the weak, and refit the spectrum, for as long as that helps."""
    for done in range(int(T("settles", 2))):
        if not active.any():
            break
        changes = models.changes.take(active[models.changes.row])
        changes, evidence = polish_in_turn(likelihood, models, changes, 1 + (done < T("reshapes", 1)))
        least = penalty_of_each(likelihood.lengths, models.counts)[changes.row]
        trial = likelihood.assess(models, changes.take(~weakest_nearby(changes, evidence, least)), active)
        gains = likelihood.penalised(models) - likelihood.penalised(trial)
        models = models.adopt(trial, active & (gains > 0))
        active = active & (gains > T("again", 15) * np.maximum(trial.counts, 1)) & (trial.counts > 0)
    return models
