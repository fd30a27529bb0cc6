"""Each series' own steps: searched for, checked against its tails, and described."""

import numpy as np

from upra_dask.compiled.jit import inner, jit
from upra_dask.compiled.kalman import BORDER, INNOVATION, PRECISION, STEP
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.references import by_reference
from upra_dask.compiled.rows import copy
from upra_dask.compiled.search import search
from upra_dask.compiled.series import Room, Series, Terms, open_series
from upra_dask.compiled.steps import (
    NO,
    RECENT,
    SHORTEST,
    Noise,
    alternate,
    count_steps,
    evidence_of,
    list_edges,
    noise_variance,
    profile,
    refit,
    wanders,
)
from upra_dask.compiled.tail_check import TailRoom, check_tails, fit_tails
from upra_dask.compiled.tails import Tails
from upra_dask.compiled.whittle import Spectra

ROW, LOCATION, LOWER, UPPER, EARLIEST, LATEST, LEVEL, SIZE, EVIDENCE, COLUMNS = range(10)
"""The columns of the table of steps."""


@inner
def _reach(gains: np.ndarray, k: int, end: int, least: float, limit: float) -> int:
    """The furthest place from k towards an edge with this much gain, before any under a limit."""
    furthest, direction = k, 1 if end > k else -1
    for place in range(k + direction, end, direction):
        if gains[place] < limit:
            break
        furthest = place if gains[place] >= least else furthest
    return furthest


@inner
def describe(
    series: Series,
    spectra: Spectra,
    noise: Noise,
    terms: Terms,
    evidence: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill a row of the table for each step, in the readings' units. Spoils the residuals."""
    shocks, times, sizes, errors = series.shocks, series.times, series.residuals, series.sums
    variance, degrees = noise_variance(series, shocks, spectra, noise)
    copy(series.sizes[: shocks.size], sizes)
    edges = series.edges[: list_edges(series.edges, shocks)]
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
    n = readings.values.shape[1]
    model, noises = (borders, spectra, tails, terms), (steady, chosen, variances, slopes)
    room = Room.of(readings, spectra), TailRoom.of(n, tails), np.empty(n)
    table, used = np.empty((4 * suspects.size + n // 16, COLUMNS)), 0
    while True:
        done, used = _search_rows(readings, suspects, *model, *noises, *room, table, used)
        if not (suspects := suspects[done:]).size:
            return table[:used]
        table = np.vstack([table, table])


@jit
def _search_rows(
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
    room: Room,
    tail_room: TailRoom,
    evidence: np.ndarray,
    table: np.ndarray,
    used: int,
) -> tuple[int, int]:
    """Go on until the table is full. Returns the suspects done, and the table's rows in use."""
    readings, spectra, tails = by_reference(readings), by_reference(spectra), by_reference(tails)
    room, tail_room = by_reference(room), by_reference(tail_room)
    for done, j in enumerate(suspects):
        series = by_reference(open_series(readings, j, borders, terms, room))
        shocks = series.shocks
        null = refit(series, shocks, spectra, chosen[j])
        noise, margin = search(series, spectra, null, steady[j])
        while count_steps(series, shocks):
            if not check_tails(series, spectra, noise, tails, terms.n_series, tail_room, evidence):
                break
            noise = alternate(series, shocks, spectra, noise.spectrum, NO)
        count = count_steps(series, shocks)
        if not count:
            continue
        if used + count > len(table):
            return done, used
        describe(series, spectra, noise, terms, evidence, table[used:])
        for out in table[used : used + count]:
            out[ROW], out[EVIDENCE] = j, min(out[EVIDENCE], terms.price + margin)
            out[SIZE] *= readings.units[j]
            out[LEVEL] = out[LEVEL] * readings.units[j] + readings.centres[j] * (terms.kind == STEP)
        used += count
        chosen[j], variances[j], slopes[j] = noise.spectrum, noise.variance, noise.slope
    return suspects.size, used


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
    room = Room.of(readings, spectra), TailRoom.of(readings.values.shape[1], tails)
    deviances = np.empty((rows.size, tails.costs.size))
    _weigh_rows(readings, cuts, spectra, tails, terms, chosen, slopes, rows, *room, deviances)
    return deviances


@jit
def _weigh_rows(
    readings: Readings,
    cuts: np.ndarray,
    spectra: Spectra,
    tails: Tails,
    terms: Terms,
    chosen: np.ndarray,
    slopes: np.ndarray,
    rows: np.ndarray,
    room: Room,
    tail_room: TailRoom,
    deviances: np.ndarray,
) -> None:
    readings, spectra, tails = by_reference(readings), by_reference(spectra), by_reference(tails)
    room, tail_room = by_reference(room), by_reference(tail_room)
    for i, j in enumerate(rows):
        series = by_reference(open_series(readings, j, cuts[j], terms, room))
        copy(series.values, series.residuals)
        fit_tails(series, spectra, Noise(chosen[j], 1.0, slopes[j], 0.0), tails, tail_room)
        copy(tail_room.laws[0], deviances[i])
