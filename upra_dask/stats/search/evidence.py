"""How sure each change is: its least evidence against any other way to explain it."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.readings import SHORTEST, SPIKE
from upra_dask.stats.noise.spectra import slowness
from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.polishing import Polished, Shapes, polish

_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.
_CLEAR = 3.0  # A change with so many times the penalty is none that a wander could stand in for.
_AS_SLOW = 0.5  # In log variance at long scales, which is about the error of its estimate.
_FEW_COUNTS = 4.0  # A departure of up to three counts, with room for the error of its size.
_AS_HIGH = 0.7  # A spike of this share of an excursion's height is of its kind.


def fit_laws(likelihood: Likelihood, models: Models, rows: np.ndarray) -> Laws:
    innovations, log_determinants = likelihood.innovations(models, rows)
    laws = Laws.of(innovations, likelihood.lengths[rows] - 1, likelihood.readings.floors[rows])
    return laws._replace(deviances=laws.deviances + log_determinants[:, None])


def _with_bursts(likelihood: Likelihood, models: Models, rows: np.ndarray) -> np.ndarray:
    """The deviance under the best law, allowing for bursts that despiking hid from the spectrum.

    Their innovations remember each other. In a series that mostly stands still, their spread does
    too, as in a GARCH model: a rare count is followed by more.
    """
    errors, log_determinants = likelihood.innovations(models, rows)
    counts, floors = likelihood.lengths[rows] - 1, likelihood.readings.floors[rows]
    deviances = Laws.of(errors, counts, floors).deviances.min(axis=1)

    def compete(chosen: np.ndarray, others: np.ndarray, costs: np.ndarray) -> None:
        laws = Laws.of(others.astype(np.float32), counts[chosen], floors[chosen])
        deviances[chosen] = np.minimum(deviances[chosen], laws.deviances.min(axis=1) + costs)

    absent = np.arange(errors.shape[1]) >= counts[:, None]
    errors[absent] = 0
    phi = np.vecdot(errors[:, 1:], errors[:, :-1], dtype=float) / (
        np.vecdot(errors, errors, dtype=float) + 1e-300
    )
    if (hidden := phi > 3 / np.sqrt(counts)).any():
        errors[hidden, 1:] -= phi[hidden, None] * errors[hidden, :-1]
        compete(hidden, errors[hidden], np.log(counts[hidden]) / 2)
    if (still := likelihood.readings.ties[rows] > 0.5).any():
        from scipy.signal import lfilter  # Seldom needed, and slow to import.

        sizes = np.abs(errors[still]) / np.sqrt(floors[still, None])
        spreads = np.where(absent[still], 1, np.maximum(lfilter([0, 0.5], [1, -0.5], sizes), 1))
        compete(still, errors[still] / spreads, 2 * np.log(spreads).sum(axis=1))
    return deviances + log_determinants


def weigh(
    likelihood: Likelihood, models: Models, null: Models, drops: tuple[float, float, float]
) -> Polished:
    """The changes in their final places, with their intervals and their evidence."""
    polished = polish(likelihood, models, models.changes, Shapes.OWN, drops=drops)
    rows, which = np.unique(polished.changes.row, return_inverse=True)
    laws, rivals = fit_laws(likelihood, models, rows), _Rivals(likelihood, null, drops[2])
    students = likelihood.prior_costs(models)
    students[rows] += laws.deviances.min(axis=1)
    evidence = np.minimum(
        _with_halves(polished.changes, rivals.against_tails(models, polished, laws, which)),
        _against_spikes(likelihood, models.changes),
    )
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
        doubtful = (gains < strongest[changes.row] / 2) | (changes.shape > 0)
        doubtful &= gains < _CLEAR * self.penalty
        # A walk's large moves, once the tails have excused them, must not lend others their gains.
        excused = (evidence < self.penalty) & (gains < _CLEAR * self.penalty)
        excused &= self._walks(self.null)[changes.row]
        for goes in (excused, excused | doubtful, np.ones_like(doubtful)):
            marked = np.bincount(changes.row[~goes], minlength=size) < models.counts
            rival = likelihood.assess(models, changes.take(~goes), marked)
            rival = rival.adopt(
                self.null, marked & (rival.counts == 0) & (self.null.deviance < rival.deviance)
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

            # A long curve makes a walk look steady (Zivot and Andrews). As in a restricted
            # likelihood, its size and scale pay for the precision that this lends them.
            own = np.where(
                changes.shape > 0, _lesser(gains, margins[changes.row]), margins[changes.row]
            )
            evidence = np.where(goes & marked[changes.row], np.minimum(evidence, own), evidence)
            simpler = marked & ((margins < each) | (goes is excused))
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
        many = fuller.counts - rival.counts > 2
        # A jump that lasts lends a series memory, with which one heavy shock would explain it.
        slow = slowness(likelihood.spectra)
        fair = many | (slow[rival.spectrum] < slow[fuller.spectrum] + _AS_SLOW)
        for models, tried in (
            (rival, marked & fair & (rival.spectrum != fuller.spectrum)),
            (steadier, marked),
        ):
            walks = self._walks(models)
            if (rows := np.flatnonzero(tried & (~walks | many))).size:
                deviances = _with_bursts(likelihood, models, rows)
                deviances += (likelihood.prior_costs(models) + walks * _CLEAR * self.penalty)[rows]
                least[rows] = np.minimum(least[rows], deviances)
        return least

    def _walks(self, models: Models) -> np.ndarray:
        return self.likelihood.spectra.precisions[1, models.spectrum] < 1 / _LIKE_A_WALK


def _with_halves(changes: Changes, evidence: np.ndarray) -> np.ndarray:
    """Of two close steps the same way, either could do for both, so the stronger counts as both."""
    steps, positive = changes.shape == 0, np.maximum(evidence, 0)
    halves = (np.diff(changes.row) == 0) & (np.diff(changes.start) < 2 * SHORTEST)
    halves &= steps[1:] & steps[:-1] & (changes.size[1:] * changes.size[:-1] > 0)
    first, both = evidence[:-1] >= evidence[1:], evidence.copy()
    both[:-1] += np.where(halves & first, positive[1:], 0)
    both[1:] += np.where(halves & ~first, positive[:-1], 0)
    return both


def _against_spikes(likelihood: Likelihood, changes: Changes) -> np.ndarray:
    """Where a share p of the readings are spikes as high, L in a row are a matter of chance."""
    readings = likelihood.readings
    sizes, gaps = np.abs(changes.size), np.diff(likelihood.halfway(changes))
    returns = (np.diff(changes.row) == 0) & (changes.size[1:] * changes.size[:-1] < 0)
    gaps = np.where(returns, gaps, np.inf)
    lengths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    fades = likelihood.shapes.courses[changes.shape, -1] < 0.5
    lengths = np.where(fades, np.minimum(lengths, changes.scale), lengths)
    # In a series that mostly stands still, a count or two away may be as likely to last as not.
    counts = (readings.ties[changes.row] > 0.5) & (
        sizes**2 < _FEW_COUNTS**2 * 12 * readings.floors[changes.row]
    )
    evidence = np.where(
        counts, 2 * np.log(2) * lengths + np.log(likelihood.lengths[changes.row]), np.inf
    )
    brief = np.flatnonzero(lengths < 3 * SHORTEST)
    for j in np.unique(changes.row[brief]):
        mine, spikes = brief[changes.row[brief] == j], readings.spikes[j, : readings.counts[j]]
        heights = np.sort(np.abs(spikes[spikes != 0])) + SPIKE
        as_high = heights.size - np.searchsorted(heights, _AS_HIGH * sizes[mine])
        mine, as_high = mine[as_high > 0], as_high[as_high > 0]
        # The despiker lets one reading of the run be usual.
        chances = 2 * (np.maximum(lengths[mine], SHORTEST) - 1) * np.log(spikes.size / as_high)
        evidence[mine] = np.minimum(evidence[mine], chances)
    return evidence


def _lesser(normal: np.ndarray, student: np.ndarray) -> np.ndarray:
    """Far out in a heavy tail, a value's chance exceeds its density by the ratio of the two."""
    return np.minimum(normal, student - 2 * np.log(np.maximum(normal / np.maximum(student, 1), 1)))
