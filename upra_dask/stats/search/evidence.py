"""How sure each change is: its least evidence against any other way to explain it."""

from dataclasses import dataclass

import numpy as np

from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.penalties import change_penalty
from upra_dask.stats.search.polishing import Polished, polish
from upra_dask.stats.tune import T

_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.
_CLEAR = T("doubt", 3.0)  # A change with so many times its penalty is none that a wander could stand in for.


def fit_laws(likelihood: Likelihood, models: Models, rows: np.ndarray) -> Laws:
    innovations, log_determinants = likelihood.innovations(models, rows)
    laws = Laws.of(innovations, likelihood.lengths[rows] - 1, likelihood.readings.floors[rows])
    return laws._replace(deviances=laws.deviances + log_determinants[:, None])


def weigh(
    likelihood: Likelihood, models: Models, null: Models, drops: tuple[float, float, float]
) -> Polished:
    """The changes in their final places, with their intervals and their evidence."""
    polished = polish(likelihood, models, models.changes, drops=drops, curves=int(T("dcurves", 1)))
    rows, which = np.unique(polished.changes.row, return_inverse=True)
    laws, trial = fit_laws(likelihood, models, rows), _Trial(likelihood, null, drops[2])
    evidence = trial.against_tails(models, polished, laws, which)
    students = np.zeros(models.deviance.size)
    students[rows] = trial.student_deviances(models, rows, laws)
    return polished._replace(evidence=trial.against_wander(models, students, evidence, polished.evidence))


@dataclass(frozen=True)
class _Trial:
    likelihood: Likelihood
    null: Models
    penalty: float

    def against_tails(self, models: Models, polished: Polished, laws: Laws, which: np.ndarray) -> np.ndarray:
        """The evidence when each fit, with a change and without, has the law that suits it best."""
        evidence, order, changes = polished.evidence.copy(), polished.order, polished.changes
        if T("notails", 0): return evidence
        lengths, walks = (polished.stop - polished.first)[order], self._walks(models)[changes.row[order]]
        ratios = laws.compare(polished.innovations, lengths, which[order], walks)
        ratios -= self.likelihood.shapes.costs[changes.shape[order]]
        evidence[order] = _in_the_tail(evidence[order], ratios)
        return evidence

    def against_wander(self, models: Models, students: np.ndarray, evidence: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Backward elimination: the evidence when the weakest changes go, and the noise is refitted.

        The weakest goes first, then all that are doubtful, then all. Where a simpler model is as
        good, it stands in for the fuller one from then on.
        """
        changes, lengths, size = models.changes, self.likelihood.lengths, models.deviance.size
        strongest = np.zeros(size)
        np.maximum.at(strongest, changes.row, gains)
        doubtful = gains < np.minimum(_CLEAR * self.penalty, strongest / 2)[changes.row]
        tested, standing = 0 * models.counts, np.ones(evidence.size, bool)
        for goes in (doubtful, standing.copy()):
            dropped = np.bincount(changes.row[goes], minlength=size)
            marked, tested = dropped > tested, dropped
            rival = self.likelihood.assess(models, changes.take(~goes), marked)
            rival = rival.adopt(self.null, marked & (rival.counts == 0) & (self.null.deviance < rival.deviance))
            # Those that go together pay for the search over all series once, and otherwise their rate.
            saved = change_penalty(lengths, models.counts) - change_penalty(lengths, rival.counts)
            each = saved / np.maximum(models.counts - rival.counts, 1)
            close = marked & (rival.deviance - models.deviance - saved < _CLEAR * self.penalty)
            margins = self.likelihood.with_more_wander(rival, close) - models.deviance - (saved - each)

            # In a walk, a burst of large moves is how a change looks, so no spell may excuse it.
            others = np.full(size, np.inf)
            steadier = rival._replace(spectrum=models.spectrum, slope=rival.slope * self.likelihood.spectra.sloped[models.spectrum])
            for each_rival, tried in ((rival, marked), (steadier, marked & (rival.spectrum != models.spectrum))):
                walks = self._walks(each_rival)
                rows = np.flatnonzero(tried & (~walks | (models.counts - rival.counts > T('wk',2))) & ((margins > each) | (rival.counts > 0)))
                others[rows] = np.minimum(others[rows], self.student_deviances(each_rival, rows) + walks[rows] * _CLEAR * self.penalty)
            margins = _in_the_tail(margins, others - students - (saved - each))
            capped = goes & standing & marked[changes.row]
            evidence = np.where(capped, np.minimum(evidence, margins[changes.row]), evidence)
            simpler = marked & (margins < each)
            models, students = models.adopt(rival, simpler), np.where(simpler & np.isfinite(others), others, np.where(simpler, -np.inf, students))
            standing &= ~(goes & simpler[changes.row])
        return evidence

    def student_deviances(self, models: Models, rows: np.ndarray, laws: Laws | None = None) -> np.ndarray:
        """The rows' deviances under the best law for their innovations, in place of the normal."""
        if not rows.size:
            return np.zeros(0)
        laws = laws or fit_laws(self.likelihood, models, rows)
        return laws.deviances.min(axis=1) + self.likelihood.prior_costs(models)[rows]

    def _walks(self, models: Models) -> np.ndarray:
        return self.likelihood.spectra.precisions[1, models.spectrum] < 1 / _LIKE_A_WALK


def _in_the_tail(normal: np.ndarray, student: np.ndarray) -> np.ndarray:
    """The lesser evidence. Far out in a heavy tail, a value's chance well exceeds its density."""
    excess = T("far", 2) * np.log(np.maximum(normal / np.maximum(student, 1), 1))
    return np.minimum(normal, student - excess)
