"""How sure each change is: its least evidence against any other way to explain it."""

from dataclasses import dataclass

import numpy as np

from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.polishing import Polished, Shapes, polish

_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.
_CLEAR = 3.0  # A change with so many times the penalty is none that a wander could stand in for.


def fit_laws(likelihood: Likelihood, models: Models, rows: np.ndarray) -> Laws:
    innovations, log_determinants = likelihood.innovations(models, rows)
    laws = Laws.of(innovations, likelihood.lengths[rows] - 1, likelihood.readings.floors[rows])
    return laws._replace(deviances=laws.deviances + log_determinants[:, None])


def weigh(
    likelihood: Likelihood, models: Models, null: Models, drops: tuple[float, float, float]
) -> Polished:
    """The changes in their final places, with their intervals and their evidence."""
    polished = polish(likelihood, models, models.changes, Shapes.OWN, drops=drops)
    rows, which = np.unique(polished.changes.row, return_inverse=True)
    laws, rivals = fit_laws(likelihood, models, rows), _Rivals(likelihood, null, drops[2])
    students = likelihood.prior_costs(models)
    students[rows] += laws.deviances.min(axis=1)
    evidence = rivals.against_tails(models, polished, laws, which)
    return polished._replace(
        evidence=rivals.against_fewer(models, students, evidence, polished.evidence)
    )


@dataclass(frozen=True)
class _Rivals:
    likelihood: Likelihood
    null: Models
    penalty: float

    def against_tails(
        self, models: Models, polished: Polished, laws: Laws, which: np.ndarray
    ) -> np.ndarray:
        """The evidence when each fit, with a change and without, has the law that suits it best."""
        evidence, order, changes = polished.evidence.copy(), polished.order, polished.changes
        lengths, walks = (
            (polished.stop - polished.first)[order],
            self._walks(models)[changes.row[order]],
        )
        ratios = laws.compare(polished.innovations, lengths, which[order], walks)
        ratios -= self.likelihood.shapes.costs[changes.shape[order]]
        evidence[order] = _lesser(evidence[order], ratios)
        return evidence

    def against_fewer(
        self, models: Models, students: np.ndarray, evidence: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """Backward elimination: the evidence when the doubtful changes go, and then all of them.

        The noise is fitted anew each time. Where the simpler model is as good, it stands in for the
        fuller one from then on. ``students`` has the models' deviances under their best laws.
        """
        likelihood, changes, size = self.likelihood, models.changes, models.spectrum.size
        strongest = np.zeros(size)
        np.maximum.at(strongest, changes.row, gains)
        doubtful = gains < np.minimum(_CLEAR * self.penalty, strongest / 2)[changes.row]
        for goes in (doubtful, np.ones_like(doubtful)):
            marked = np.bincount(changes.row[~goes], minlength=size) < models.counts
            rival = likelihood.assess(models, changes.take(~goes), marked)
            rival = rival.adopt(
                self.null, marked & goes.all() & (self.null.deviance < rival.deviance)
            )
            # Those that go together pay for the search over all series once, and then their rate.
            saved = likelihood.penalties(models) - likelihood.penalties(rival)
            each = saved / np.maximum(models.counts - rival.counts, 1)
            close = marked & (rival.deviance - models.deviance - saved < _CLEAR * self.penalty)
            margins = likelihood.with_more_wander(rival, close) - models.deviance - (saved - each)
            others = self._student_deviances(
                rival, models, marked & ((margins > each) | (rival.counts > 0))
            )
            margins = _lesser(margins, others - students - (saved - each))

            evidence = np.where(
                goes & marked[changes.row], np.minimum(evidence, margins[changes.row]), evidence
            )
            simpler = marked & (margins < each)
            models = models.adopt(rival, simpler)
            students = np.where(simpler, np.nan_to_num(others, posinf=-np.inf), students)
        return evidence

    def _student_deviances(self, rival: Models, fuller: Models, marked: np.ndarray) -> np.ndarray:
        """Under the best law, and the rival's spectrum or the fuller model's, which wild values
        have not bent. Infinite where neither may serve.

        In a walk a burst of large moves is how a change looks. So a spell of high spread may excuse
        only more than the two ends of one excursion, and at the cost of a clear change.
        """
        likelihood, least = self.likelihood, np.full(marked.size, np.inf)
        slopes = rival.slope * likelihood.spectra.sloped[fuller.spectrum]
        steadier = rival._replace(spectrum=fuller.spectrum, slope=slopes)
        for models, tried in (
            (rival, marked),
            (steadier, marked & (rival.spectrum != fuller.spectrum)),
        ):
            walks = self._walks(models)
            if (rows := np.flatnonzero(tried & (~walks | (fuller.counts - rival.counts > 2)))).size:
                deviances = fit_laws(likelihood, models, rows).deviances.min(axis=1)
                deviances += (likelihood.prior_costs(models) + walks * _CLEAR * self.penalty)[rows]
                least[rows] = np.minimum(least[rows], deviances)
        return least

    def _walks(self, models: Models) -> np.ndarray:
        return self.likelihood.spectra.precisions[1, models.spectrum] < 1 / _LIKE_A_WALK


def _lesser(normal: np.ndarray, student: np.ndarray) -> np.ndarray:
    """Far out in a heavy tail, a value's chance exceeds its density by the ratio of the two."""
    return np.minimum(normal, student - 2 * np.log(np.maximum(normal / np.maximum(student, 1), 1)))
