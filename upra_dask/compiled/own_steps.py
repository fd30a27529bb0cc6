"""Each series' own steps: searched for, checked against its tails, and described."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner, inner_allocating, jit
from upra_dask.compiled.kalman import (
    BORDER,
    DIFFUSE_SLOPE,
    INNOVATION,
    PRECISION,
    SMOOTH,
    STEP,
    TRACE,
    WALK,
    run_filter,
)
from upra_dask.compiled.readings import MANY_MOVES, Readings, find_edges
from upra_dask.compiled.search import search
from upra_dask.compiled.steps import (
    SHORTEST,
    Noise,
    Series,
    add_step,
    alternate,
    count_steps,
    evidence_of,
    list_edges,
    noise_variance,
    profile,
    refit,
    wanders,
)
from upra_dask.compiled.tails import Gauge, Tails, evaluate, fit_laws, gauge_innovations
from upra_dask.compiled.wavelets import Energies, Spectra

ROW, LOCATION, LOWER, UPPER, EARLIEST, LATEST, LEVEL, SIZE, EVIDENCE, COLUMNS = range(10)
"""The columns of the table of steps."""
_LONGEST_BURST = 3  # A burst of noise may have been fitted as this many steps.
_RECENT = 8  # Readings that give the level of a series that wanders.


class Terms(NamedTuple):
    """Of the search."""

    kind: int
    price: float
    """The evidence, as twice the log likelihood ratio, that a step needs."""
    drop: float
    """The fall in evidence at the ends of a confidence interval."""
    n_series: float = 1.0
    """How many are searched in all."""


@inner_allocating
def open_series(
    readings: Readings, j: int, borders: np.ndarray, spectra: Spectra, terms: Terms
) -> tuple[Series, np.ndarray]:
    m, octaves = readings.counts[j], len(spectra.precisions)
    times, edges = readings.times[j, :m], np.empty(m + 1, np.int64)
    edges = edges[: find_edges(times, borders, edges) + 1]
    shocks, elapsed = np.zeros(m, np.int8), np.ones(m)
    for k in edges[1:-1]:
        shocks[k] = BORDER
    for t in range(1, m):
        elapsed[t] = (times[t] - times[t - 1]) / readings.spacings[j]
    series = Series(
        readings.values[j, :m],
        readings.spikes[j, :m],
        times,
        elapsed,
        edges,
        readings.floors[j],
        1 / max(1 - readings.ties[j], 0.1) if m * (1 - readings.ties[j]) > MANY_MOVES else 1.0,
        terms.kind,
        terms.price,
        np.empty((m, TRACE)),
        np.empty(m),
        np.empty(m),
        np.empty(m),
        np.empty(m + 1 + octaves),
        np.empty(m + 1, np.int64),
        Energies(np.empty((2, octaves)), np.empty((2, octaves)), np.empty(octaves)),
        np.empty((2, spectra.costs.size)),
    )
    return series, shocks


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


@inner_allocating
def _innovations(
    series: Series,
    values: np.ndarray,
    shocks: np.ndarray,
    spectra: Spectra,
    noise: Noise,
    first: int,
    stop: int,
) -> np.ndarray:
    """Standardised, with the spikes put back.

    A filter takes its first values on trust, so a burst there would pass for a step. It is therefore
    told the slope and, unless the level soon moves on anyway, a robust estimate of the level.
    """
    parameters, trace, y = spectra.parameters[noise.spectrum], series.trace, np.empty(stop - first)
    for t in range(first, stop):
        y[t - first] = values[t] - noise.slope * series.times[t]
    tilt = parameters[SMOOTH] * shocks.size / 7 if series.kind == STEP else DIFFUSE_SLOPE
    level = np.nan
    if not (tilt or parameters[WALK] * _RECENT > 0.25 or shocks[first + 1 : stop].any()):
        level = _huber_level(y[: 2 * _RECENT] if parameters[WALK] else y)
    run_filter(y, series.elapsed[first:stop], shocks[first:stop], parameters, tilt, level, trace)
    out = np.empty(stop - first - 1)
    for t in range(1, stop - first):
        innovation = trace[t, INNOVATION] + series.spikes[first + t]
        out[t - 1] = innovation * np.sqrt(trace[t, PRECISION])
    return out


@inner_allocating
def _fit_tails(
    series: Series, borders: np.ndarray, spectra: Spectra, noise: Noise, tails: Tails
) -> tuple[np.ndarray, Gauge]:
    """Each law's deviance and scale for the residuals, and what the laws share."""
    innovations = _innovations(series, series.residuals, borders, spectra, noise, 0, borders.size)
    gauge = gauge_innovations(innovations, series.floor)
    return fit_laws(innovations, gauge, tails), gauge


