"""How sure each change is: its least evidence against any other way to explain it."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.kalman import BEND
from upra_dask.compiled.readings import MANY_MOVES, SHORTEST, SPIKE
from upra_dask.compiled.surroundings import Moves, count_spikes, prominences
from upra_dask.compiled.tails import NEAR
from upra_dask.stats.noise.spectra import like_walks, slowness
from upra_dask.stats.noise.tails import Laws
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.penalties import CLEAR, least_against_wander
from upra_dask.stats.search.polishing import Polished, Shapes, polish
from upra_dask.stats.shapes import rise_times

_AS_SLOW = 0.5  # In log variance at long scales, which is about the error of its estimate.
_MOST_LASTING = 0.7  # A series that stays away longer has left that level, and is not in a burst.
_AS_HIGH = 0.7  # A spike of this share of an excursion's height is of its kind.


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
) -> Polished:
    """The changes in their final places, with their intervals and their evidence."""
    polished = polish(likelihood, models, models.changes, Shapes.OWN, drops=drops)
    rows, which = np.unique(polished.changes.row, return_inverse=True)
    laws, rivals = fit_laws(likelihood, models, rows), _Rivals(likelihood, null, drops[2])
    students = likelihood.prior_costs(models)
    students[rows] += laws.deviances.min(axis=1)
    evidence = rivals.against_tails(models, polished, laws, which)
    evidence = _with_halves(polished.changes, _with_departures(polished.changes, evidence))
    evidence = np.minimum(evidence, _against_spikes(likelihood, models.changes))
    evidence = np.minimum(evidence, _against_bursts(likelihood, polished))
    swings = _against_swings(likelihood, models, polished, evidence > rivals.penalty, both_sides)
    evidence = np.minimum(evidence, swings)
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
        doubtful &= least_against_wander(gains) < self.penalty
        # A walk's large moves, once the tails have excused them, must not lend others their gains.
        excused = (evidence < self.penalty) & (gains < CLEAR * self.penalty)
        excused &= self._walks(self.null)[changes.row]
        doubtful |= excused
        for goes in (excused, doubtful, np.ones_like(doubtful)):
            staying = np.bincount(changes.row[~goes], minlength=size)
            marked = (staying < models.counts) & ((staying > 0) | (goes is not doubtful))
            rival = likelihood.assess(models, changes.take(~goes), marked & (staying > 0))
            rival = rival.adopt(self.null, marked & (staying == 0))
            # Those that go together pay for the search over all series once, and then their rate.
            saved = likelihood.penalties(models) - likelihood.penalties(rival)
            each = saved / np.maximum(models.counts - rival.counts, 1)
            close = marked & (rival.deviance - models.deviance - saved < CLEAR * self.penalty)
            # The rival's spectrum has bent to the changes, so the fuller model's is tried too.
            slopes = rival.slope * likelihood.spectra.sloped[models.spectrum]
            steadier = rival._replace(spectrum=models.spectrum, slope=slopes)
            bent = close & (rival.spectrum != models.spectrum)
            # Sizes that were fitted under the one spectrum would count against the other.
            resized = likelihood.assess(rival, rival.changes, bent & (rival.counts > 0))
            least = np.minimum(
                likelihood.with_more_wander(resized, close),
                likelihood.with_more_wander(steadier, bent),
            )
            margins = least - models.deviance - (saved - each)
            # In a walk a change looks like a burst of large moves, so there they excuse only one.
            lone = np.bincount(changes.row[goes & (changes.shape == 0)], minlength=size) > 0
            lone &= models.counts - rival.counts == 1
            tried = marked & ((margins > each) | (rival.counts > 0))
            others, walking = self._student_deviances(
                rival, steadier, tried, lone | (rival.counts == 1)
            )
            excuses = np.where(lone, np.minimum(others, walking), others)
            margins = _lesser(margins, excuses - students - (saved - each))

            # A long curve makes a walk look steady (Zivot and Andrews). As in a restricted
            # likelihood, its size and scale pay for the precision that this lends them.
            own = np.where(
                changes.shape > 0, _lesser(gains, margins[changes.row]), margins[changes.row]
            )
            evidence = np.where(goes & marked[changes.row], np.minimum(evidence, own), evidence)
            simpler = marked & ((margins < each) | (goes is excused))
            models = models.adopt(rival, simpler)
            students = np.where(
                simpler, np.nan_to_num(np.minimum(others, walking), posinf=-np.inf), students
            )
        return evidence

    def _student_deviances(
        self, rival: Models, steadier: Models, marked: np.ndarray, in_walks: np.ndarray
    ) -> np.ndarray:
        """Under the best law and either spectrum: if that is no walk, and if it is one."""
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
        return least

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


def _against_swings(
    likelihood: Likelihood, models: Models, polished: Polished, sure: np.ndarray, both_sides: bool
) -> np.ndarray:
    """A change must stand out from the moves before it, or an oscillation would be many.

    Sure steps do not count as such moves. Where the noise is as modelled this takes nothing away,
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


def _against_spikes(likelihood: Likelihood, changes: Changes) -> np.ndarray:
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


def _against_bursts(likelihood: Likelihood, polished: Polished) -> np.ndarray:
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


def _lesser(normal: np.ndarray, student: np.ndarray) -> np.ndarray:
    """Far out in a heavy tail, a value's chance exceeds its density by the ratio of the two."""
    return np.minimum(normal, student - 2 * np.log(np.maximum(normal / np.maximum(student, 1), 1)))
