"""How sure each change is: its least evidence against any other way to explain it."""

import numpy as np

from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.penalties import rate_penalty
from upra_dask.stats.search.polishing import Polished, polish, weakest_nearby
from upra_dask.stats.tune import T

_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.


def against_tails(
    likelihood: Likelihood, models: Models, polished: Polished, law_costs: np.ndarray
) -> np.ndarray:
    """The evidence when each fit, with a change and without, has the law that suits it best."""
    evidence, order = polished.evidence.copy(), polished.order
    rows, which = np.unique(polished.changes.row[order], return_inverse=True)
    if not rows.size or T("notails",0):
        return evidence
    laws = fit_laws(likelihood, models, rows)
    walks = likelihood.spectra.precisions[1, models.spectrum[rows]] < 1 / _LIKE_A_WALK
    ratios = laws.compare(polished.innovations, (polished.stop - polished.first)[order], which, law_costs, walks)
    ratios -= likelihood.shapes.costs[polished.changes.shape[order]]
    # Far out in a heavy tail, the chance of so large a value well exceeds its density.
    ratios -= T("far",1) * np.log(np.maximum(evidence[order] / np.maximum(ratios, 1), 1))
    evidence[order] = np.minimum(evidence[order], ratios)
    return evidence


def fit_laws(likelihood: Likelihood, models: Models, rows: np.ndarray) -> Laws:
    innovations = likelihood.innovations(models, rows, likelihood.borders.size)
    counts = likelihood.lengths[rows] - 1
    return Laws.of(innovations, counts, likelihood.readings.floors[rows])


def against_wander(likelihood: Likelihood, models: Models, null: Models, evidence: np.ndarray, law_costs, penalty) -> np.ndarray:
    """The evidence when the weakest changes go, and the spectrum is fitted again without them.

    Changes that go together pay for the search over all series only once, and otherwise the
    penalty of their rate.
    """
    changes, counts, evidence = models.changes, models.counts, evidence.copy()
    lengths, nothing = likelihood.lengths, np.zeros(counts.size, bool)
    least = rate_penalty(lengths, counts) - T('D0',1.5)
    ranks = np.empty(evidence.size, int)
    ranks[np.lexsort((evidence, changes.row))] = np.arange(evidence.size)
    ranks -= np.searchsorted(changes.row, changes.row)
    doubtful = np.bincount(changes.row[evidence < T("doubt", 3) * penalty], minlength=counts.size)
    own, tried = np.full(counts.size, np.nan), [0 * counts]
    for dropped in (counts, doubtful, np.minimum(doubtful, 1 - T("no1",0)).astype(int)):
        goes = (ranks < dropped[changes.row])
        marked = np.bincount(changes.row[goes & (evidence > least[changes.row])], minlength=counts.size) > 0
        marked &= (dropped != tried).all(axis=0)
        tried.append(dropped)
        rival = likelihood.assess(models, changes.take(~goes), marked)
        rival = rival.adopt(null, marked & (dropped == counts) & (null.deviance < rival.deviance))
        saved = counts * rate_penalty(lengths, counts) - rival.counts * rate_penalty(lengths, rival.counts)
        saved *= (dropped - 1) / np.maximum(dropped, 1)
        close = marked & (rival.deviance - models.deviance - saved < 3 * penalty)
        margins = likelihood.with_more_wander(rival, close) - models.deviance - saved

        rows = np.flatnonzero(marked & (margins > least))
        if rows.size and not T("nostudent", 0):
            new = rows[np.isnan(own[rows])]
            walks = likelihood.spectra.precisions[1, models.spectrum] < 1 / _LIKE_A_WALK
            own[new] = _student_deviances(likelihood, models, new, law_costs, walks)
            walks = likelihood.spectra.precisions[1, rival.spectrum] < 1 / _LIKE_A_WALK
            ratios = _student_deviances(likelihood, rival, rows, law_costs, walks) - own[rows] - saved[rows]
            ratios -= T("far",1) * np.log(np.maximum(margins[rows] / np.maximum(ratios, 1), 1))
            margins[rows] = np.minimum(margins[rows], ratios)
        goes &= marked[changes.row]
        evidence[goes] = np.minimum(evidence, margins[changes.row])[goes]
    return evidence


def _student_deviances(likelihood, models, rows, law_costs, walks):
    if not rows.size:
        return np.zeros(0)
    normal = (likelihood.lengths[rows] - 1) * np.log(models.variance[rows])
    return models.deviance[rows] - normal + fit_laws(likelihood, models, rows).penalised(law_costs, walks[rows]).min(axis=1)


def weigh(
    likelihood: Likelihood,
    models: Models,
    null: Models,
    law_costs: np.ndarray,
    drops: tuple[float, float, float],
) -> tuple[Models, Polished]:
    """The models without the changes that the tails explain, and the evidence for the rest."""
    active, parts = models.counts > 0, []
    for rounds_left in range(int(T("tailrounds",2)), -1, -1):
        changes = models.changes.take(active[models.changes.row])
        polished = polish(likelihood, models, changes, drops=drops)
        evidence = against_tails(likelihood, models, polished, law_costs)
        least = rate_penalty(likelihood.lengths, models.counts)[changes.row]
        excused = (evidence < least) & (polished.evidence >= least) & (rounds_left > 0)
        active = np.bincount(changes.row[excused], minlength=active.size) > 0
        done = ~active[changes.row]
        parts.append((*polished.changes.take(done), evidence[done], polished.first[done], polished.stop[done], *polished.bounds[:, done]))
        if not active.any():
            break
        models = likelihood.assess(models, polished.changes.take(~excused), active)
    columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    columns = [each[order] for each in columns]
    evidence = against_wander(likelihood, models, null, columns[5], law_costs, drops[2])
    return models, Polished(type(models.changes)(*columns[:5]), evidence, columns[6], columns[7], np.array(columns[8:]), None, None)