@inner_allocating
def _check_tails(
    series: Series,
    shocks: np.ndarray,
    borders: np.ndarray,
    spectra: Spectra,
    noise: Noise,
    tails: Tails,
    n_series: float,
    evidence: np.ndarray,
) -> bool:
    """Drop steps that heavy tails or a spell of high spread explain as well. Say if any went.

    Each step, and each few in a row, is compared with no step there, under the best law for each.
    """
    refit(series, shocks, spectra, noise.spectrum)
    laws, gauge = _fit_tails(series, borders, spectra, noise, tails)
    edges = series.edges[: list_edges(series.edges, shocks)]
    values, local = series.gains, np.empty((2, 2, tails.costs.size))
    surpluses, lengths = np.full(edges.size, np.inf), np.zeros(edges.size, np.int64)
    evidence[:] = np.inf
    for i in range(1, edges.size - 1):
        for length in range(1, min(_LONGEST_BURST + 1, edges.size - i)):
            if shocks[edges[i + length - 1]] == BORDER:
                break
            first, stop = edges[i - 1], edges[i + length]
            for t in range(first, stop):
                values[t] = series.residuals[t]
            squares = 0.0
            for without in range(2):
                for k in edges[i : i + length * without]:
                    add_step(series, values, k, series.sizes[k], stop)
                errors = _innovations(series, values, borders, spectra, noise, first, stop)
                evaluate(errors, gauge, tails, laws[1], local[without])
                for error in errors:
                    squares += (2 * without - 1) * 2 / np.pi * (error / gauge.unit) ** 2
            with_steps = without_steps = np.inf
            for law in range(tails.costs.size):
                deviance = laws[0, law] + tails.costs[law]
                with_steps = min(with_steps, deviance)
                without_steps = min(without_steps, deviance + local[1, 0, law] - local[0, 0, law])
            # Far out in a heavy tail, the chance of so large a value well exceeds its density.
            # That is held against a jump only as far as many series make such jumps likely.
            ratio = without_steps - with_steps
            ratio -= 2 * np.log(min(max(squares / max(ratio, 1.0), 1.0), n_series))
            surplus = ratio - series.price * length
            for k in edges[i : i + length]:
                evidence[k] = min(evidence[k], series.price + surplus)
            if surplus < surpluses[i]:
                surpluses[i], lengths[i] = surplus, length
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


@inner
def _reach(gains: np.ndarray, k: int, end: int, least: float, limit: float) -> int:
    """The furthest place from k towards an edge with this much gain, before any under a limit."""
    furthest, direction = k, 1 if end > k else -1
    for place in range(k + direction, end, direction):
        if gains[place] < limit:
            break
        furthest = place if gains[place] >= least else furthest
    return furthest


