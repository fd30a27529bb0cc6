"""The check that heavy tails, or a spell of high spread, do not explain a step as well."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner
from upra_dask.compiled.kalman import (
    BORDER,
    DIFFUSE_SLOPE,
    INNOVATION,
    PRECISION,
    SMOOTH,
    STEP,
    WALK,
    run_filter,
)
from upra_dask.compiled.rows import copy
from upra_dask.compiled.series import Series
from upra_dask.compiled.steps import RECENT, START, Noise, add_step, list_edges, refit
from upra_dask.compiled.tails import (
    Gauge,
    Tails,
    evaluate,
    fit_laws,
    gauge_innovations,
    remove_memory,
    typical_size,
)
from upra_dask.compiled.whittle import Spectra

_LONGEST_BURST = 3  # A burst of noise may have been fitted as this many steps.
_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.
# A walk whose moves have heavier tails than this t looks like steps, and is taken for them.
_HEAVIEST_WALK = 4.0
_FAR = 4096  # Readings on each side that are examined.
_AROUND = 25  # Readings on each side that show the local spread.


class TailRoom(NamedTuple):
    values: np.ndarray
    innovations: np.ndarray
    work: np.ndarray
    laws: np.ndarray
    """As `fit_laws` leaves them."""
    local: np.ndarray
    """Likewise near some steps, with them and without."""
    surpluses: np.ndarray
    lengths: np.ndarray
    """By step: the least surplus of evidence in a group that starts there, and its length."""

    @classmethod
    def of(cls, n: int, tails: Tails) -> "TailRoom":
        examined, laws = min(n, 4 * _FAR), tails.costs.size
        return cls(
            values=np.empty(examined),
            innovations=np.empty(examined),
            work=np.empty((2, examined)),
            laws=np.empty((3, laws)),
            local=np.empty((2, 2, laws)),
            surpluses=np.empty(n + 1),
            lengths=np.empty(n + 1, np.int64),
        )


@inner
def _huber_level(y: np.ndarray) -> float:
    """The mean, reweighted towards the median, so that a stormy spell cannot move it."""
    level = 0.0
    for reweighted in range(6):
        total = weights = 0.0
        for value in y:
            weight = 1 / max(abs(value - level), 1.0) if reweighted else 1.0
            total += weight * value
            weights += weight
        level = total / weights
    return level


@inner
def _innovations(
    series: Series,
    values: np.ndarray,
    spectra: Spectra,
    noise: Noise,
    first: int,
    stop: int,
    room: TailRoom,
) -> None:
    """Write those after the first time, standardised, with no steps and with the spikes put back.

    A filter takes its first values on trust, so a burst there would pass for a step. So it is told
    the slope and, unless the level soon moves on anyway, a robust estimate of the level.
    """
    parameters, trace = spectra.parameters[noise.spectrum], series.trace
    y, shocks, bordered = room.values[: stop - first], series.stepless[first:stop], False
    for t in range(y.size):
        y[t] = values[first + t] - noise.slope * series.times[first + t]
    for k in series.borders:
        bordered |= first < k < stop
    tilt = parameters[SMOOTH] * series.values.size / 7 if series.kind == STEP else DIFFUSE_SLOPE
    level = np.nan
    if not (tilt or parameters[WALK] * RECENT > 0.25 or bordered):
        level = _huber_level(y[: 2 * RECENT] if parameters[WALK] else y)
    run_filter(y, series.elapsed[first:stop], shocks, parameters, tilt, level, trace)
    for t in range(1, y.size):
        innovation = trace[t, INNOVATION] + series.spikes[first + t]
        room.innovations[t - 1] = innovation * np.sqrt(trace[t, PRECISION])


@inner
def fit_tails(
    series: Series, spectra: Spectra, noise: Noise, tails: Tails, room: TailRoom
) -> Gauge:
    """Fit the room's laws to the residuals, and return what they share."""
    stop = min(series.values.size, room.values.size)
    _innovations(series, series.residuals, spectra, noise, START, stop, room)
    innovations = room.innovations[: stop - 1]
    gauge = gauge_innovations(innovations, series.floor)
    remove_memory(innovations, gauge)
    fit_laws(innovations, gauge, tails, room.work, room.laws)
    return gauge


