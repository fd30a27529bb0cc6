"""Choosing each series' changes together with its spectrum, by penalised likelihood.

A step has the spectrum of a random walk, so neither can be fitted without the other, and the fit
has two basins. One is reached from the spectrum that fits best with no change, by adding what
stands out from it. The other is reached from the steps that a steady noise would need.
"""

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.stats.noise.spectra import is_slow
from upra_dask.stats.search import proposals
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models, join
from upra_dask.stats.search.penalties import rate_penalty
from upra_dask.stats.search.polishing import polish, polish_in_turn, weakest_nearby
from upra_dask.stats.tune import T

_MOST_ROUNDS = int(T("rounds", 3))
# A trial is pursued if its changes, before they are polished, earn this share of their penalty.
_PROMISE = T("promise", 0.5)


def without_changes(likelihood: Likelihood, marked: np.ndarray) -> Models:
    blank = Models(NO_CHANGES, np.zeros(marked.size, int), *np.ones((3, marked.size)))
    return likelihood.assess(blank, NO_CHANGES, marked)


def select(likelihood: Likelihood, null: Models, marked: np.ndarray) -> Models:
    """The best models that can be found for the marked rows."""
    if likelihood.shapes.kind == BEND:
        return _grow(likelihood, null, marked)
    steady = null._replace(spectrum=np.full(marked.size, likelihood.steadiest))
    steady = steady._replace(variance=null.variance / likelihood.spectra.precisions[:4].min(axis=0)[null.spectrum])

    first = proposals.largest_move(likelihood, marked)
    first = first._replace(start=polish(likelihood, steady, first, curves=False).changes.start)
    first = polish(likelihood, steady, first).changes
    best = _try(likelihood, null, likelihood.assess(null, first, marked), marked)[0]
    best = _grow(likelihood, best, marked)

    steps = proposals.beyond_short_memory(likelihood, best, marked)
    more = np.bincount(steps.row, minlength=marked.size) > best.counts
    stairs = likelihood.assess(steady, steps, more)
    best, improved = _try(likelihood, best, stairs, more, T("Bmargin",15) * (best.counts > 0))
    ramps, transient = proposals.stairs_as_ramps(likelihood, stairs, more & (likelihood.shapes.costs.size > 1))
    ramps = polish_in_turn(likelihood, steady, ramps)[0]
    best, better = _try(likelihood, best, likelihood.assess(stairs, ramps, transient), transient, T("Bmargin",15) * (best.counts > 0))
    return _grow(likelihood, best, improved | better)


def _grow(likelihood: Likelihood, best: Models, active: np.ndarray) -> Models:
    """Forward selection. Where the noise looks slow, even a weak change is worth a try."""
    for _ in range(_MOST_ROUNDS if likelihood.shapes.kind != BEND else 32):
        if not active.any():
            break
        best, active = _extend(likelihood, best, active, _is_slow(likelihood, best) & (best.counts > 0))
    return best


def _extend(likelihood: Likelihood, best: Models, active: np.ndarray, hopeful: np.ndarray) -> tuple[Models, np.ndarray]:
    if likelihood.shapes.kind == BEND:
        new = proposals.between_bends(likelihood, best, active)
    else:
        new = proposals.beyond_the_spectrum(likelihood, best, active, hopeful)
    active = np.bincount(new.row, minlength=active.size) > 0
    changes = likelihood.in_order(join(best.changes.take(active[best.changes.row]), new))
    changes = polish(likelihood, best, changes, wanted=changes.size == 0).changes
    return _try(likelihood, best, likelihood.assess(best, changes, active), active)


def _try(likelihood: Likelihood, best: Models, trial: Models, marked: np.ndarray, margin=0) -> tuple[Models, np.ndarray]:
    """The better models, once the promising trials are polished, and the rows that they improve."""
    added = likelihood.penalised(trial) - trial.deviance - (likelihood.penalised(best) - best.deviance)
    promising = marked & (best.deviance - trial.deviance > _PROMISE * added)
    trial = settle(likelihood, trial, promising)
    improved = promising & (likelihood.penalised(trial) < likelihood.penalised(best) - 1 - margin)
    return best.adopt(trial, improved), improved


def settle(likelihood: Likelihood, models: Models, active: np.ndarray) -> Models:
    """Polish the changes, drop the weak, and refit the spectrum, for as long as that helps."""
    for _ in range(_MOST_ROUNDS):
        if not active.any():
            break
        changes = models.changes.take(active[models.changes.row])
        changes, evidence = polish_in_turn(likelihood, models, changes)
        least = rate_penalty(likelihood.lengths, models.counts)[changes.row] - T('D0',1.5) * (models.counts == 1)[changes.row]
        trial = likelihood.assess(models, changes.take(~weakest_nearby(changes, evidence, least)), active)
        gains = likelihood.penalised(models) - likelihood.penalised(trial)
        models, active = models.adopt(trial, active & (gains > 0)), active & (gains > T("again",8)) & (trial.counts > 0)
    return models


def _is_slow(likelihood: Likelihood, models: Models) -> np.ndarray:
    return is_slow(likelihood.spectra)[models.spectrum]