@inner_allocating
def describe(
    series: Series,
    shocks: np.ndarray,
    spectra: Spectra,
    noise: Noise,
    terms: Terms,
    evidence: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill a row of the table for each step, in the readings' units."""
    variance, degrees = noise_variance(series, shocks, spectra, noise)
    sizes, edges, times = (
        series.sizes.copy(),
        series.edges[: list_edges(series.edges, shocks)],
        series.times,
    )
    errors = np.empty(shocks.size)
    for t in range(shocks.size):
        errors[t] = series.trace[t, INNOVATION] ** 2 * series.trace[t, PRECISION]
    row, slope = 0, noise.slope
    spacing = (times[1] - times[0]) / series.elapsed[1]
    for i in range(1, edges.size - 1):
        first, k, stop = edges[i - 1], edges[i], edges[i + 1]
        if shocks[k] == BORDER:
            continue
        out, row = table[row], row + 1
        profile(series, shocks, spectra, noise.spectrum, edges, i)
        gain = series.gains[k]
        out[EVIDENCE] = min(evidence[k], evidence_of(gain, variance, degrees))
        # Where the noise differs between the two sides, the larger sets the interval.
        spread = variance
        for side in (errors[first:k], errors[k:stop]):
            total = SHORTEST * variance
            for error in side:
                total += error
            spread = max(spread, total / (side.size + SHORTEST))
        spread *= series.stickiness
        # Past a place where little of the gain is left, a high gain is that of another step.
        limit = max(gain - max(terms.price, 2 * terms.drop) * spread, gain / 4)
        for column, least in ((LOWER, gain - terms.drop * spread), (EARLIEST, limit)):
            low = _reach(series.gains, k, first, least, min(least, limit))
            high = _reach(series.gains, k, stop, least, min(least, limit))
            out[column], out[column + 1] = times[low - 1] + 1, times[high]
        if series.kind == STEP:
            out[LOCATION], out[SIZE] = (times[k - 1] + times[k] + 2) // 2, sizes[k]
            first = max(first, k - _RECENT) if wanders(spectra, noise.spectrum) else first
            level = 0.0
            for t in range(first, k):
                level += series.values[t] + slope * (out[LOCATION] - times[t])
            out[LEVEL] = level / (k - first)
        else:
            out[LOCATION], out[SIZE], out[LEVEL] = times[k], sizes[k] / spacing, slope
            slope += out[SIZE]


@jit
def find_steps(
    readings: Readings,
    suspects: np.ndarray,
    borders: np.ndarray,
    spectra: Spectra,
    tails: Tails,
    terms: Terms,
    steady: np.ndarray,
    chosen: np.ndarray,
    variances: np.ndarray,
    slopes: np.ndarray,
) -> np.ndarray:
    """The table of the suspects' steps. The last three arguments, the noise, are updated.

    ``steady`` gives each row's second starting spectrum, or −1.
    """
    table, used = np.empty((64, COLUMNS)), 0
    for j in suspects:
        series, shocks = open_series(readings, j, borders, spectra, terms)
        empty, evidence = shocks.copy(), np.empty(shocks.size)
        null = refit(series, shocks, spectra, chosen[j])
        noise, margin = search(series, shocks, spectra, null, steady[j])
        while count_steps(series, shocks):
            if not _check_tails(
                series, shocks, empty, spectra, noise, tails, terms.n_series, evidence
            ):
                break
            noise = alternate(series, shocks, spectra, noise.spectrum, False)
        count = count_steps(series, shocks)
        if not count:
            continue
        if used + count > len(table):
            larger = np.empty((2 * (used + count), COLUMNS))
            for i in range(used):
                for column in range(COLUMNS):
                    larger[i, column] = table[i, column]
            table = larger
        describe(series, shocks, spectra, noise, terms, evidence, table[used:])
        for out in table[used : used + count]:
            out[ROW], out[EVIDENCE] = j, min(out[EVIDENCE], terms.price + margin)
            out[SIZE] *= readings.units[j]
            out[LEVEL] = out[LEVEL] * readings.units[j] + readings.centres[j] * (terms.kind == STEP)
        used += count
        chosen[j], variances[j], slopes[j] = noise.spectrum, noise.variance, noise.slope
    return table[:used]


@jit
def weigh_tails(
    readings: Readings,
    cuts: np.ndarray,
    spectra: Spectra,
    tails: Tails,
    terms: Terms,
    chosen: np.ndarray,
    slopes: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """The deviance of each law for each of these rows, starting afresh at its cuts."""
    deviances = np.empty((rows.size, tails.costs.size))
    for i, j in enumerate(rows):
        series, shocks = open_series(readings, j, cuts[j], spectra, terms)
        for t in range(shocks.size):
            series.residuals[t] = series.values[t]
        laws = _fit_tails(series, shocks, spectra, Noise(chosen[j], 1.0, slopes[j], 0.0), tails)[0]
        for law in range(tails.costs.size):
            deviances[i, law] = laws[0, law]
    return deviances