@inner
def check_tails(
    series: Series,
    spectra: Spectra,
    noise: Noise,
    tails: Tails,
    n_series: float,
    room: TailRoom,
    evidence: np.ndarray,
) -> bool:
    """Lower each step's evidence to what the tails leave of it. Drop the worst; say if any went.

    Each step, and each few in a row, is compared with no step there, under the best law for each.
    """
    shocks, laws, local = series.shocks, room.laws, room.local
    refit(series, shocks, spectra, noise.spectrum)
    gauge = fit_tails(series, spectra, noise, tails, room)
    walks = series.kind == STEP and spectra.precisions[1, noise.spectrum] < 1 / _LIKE_A_WALK
    for law in range(tails.costs.size):
        # In a walk, a burst of large moves one way is how a step looks if it takes a few rows.
        excuses = tails.degrees[law] < _HEAVIEST_WALK or tails.weights[law] > 0
        laws[0, law] += np.inf if walks and excuses else tails.costs[law]
    edges = series.edges[: list_edges(series.edges, shocks)]
    values, surpluses, lengths = series.gains, room.surpluses[: edges.size], room.lengths
    surpluses[:] = evidence[: shocks.size] = np.inf
    for i in range(1, edges.size - 1):
        for length in range(1, min(_LONGEST_BURST + 1, edges.size - i)):
            if shocks[edges[i + length - 1]] == BORDER:
                break
            group, squares = edges[i : i + length], 0.0
            if group[-1] - group[0] > _FAR:
                break
            first, stop = (
                max(edges[i - 1], group[0] - _FAR),
                min(edges[i + length], group[-1] + _FAR),
            )
            spread, errors = 1.0, room.innovations[: stop - first - 1]
            for without in range(2):
                copy(series.residuals[first:stop], values[first:stop])
                for k in group[: length if without or walks else 0]:
                    add_step(series, values, k, series.sizes[k], stop)
                _innovations(series, values, spectra, noise, first, stop, room)
                remove_memory(errors, gauge)
                # In a walk a step is one innovation, and any lag in the sensor follows it as usual.
                for k in group[: length if walks and not without else 0]:
                    errors[k - first - 1] = 0
                if walks and not without:  # Its spread may still differ grossly between stretches.
                    around = errors[
                        max(group[0] - first - _AROUND, 0) : group[-1] - first + _AROUND
                    ]
                    spread = max(typical_size(around, gauge.unit) / gauge.unit / 2, 1.0)
                for t in range(errors.size):
                    errors[t] /= spread
                evaluate(errors, gauge, tails, laws[2], room.work, local[without])
                for error in errors:
                    squares += (2 * without - 1) * 2 / np.pi * (error / gauge.unit) ** 2
            if stop - first < edges[i + length] - edges[i - 1] and squares < 4 * series.price:
                continue  # Its evidence lies further off, in sums so long as to be normal.
            with_steps = without_steps = np.inf
            for law in range(tails.costs.size):
                with_steps = min(with_steps, laws[0, law])
                without_steps = min(
                    without_steps, laws[0, law] + local[1, 0, law] - local[0, 0, law]
                )
            # Far out in a heavy tail, the chance of so large a value well exceeds its density.
            # That is held against a jump only as far as many series make such jumps likely.
            ratio = without_steps - with_steps
            ratio -= 2 * np.log(min(max(squares / max(ratio, 1.0), 1.0), n_series))
            surplus = ratio - series.price * length
            for k in group:
                surplus += series.discounts[k]
            for k in group:
                evidence[k] = min(evidence[k], series.price + surplus)
            if surplus < surpluses[i]:
                surpluses[i], lengths[i] = surplus, length
    return _drop_worst(shocks, edges, surpluses, lengths)


@inner
def _drop_worst(
    shocks: np.ndarray, edges: np.ndarray, surpluses: np.ndarray, lengths: np.ndarray
) -> bool:
    """Only the worst group in each neighbourhood goes, since that changes the case for the rest."""
    dropped, i = False, 1
    while i < edges.size - 1:
        worst = surpluses[i] < 0
        for other in surpluses[max(i - _LONGEST_BURST, 0) : i + _LONGEST_BURST + 1]:
            worst &= surpluses[i] <= other
        if worst:
            for k in edges[i : i + lengths[i]]:
                shocks[k], dropped = 0, True
            i += _LONGEST_BURST
        i += 1
    return dropped
