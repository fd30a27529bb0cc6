"""How sure each change is: its least evidence against any other way to explain it."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.readings import SHORTEST
from upra_dask.compiled.tails import NEAR
from upra_dask.stats.noise.spectra import like_walks, slowness
from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.excursions import against_bursts, against_spikes, against_swings
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.penalties import CLEAR, least_against_wander
from upra_dask.stats.search.polishing import Polished, Shapes, polish

_AS_SLOW = 0.5  # In log variance at long scales, which is about the error of its estimate.


def fit_laws(likelihood: Likelihood, models: Models, rows: np.ndarray) -> Laws:
    innovations, log_determinants = likelihood.innovations(models, rows)
    laws = Laws.of(innovations, likelihood.lengths[rows] - 1, likelihood.readings.floors[rows])
    return laws._replace(deviances=laws.deviances + log_determinants[:, None])


def weigh(
    likelihood: Likelihood,
    models: Models,
    null: Models,
    drops: tuple[float, float, float],
    both_sides: bool,
    least: np.ndarray,
) -> Polished:
    """The changes in their final places, with their intervals and their evidence.

    Once none in a row has its ``least`` left, no further rival is tried there.
    """
    polished = polish(likelihood, models, models.changes, Shapes.OWN, drops=drops)
    rows, which = np.unique(polished.changes.row, return_inverse=True)
    laws, rivals = fit_laws(likelihood, models, rows), _Rivals(likelihood, null, drops[2], least)
    students = likelihood.prior_costs(models)
    students[rows] += laws.deviances.min(axis=1)
    evidence = rivals.against_tails(models, polished, laws, which)
    evidence = _with_halves(polished.changes, _with_departures(polished.changes, evidence))
    evidence = np.minimum(evidence, against_spikes(likelihood, models.changes))
    evidence = np.minimum(evidence, against_bursts(likelihood, polished))
    swings = against_swings(likelihood, models, polished, evidence > rivals.penalty, both_sides)
    evidence = np.minimum(evidence, swings)
    return polished._replace(
        evidence=rivals.against_fewer(models, students, evidence, polished.evidence)
    )


@dataclass(frozen=True)
class _Rivals:
    likelihood: Likelihood
    null: Models
    penalty: float
    least: np.ndarray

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
        excused, doubtful = self._in_doubt(changes, evidence, gains)
        for goes in (excused, doubtful, np.ones_like(doubtful)):
            staying = np.bincount(changes.row[~goes], minlength=size)
            marked = (staying < models.counts) & ((staying > 0) | (goes is not doubtful))
            marked &= np.bincount(changes.row, evidence > self.least[changes.row], size) > 0
            rival = likelihood.assess(models, changes.take(~goes), marked & (staying > 0))
            rival = rival.adopt(self.null, marked & (staying == 0))
            # Those that go together pay for the search over all series once, and then their rate.
            saved = likelihood.penalties(models) - likelihood.penalties(rival)
            each = saved / np.maximum(models.counts - rival.counts, 1)
            # The rival's spectrum has bent to the changes, so the fuller model's is tried too.
            slopes = rival.slope * likelihood.spectra.sloped[models.spectrum]
            steadier = rival._replace(spectrum=models.spectrum, slope=slopes)
            close = marked & (rival.deviance - models.deviance - saved < CLEAR * self.penalty)
            margins = self._normal_deviances(rival, steadier, close) - models.deviance
            margins -= saved - each

            # In a walk a change looks like a burst of large moves, so there they excuse only one.
            lone = np.bincount(changes.row[goes & (changes.shape == 0)], minlength=size) > 0
            lone &= models.counts - rival.counts == 1
            tried = marked & ((margins > each) | (rival.counts > 0))
            steady, either = self._student_deviances(
                rival, steadier, tried, lone | (rival.counts == 1)
            )
            margins = _lesser(margins, np.where(lone, either, steady) - students - (saved - each))

            # A long curve makes a walk look steady (Zivot and Andrews). As in a restricted
            # likelihood, its size and scale pay for the precision that this lends them.
            own = margins[changes.row]
            own = np.where(changes.shape > 0, _lesser(gains, own), own)
            evidence = np.where(goes & marked[changes.row], np.minimum(evidence, own), evidence)
            simpler = marked & ((margins < each) | (goes is excused))
            models = models.adopt(rival, simpler)
            students = np.where(simpler, np.nan_to_num(either, posinf=-np.inf), students)
        return evidence

    def _in_doubt(
        self, changes: Changes, evidence: np.ndarray, gains: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Marks a walk's large moves that the tails have excused, and then all the doubtful."""
        strongest = np.zeros(self.least.size)
        np.maximum.at(strongest, changes.row, gains)
        doubtful = (gains < strongest[changes.row] / 2) | (changes.shape > 0)
        doubtful &= least_against_wander(gains) < self.penalty
        # These go first, so that they cannot lend others their gains.
        excused = (evidence < self.penalty) & (gains < CLEAR * self.penalty)
        excused &= self._walks(self.null)[changes.row]
        return excused, doubtful | excused

    def _normal_deviances(self, rival: Models, steadier: Models, marked: np.ndarray) -> np.ndarray:
        """The least under either spectrum, with or without more wander."""
        likelihood, bent = self.likelihood, marked & (rival.spectrum != steadier.spectrum)
        # Sizes that were fitted under the one spectrum would count against the other.
        resized = likelihood.assess(rival, rival.changes, bent & (rival.counts > 0))
        return np.minimum(
            likelihood.with_more_wander(resized, marked),
            likelihood.with_more_wander(steadier, bent),
        )

    def _student_deviances(
        self, rival: Models, steadier: Models, marked: np.ndarray, in_walks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Under the best law and either spectrum: of those that are no walk, and of both."""
        likelihood, least = self.likelihood, np.full((2, marked.size), np.inf)
        # A jump that lasts lends a series memory, with which one heavy shock would explain it.
        slow = slowness(likelihood.spectra)
        fair = self._walks(steadier) | (slow[rival.spectrum] < slow[steadier.spectrum] + _AS_SLOW)
        for models, tried in (
            (rival, marked & fair & (rival.spectrum != steadier.spectrum)),
            (steadier, marked),
        ):
            walks = self._walks(models)
            if (rows := np.flatnonzero(tried & (in_walks | ~walks))).size:
                deviances = fit_laws(likelihood, models, rows).allowed(walks[rows]).min(axis=1)
                deviances += likelihood.prior_costs(models)[rows]
                np.minimum.at(least, (walks[rows].astype(int), rows), deviances)
        return least[0], least.min(axis=0)

    def _walks(self, models: Models) -> np.ndarray:
        return like_walks(self.likelihood.spectra)[models.spectrum]


def _with_halves(changes: Changes, evidence: np.ndarray) -> np.ndarray:
    """Of two close steps the same way, either could do for both, so the stronger counts as both."""
    steps, positive = changes.shape == 0, np.maximum(evidence, 0)
    halves = (np.diff(changes.row) == 0) & (np.diff(changes.start) < 2 * SHORTEST)
    halves &= steps[1:] & steps[:-1] & (changes.size[1:] * changes.size[:-1] > 0)
    first, both = evidence[:-1] >= evidence[1:], evidence.copy()
    both[:-1] += np.where(halves & first, positive[1:], 0)
    both[1:] += np.where(halves & ~first, positive[:-1], 0)
    return both


def _with_departures(changes: Changes, evidence: np.ndarray) -> np.ndarray:
    """The way back from a brief excursion is no surer than the way out, which may be a burst."""
    returns = (np.diff(changes.row) == 0) & (np.diff(changes.start) < NEAR)
    returns &= np.abs(changes.size[1:] + changes.size[:-1]) < np.abs(changes.size[1:]) / 2
    return np.minimum(evidence, np.append(np.inf, np.where(returns, evidence[:-1], np.inf)))


def _lesser(normal: np.ndarray, student: np.ndarray) -> np.ndarray:
    """Far out in a heavy tail, a value's chance exceeds its density by the ratio of the two."""
    return np.minimum(normal, student - 2 * np.log(np.maximum(normal / np.maximum(student, 1), 1)))
