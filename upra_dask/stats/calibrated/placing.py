"""The final location and interval of each change, from its projected series."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from upra_dask.compiled.given_steps import place_step
from upra_dask.compiled.kalman import STEP
from upra_dask.compiled.readings import FEWEST_READINGS, take_readings
from upra_dask.stats.calibrated.candidates import DENSE, Shares
from upra_dask.stats.calibrated.heavy_tails import place_in_heavy_tails
from upra_dask.stats.noise.fit import NoiseModel, Steps, interval_drop, price_of_step
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.scan.refinement import Candidate, Change

if TYPE_CHECKING:
    from upra_dask.stats.calibrated.refinement import Projection


def place_changes(
    step: "Projection", projected: list[np.ndarray], wanted: np.ndarray
) -> list[Change]:
    settings, candidates = step.settings, step.candidates
    if not candidates:
        return []
    kind = step.noise.terms.kind
    terms = step.noise.terms._replace(drop=interval_drop(step.miss_rate(len(candidates)), kind))
    family = make_family(settings.n, settings.dependence, settings.kernel.bends)
    model = NoiseModel.alone(family, terms, step.noise.borders)
    places = [each.location for each in candidates]
    halfway = [0, *((a + b) // 2 for a, b in pairwise(places)), settings.n - 1]
    changes = []
    for m in np.flatnonzero(wanted).tolist():
        candidate, values, start = candidates[m], projected[m], step.spans[m].start
        if candidate.evidence == DENSE and not _is_abrupt(
            values, model, candidate, start, settings.alpha * Shares.of(settings).dense
        ):
            continue
        before, after = step.stretches[m]
        values, start = values[before.start - start : after.stop - start], before.start
        first, last = _search_range(candidate)
        first, last = max(first, halfway[m] + 1), min(last, halfway[m + 1])
        k, low, high = _place(values, model, candidate, start, first, last)
        interval = max(min(low, k), 1), min(max(high, k), settings.n - 1)
        changes.append(Change(m, k, interval, step.cutoff))
    return changes


def _search_range(candidate: Candidate) -> tuple[int, int]:
    if candidate.interval is not None:
        return candidate.plausible
    return (
        candidate.location - candidate.bandwidth + 1,
        candidate.location + candidate.bandwidth - 1,
    )


def _is_abrupt(
    values: np.ndarray, model: NoiseModel, candidate: Candidate, start: int, alpha: float
) -> bool:
    """Sums of squares also rise when a common factor wanders. Its projection then has no step."""
    if np.count_nonzero(~np.isnan(values)) < FEWEST_READINGS:
        return False
    terms = model.terms._replace(price=price_of_step(values.size, alpha))
    steps = replace(model, terms=terms, borders=np.zeros(values.size, bool)).fit(values[None]).steps
    near = np.abs(steps.location + start - candidate.location) < candidate.bandwidth / 2
    return bool(np.any(near & (steps.size > 0)))


def _place(
    values: np.ndarray, model: NoiseModel, candidate: Candidate, start: int, first: int, last: int
) -> tuple[int, int, int]:
    unrefined = candidate.location, *(candidate.interval or _search_range(candidate))
    if np.count_nonzero(~np.isnan(values)) < FEWEST_READINGS:
        return unrefined
    readings = take_readings(values[None], np.zeros(values.size, bool))
    found = place_step(
        readings,
        model.spectra,
        model.terms,
        candidate.location - start,
        first - start,
        last - start,
    )
    if not len(found):
        return unrefined
    steps = Steps.of(found)
    k, low, high = (int(each[0]) for each in (steps.location, steps.lower, steps.upper))
    if model.terms.kind == STEP:
        robust = place_in_heavy_tails(values, k, first - start, last - start, model.terms.drop)
        k, low, high = robust or (k, low, high)
    k, low, high = k + start, low + start, high + start
    if candidate.interval is not None:  # Its best placed series rules out the rest.
        low, high = max(low, candidate.plausible[0]), min(high, candidate.plausible[1])
    return min(max(k, first), last), low, high
