"""Steps whose places are roughly known already: refining one, and measuring several."""

import numpy as np

from upra_dask.compiled.jit import inner, jit
from upra_dask.compiled.own_steps import COLUMNS, describe
from upra_dask.compiled.readings import FEWEST_READINGS, Readings
from upra_dask.compiled.references import by_reference
from upra_dask.compiled.series import Room, Terms, open_series
from upra_dask.compiled.steps import (
    SHORTEST,
    START,
    best_between,
    list_edges,
    profile,
    refit,
    score,
)
from upra_dask.compiled.whittle import Spectra


@inner
def reading_at(times: np.ndarray, location: int) -> int:
    """How many readings come before a location."""
    low, high = 0, times.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < location else (low, middle)
    return low


def place_step(
    readings: Readings, spectra: Spectra, terms: Terms, start: int, first: int, last: int
) -> np.ndarray:
    """The one step of the first row, moved from ``start`` to its best place in first…last.

    Returns a table of steps, which is empty if the range has too few readings about it.
    """
    n, times = readings.values.shape[1], readings.times[0, : readings.counts[0]]
    k, low, high = np.searchsorted(times, [start, first, last])
    low, high = max(low, SHORTEST), min(high, times.size - SHORTEST)
    table = np.zeros((int(low <= high), COLUMNS))
    if table.size:
        room = np.zeros(n, bool), Room.of(readings, spectra), np.full(n, np.inf)
        _move_step(readings, spectra, terms, min(max(k, low), high), low, high, *room, table)
    return table


@jit
def _move_step(
    readings: Readings,
    spectra: Spectra,
    terms: Terms,
    k: int,
    low: int,
    high: int,
    borders: np.ndarray,
    room: Room,
    evidence: np.ndarray,
    table: np.ndarray,
) -> None:
    readings, spectra, room = by_reference(readings), by_reference(spectra), by_reference(room)
    series = by_reference(open_series(readings, START, borders, terms, room))
    shocks = series.shocks
    shocks[k] = terms.kind
    noise = refit(series, shocks, spectra, START)
    for _ in range(2):
        edges = series.edges[: list_edges(series.edges, shocks)]
        profile(series, shocks, spectra, noise.spectrum, edges, START + 1)
        shocks[k], k = 0, best_between(series.gains, low, high)
        shocks[k] = terms.kind
        noise = refit(series, shocks, spectra, noise.spectrum)
    describe(series, spectra, noise, terms, evidence, table)


def measure_steps(
    readings: Readings,
    borders: np.ndarray,
    spectra: Spectra,
    terms: Terms,
    chosen: np.ndarray,
    locations: np.ndarray,
) -> np.ndarray:
    """Each row's gain and size for a step at each of its locations, given those at the others."""
    out = np.full((2, locations.shape[1], len(locations)), np.nan)
    room = Room.of(readings, spectra)
    _measure_rows(readings, borders, spectra, terms, chosen, locations, room, out)
    return out


@jit
def _measure_rows(
    readings: Readings,
    borders: np.ndarray,
    spectra: Spectra,
    terms: Terms,
    chosen: np.ndarray,
    locations: np.ndarray,
    room: Room,
    out: np.ndarray,
) -> None:
    readings, spectra, room = by_reference(readings), by_reference(spectra), by_reference(room)
    for j in range(len(locations)):
        if readings.counts[j] < FEWEST_READINGS:
            continue
        series = by_reference(open_series(readings, j, borders, terms, room))
        shocks = series.shocks
        for location in locations[j]:
            k = reading_at(series.times, location)
            if 0 < k < shocks.size and not shocks[k]:
                shocks[k] = terms.kind
        edges, i = series.edges[: list_edges(series.edges, shocks)], 1
        for m, location in enumerate(locations[j]):
            k = reading_at(series.times, location)
            if 0 < k < shocks.size and shocks[k] == terms.kind:
                while edges[i] < k:
                    i += 1
                profile(series, shocks, spectra, chosen[j], edges, i)
                out[0, m, j], out[1, m, j] = series.gains[k], series.sizes[k]


def raise_profiles(
    readings: Readings,
    borders: np.ndarray,
    spectra: Spectra,
    terms: Terms,
    chosen: np.ndarray,
    variances: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Raise the peaks to each row's squared score for a single step at each time."""
    room = Room.of(readings, spectra)
    _score_rows(readings, borders, spectra, terms, chosen, variances, room, peaks)


@jit
def _score_rows(
    readings: Readings,
    borders: np.ndarray,
    spectra: Spectra,
    terms: Terms,
    chosen: np.ndarray,
    variances: np.ndarray,
    room: Room,
    peaks: np.ndarray,
) -> None:
    readings, spectra, room = by_reference(readings), by_reference(spectra), by_reference(room)
    for j in range(chosen.size):
        if readings.counts[j] >= FEWEST_READINGS:
            series = by_reference(open_series(readings, j, borders, terms, room))
            score(series, series.shocks, spectra, chosen[j], START, series.shocks.size)
            for i in range(1, series.shocks.size):
                t = series.times[i]
                peaks[t] = max(peaks[t], series.gains[i] / variances[j])
