"""The final location, shape and interval of each change, from its projected series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.readings import FEWEST_READINGS, SHORTEST, take_readings
from upra_dask.stats.calibrated.candidates import DENSE, LEAP, Shares, is_unconfirmed
from upra_dask.stats.calibrated.heavy_tails import place_in_heavy_tails
from upra_dask.stats.noise.fit import NoiseModel
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.scan.refinement import Candidate
from upra_dask.stats.search import selection
from upra_dask.stats.search.likelihood import Likelihood
from upra_dask.stats.search.own_changes import OwnChanges, describe
from upra_dask.stats.search.penalties import LONE_ALPHA, bonferroni_penalty
from upra_dask.stats.search.polishing import Shapes, polish
from upra_dask.stats.search.search import Criteria
from upra_dask.stats.settings import Settings

# Bonferroni's factor would be 2, but a projection has also chosen its weights.
_MULTIPLICITY = 3.0
_MOST_VALUES = 2**18  # In a batch of projections.


@dataclass(frozen=True)
class Projected:
    """A candidate, and its weighted sum of the series."""

    candidate: Candidate
    values: np.ndarray
    start: int
    """The time of the first value."""

    def within(self, first: int, stop: int) -> "Projected":
        return Projected(self.candidate, self.values[first - self.start : stop - self.start], first)


def confirm(
    projections: dict[int, Projected],
    settings: Settings,
    criteria: Criteria,
    n_restless: int,
    n_marked: np.ndarray,
) -> dict[int, Projected]:
    """Those that stand. A peak that wander could raise must stand out of its projection's noise.

    The scan lends every series the pool's noise, so a few that wander raise peaks too, and a
    common factor that wanders raises the sums.
    """
    doubted = {
        m: each
        for m, each in projections.items()
        if (n_restless and each.candidate.interval is None) or is_unconfirmed(each.candidate)
    }
    kept, n = {m: each for m, each in projections.items() if m not in doubted}, settings.n
    lone, shares = bonferroni_penalty(n, LONE_ALPHA), Shares.of(settings)
    n_leaps = sum(each.candidate.evidence == LEAP for each in projections.values())
    for chosen, rows in _batches(doubted):
        starts = np.array([doubted[m].start for m in chosen])
        model = _alone(settings, criteria._replace(penalty=lone), starts, rows.shape[1])
        fit = model.fit(rows)
        found, steps = fit.changes, fit.found.parts.take(fit.found.parts.shape == 0)
        for j, m in enumerate(chosen):
            candidate, start = doubted[m].candidate, doubted[m].start
            least = lone + _MULTIPLICITY * np.log(1 + n_restless)
            if is_unconfirmed(candidate):
                share = shares.dense if candidate.evidence == DENSE else shares.leap * n_leaps
                least = max(least, bonferroni_penalty(n, settings.alpha * min(share, 1)))
            # Series that are picked for moving at one time add up to a curve of their own.
            picked = _MULTIPLICITY * min(n_marked[m], 2 * n_restless)
            least = least + (found.shape > 0) * (least if is_unconfirmed(candidate) else picked)
            k, reach = candidate.location - start, max(candidate.bandwidth / 2, SHORTEST - 1)
            near = (
                (found.row == j)
                & (found.location - reach < k)
                & (k < found.location + found.duration + reach)
            )
            if not (own := found.take(near & (found.size > 0) & (found.evidence > least))).row.size:
                continue
            # A leap stays at its step, though that may lie within such a curve.
            steps_here = (steps.row == j) & (np.abs(steps.location - k) < reach)
            stays = candidate.evidence == LEAP and steps_here.any()
            if own.shape[i := np.argmax(own.evidence)] and not stays:
                candidate = candidate._replace(
                    location=int(own.location[i]) + start,
                    plausible=(int(own.earliest[i]) + start, int(own.latest[i]) + start),
                    interval=(int(own.lower[i]) + start, int(own.upper[i]) + start),
                    shape=int(own.shape[i]),
                    duration=float(own.duration[i]),
                )
            kept[m] = replace(doubted[m], candidate=candidate)
    return _without_echoes(kept)


def _without_echoes(projections: dict[int, Projected]) -> dict[int, Projected]:
    """In order, and without the further peaks that the scan shows along a gradual change."""
    kept: dict[int, Projected] = {}
    last = None
    for m in sorted(projections, key=lambda m: projections[m].candidate.location):
        candidate = projections[m].candidate
        if last and (
            candidate.location == last.location
            or (
                last.shape
                and candidate.shape
                and candidate.bandwidth
                and candidate.plausible[0] <= last.plausible[1]
            )
        ):
            continue
        kept[m], last = projections[m], candidate
    return kept


def place(
    projections: dict[int, Projected], settings: Settings, criteria: Criteria
) -> dict[int, Candidate]:
    """Each candidate at its best place, nearer to it than to the next, with an interval."""
    places = [each.candidate.location for each in projections.values()]
    halfway = [0, *((a + b) // 2 for a, b in pairwise(places)), settings.n - 1]
    placed, ranges = {}, {}
    for (m, each), low, high in zip(projections.items(), halfway, halfway[1:], strict=False):
        candidate = each.candidate
        first, last = candidate.plausible
        if candidate.interval is None:
            first, last = (
                candidate.location - candidate.bandwidth + 1,
                candidate.location + candidate.bandwidth - 1,
            )
        placed[m] = candidate._replace(interval=candidate.interval or (first, last))
        ranges[m] = max(first, low + 1), min(last, high)

    for chosen, rows in _batches(projections):
        starts = np.array([projections[m].start for m in chosen])
        limits = np.array([ranges[m] for m in chosen]).T - starts
        found = _fit_one_change(
            _alone(settings, criteria, starts, rows.shape[1]),
            rows,
            [projections[m] for m in chosen],
            limits,
        )
        for i, j in enumerate(found.row):
            m, shape = chosen[j], int(found.shape[i])
            k, low, high = (int(each[i]) for each in (found.location, found.lower, found.upper))
            if not (shape or settings.kernel.bends):
                robust = place_in_heavy_tails(
                    projections[m].values, k, limits[0, j], limits[1, j], criteria.drops[0]
                )
                k, low, high = robust or (k, low, high)
            k, low, high = (int(each + starts[j]) for each in (k, low, high))
            if (
                projections[m].candidate.interval is not None
            ):  # Its best placed series rules out the rest.
                low, high = max(low, placed[m].plausible[0]), min(high, placed[m].plausible[1])
            k = min(max(k, ranges[m][0]), ranges[m][1])
            placed[m] = placed[m]._replace(
                location=k, interval=(low, high), shape=shape, duration=float(found.duration[i])
            )
    return placed


def _fit_one_change(
    model: NoiseModel, rows: np.ndarray, projections: list[Projected], limits: np.ndarray
) -> OwnChanges:
    """In each row that has room for one, starting between its limits."""
    readings, shapes = take_readings(rows, model.borders, model.clock), model.criteria.shapes
    likelihood = Likelihood(readings, model.borders, model.spectra, shapes)
    given = [each.candidate.location - each.start for each in projections]
    start, low, high = np.array(
        [
            np.searchsorted(times[:count], places)
            for times, count, *places in zip(
                readings.times, readings.counts, given, *limits, strict=True
            )
        ]
    ).T
    low, high = np.maximum(low, SHORTEST), np.minimum(high, readings.counts - SHORTEST)
    shape = np.array([each.candidate.shape for each in projections])
    scale = np.array([each.candidate.duration for each in projections]) / readings.spacings
    scale = np.minimum(scale, readings.counts - np.clip(start, low, high) - SHORTEST)
    changes = Changes(
        np.arange(len(rows)),
        np.clip(start, low, high),
        shape,
        np.maximum(scale, shape > 0),
        0 * scale,
    )
    marked = (low <= high) & (readings.counts >= FEWEST_READINGS)
    if not marked.any():
        return OwnChanges.none()
    within = np.array([low, high + (likelihood.halfway(changes) - changes.start) * 2])[:, marked]
    models, changes = selection.without_changes(likelihood, marked), changes.take(marked)
    models = models._replace(spectrum=np.full(marked.size, likelihood.steadiest))
    for drops in (None, model.criteria.drops):
        models = likelihood.assess(models, changes, marked)
        polished = polish(
            likelihood, models, models.changes, Shapes.ANY, within=within, drops=drops
        )
        changes = polished.changes
    found = describe(likelihood, models, polished)
    inside = (found.shape == 0) | (limits[0, found.row] <= found.location) & (
        found.location <= limits[1, found.row]
    )
    return found.take(inside & ((found.shape > 0) | (found.start <= high[found.row])))


def _alone(settings: Settings, criteria: Criteria, starts: np.ndarray, length: int) -> NoiseModel:
    """For projections that begin at these times."""
    family = make_family(settings.n, settings.dependence, settings.kernel.bends)
    if (clock := settings.clock) is not None:
        clock = clock.take(starts[:, None] + np.arange(length), mode="clip")
    return NoiseModel.alone(family, criteria, np.zeros(length, bool), clock=clock)


def _batches(projections: dict[int, Projected]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Some at a time, as rows that are padded with missing values."""
    left = sorted(projections, key=lambda m: -projections[m].values.size)
    while left:
        length = projections[left[0]].values.size
        chosen, left = (
            left[: max(_MOST_VALUES // length, 1)],
            left[max(_MOST_VALUES // length, 1) :],
        )
        rows = np.full((len(chosen), length), np.nan)
        for row, m in zip(rows, chosen, strict=True):
            row[: projections[m].values.size] = projections[m].values
        yield chosen, rows
