"""Each series' own steps: searched for, checked against its tails, and described."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner, inner_allocating, jit
from upra_dask.compiled.kalman import (
    BORDER,
    INNOVATION,
    PRECISION,
    STEP,
    TRACE,
)
from upra_dask.compiled.readings import MANY_MOVES, Readings, find_edges
from upra_dask.compiled.search import search
from upra_dask.compiled.steps import (
    NO,
    RECENT,
    SHORTEST,
    Noise,
    Series,
    alternate,
    count_steps,
    evidence_of,
    list_edges,
    noise_variance,
    profile,
    refit,
    wanders,
)
from upra_dask.compiled.tail_check import check_tails, fit_tails
from upra_dask.compiled.tails import Tails
from upra_dask.compiled.wavelets import Energies, Spectra

ROW, LOCATION, LOWER, UPPER, EARLIEST, LATEST, LEVEL, SIZE, EVIDENCE, COLUMNS = range(10)
"""The columns of the table of steps."""


class Terms(NamedTuple):
    """Of the search."""

    kind: int
    price: float
    """The evidence, as twice the log likelihood ratio, that a step needs."""
    drop: float
    """The fall in evidence at the ends of a confidence interval."""
    n_series: float = 1.0
    """How many are searched in all."""
    discounts: np.ndarray = np.zeros(0)
    """By location, if any: the evidence that the prior over locations adds to a step."""


@inner_allocating
def open_series(
    readings: Readings, j: int, borders: np.ndarray, spectra: Spectra, terms: Terms
) -> tuple[Series, np.ndarray]:
    m, octaves = readings.counts[j], len(spectra.precisions)
    times, edges = readings.times[j, :m], np.empty(m + 1, np.int64)
    edges = edges[: find_edges(times, borders, edges) + 1]
    shocks, elapsed, discounts = np.zeros(m, np.int8), np.ones(m), np.zeros(m)
    for k in edges[1:-1]:
        shocks[k] = BORDER
    for t in range(1, m):
        elapsed[t] = (times[t] - times[t - 1]) / readings.spacings[j]
    for t in range(1, m if terms.discounts.size else 0):
        discounts[t] = terms.discounts[(times[t - 1] + times[t] + 2) // 2]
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
        discounts,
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
        out[EVIDENCE] = min(evidence[k], evidence_of(gain, variance, degrees) + series.discounts[k])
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
            first = max(first, k - RECENT) if wanders(spectra, noise.spectrum) else first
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
            if not check_tails(
                series, shocks, empty, spectra, noise, tails, terms.n_series, evidence
            ):
                break
            noise = alternate(series, shocks, spectra, noise.spectrum, NO)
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
        laws = fit_tails(series, shocks, spectra, Noise(chosen[j], 1.0, slopes[j], 0.0), tails)[0]
        for law in range(tails.costs.size):
            deviances[i, law] = laws[0, law]
    return deviances
