"""Steps whose places are roughly known already: refining one, and measuring several."""

import numpy as np

from upra_dask.compiled.jit import inner, jit
from upra_dask.compiled.own_steps import COLUMNS, Terms, describe, open_series
from upra_dask.compiled.readings import FEWEST_READINGS, Readings
from upra_dask.compiled.steps import (
    SHORTEST,
    START,
    best_between,
    list_edges,
    profile,
    refit,
    score,
)
from upra_dask.compiled.wavelets import Spectra


@inner
def reading_at(times: np.ndarray, location: int) -> int:
    """How many readings come before a location."""
    low, high = 0, times.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] < location else (low, middle)
    return low


@jit
def place_step(
    readings: Readings, spectra: Spectra, terms: Terms, start: int, first: int, last: int
) -> np.ndarray:
    """The one step of the first row, moved from ``start`` to its best place in first…last.

    Returns a table of steps, which is empty if the range has too few readings about it.
    """
    borders = np.zeros(readings.values.shape[1], np.bool_)
    series, shocks = open_series(readings, START, borders, spectra, terms)
    m, times = shocks.size, series.times
    low, high = max(reading_at(times, first), SHORTEST), min(reading_at(times, last), m - SHORTEST)
    if low > high:
        return np.empty((0, COLUMNS))
    k = min(max(reading_at(times, start), low), high)
    shocks[k] = terms.kind
    noise = refit(series, shocks, spectra, START)
    for _ in range(2):
        edges = series.edges[: list_edges(series.edges, shocks)]
        profile(series, shocks, spectra, noise.spectrum, edges, START + 1)
        shocks[k], k = 0, best_between(series.gains, low, high)
        shocks[k] = terms.kind
        noise = refit(series, shocks, spectra, noise.spectrum)
    table = np.zeros((1, COLUMNS))
    describe(series, shocks, spectra, noise, terms, np.full(m, np.inf), table)
    return table


@jit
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
    for j in range(len(locations)):
        if readings.counts[j] < FEWEST_READINGS:
            continue
        series, shocks = open_series(readings, j, borders, spectra, terms)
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
    return out


@jit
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
    for j in range(chosen.size):
        if readings.counts[j] >= FEWEST_READINGS:
            series, shocks = open_series(readings, j, borders, spectra, terms)
            score(series, shocks, spectra, chosen[j], START, shocks.size)
            for i in range(1, shocks.size):
                t = series.times[i]
                peaks[t] = max(peaks[t], series.gains[i] / variances[j])
