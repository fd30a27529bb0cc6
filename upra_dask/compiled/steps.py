"""Adding, moving and dropping one series' steps, and refitting its spectrum without them."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.jit import inner, typed
from upra_dask.compiled.kalman import (
    BORDER,
    DIFFUSE_SLOPE,
    STEP,
    run_filter,
    run_smoother,
)
from upra_dask.compiled.series import Series
from upra_dask.compiled.wavelets import measure
from upra_dask.compiled.whittle import Spectra, weigh

SHORTEST = 3
"""A level must last this many readings. Anything briefer is a spike."""
TRIAL = 0.6
"""A step is tried if it shows this share of its price, while it still counts as noise itself."""
RECENT = 8
"""Readings that give the level of a series that wanders."""
_MOST_SHORTFALL = 12.0  # Beyond this, noise alone would offer many trials in every long series.
_MOST_ROUNDS = 12
START, YES, NO = typed(0), typed(True), typed(False)


class Noise(NamedTuple):
    spectrum: int
    variance: float
    slope: float
    deviance: float


def trial_evidence(price: float) -> float:
    """What a wavelet coefficient must show for a step to be tried there."""
    return max(TRIAL * price, price - _MOST_SHORTFALL)


_trial_evidence = inner(trial_evidence)


@inner
def list_edges(edges: np.ndarray, shocks: np.ndarray) -> int:
    """Write 0, the steps and borders, and the end. Returns how many that is."""
    count = 1
    edges[0] = 0
    for t in range(1, shocks.size):
        if shocks[t]:
            edges[count] = t
            count += 1
    edges[count] = shocks.size
    return count + 1


@inner
def score(
    series: Series, shocks: np.ndarray, spectra: Spectra, spectrum: int, first: int, stop: int
) -> float:
    """Score a further step at each of these times. Returns the residual sum of squares."""
    noise, elapsed = spectra.parameters[spectrum], series.elapsed[first:stop]
    local, tilt = shocks[first:stop], DIFFUSE_SLOPE * spectra.sloped[spectrum]
    squares = run_filter(
        series.values[first:stop], elapsed, local, noise, tilt, np.nan, series.trace
    )
    gains, sizes = series.gains[first:stop], series.sizes[first:stop]
    if kalman.is_scalar(noise, tilt):
        kalman.run_scalar_smoother(elapsed, local, noise, series.trace, gains, sizes)
    else:
        run_smoother(elapsed, local, noise, series.kind, series.trace, gains, sizes)
    return squares


@inner
def add_step(series: Series, values: np.ndarray, k: int, size: float, stop: int) -> None:
    ramp = 1.0 if series.kind == STEP else 0.0
    for t in range(k, stop):
        values[t] += size * ramp
        if series.kind != STEP and t + 1 < stop:
            ramp += series.elapsed[t + 1]


@inner
def refit(series: Series, shocks: np.ndarray, spectra: Spectra, spectrum: int) -> Noise:
    """Take out the steps, at their sizes under one spectrum, and choose the spectrum anew."""
    if count_steps(series, shocks) or series.borders.size > 2:
        score(series, shocks, spectra, spectrum, START, shocks.size)
    level = slope = 0.0
    for t in range(shocks.size):
        level += slope * series.elapsed[t]
        if shocks[t] == STEP == series.kind:
            level += series.sizes[t]
        elif shocks[t] == series.kind:
            slope += series.sizes[t]
        series.residuals[t] = series.values[t] - level
    energies = series.energies
    slope = measure(
        series.residuals, series.times, series.borders, series.floor, series.sums, energies
    )
    spectrum, variance, deviance = weigh(
        energies, spectra, series.work, series.sums[: energies.degrees.size]
    )
    return Noise(spectrum, variance, slope * spectra.sloped[spectrum], deviance)


@inner
def best_between(gains: np.ndarray, first: int, last: int) -> int:
    """The best of these places for a step, or 0 if there are none."""
    best = first if first <= last else 0
    for k in range(first, last + 1):
        if gains[k] > gains[best]:
            best = k
    return best


@inner
def best_in_piece(gains: np.ndarray, edges: np.ndarray, first: int, last: int) -> int:
    return best_between(gains, edges[first] + SHORTEST, edges[last] - SHORTEST)


@inner
def profile(
    series: Series, shocks: np.ndarray, spectra: Spectra, spectrum: int, edges: np.ndarray, i: int
) -> int:
    """Score every place for the step at edges[i], given its neighbours. Returns the best."""
    k = edges[i]
    shocks[k] = 0
    score(
        series, shocks, spectra, spectrum, edges[max(i - 2, 0)], edges[min(i + 2, edges.size - 1)]
    )
    shocks[k] = series.kind
    return best_in_piece(series.gains, edges, i - 1, i + 1) or k


@inner
def noise_variance(
    series: Series, shocks: np.ndarray, spectra: Spectra, noise: Noise
) -> tuple[float, float]:
    """The larger of what the wavelets and the innovations show, and its degrees of freedom."""
    squares = score(series, shocks, spectra, noise.spectrum, START, shocks.size)
    degrees = max(shocks.size + 1.0 - list_edges(series.edges, shocks), 2.0)
    degrees -= spectra.sloped[noise.spectrum]
    return max(noise.variance, squares / degrees), degrees


@inner
def evidence_of(gain: float, variance: float, degrees: float) -> float:
    """Twice the log likelihood ratio, with the variance estimated."""
    return degrees * np.log(1 + gain / (variance * degrees))


@inner
def settle(
    series: Series, shocks: np.ndarray, spectra: Spectra, noise: Noise, price: float, may_add: bool
) -> None:
    """Add, move and drop steps under one spectrum."""
    evidence = series.sums
    for _ in range(4 * _MOST_ROUNDS):
        variance, degrees = noise_variance(series, shocks, spectra, noise)
        edges, changed = series.edges[: list_edges(series.edges, shocks)], False
        for p in range(edges.size - 1 if may_add else 0):
            k = best_in_piece(series.gains, edges, p, p + 1)
            # The variance still holds the step, so the gain that pays its price is smaller.
            share = 1 - np.exp((series.discounts[k] - price) / degrees)
            if k > 0 and series.gains[k] > 1.001 * variance * degrees * share:
                shocks[k], changed = series.kind, True
        if changed:
            variance, degrees = noise_variance(series, shocks, spectra, noise)
        may_add &= changed
        edges = series.edges[: list_edges(series.edges, shocks)]
        evidence[: edges.size] = np.inf
        for i in range(1, edges.size - 1):
            if shocks[edges[i]] != BORDER:
                k = profile(series, shocks, spectra, noise.spectrum, edges, i)
                evidence[i] = evidence_of(series.gains[k], variance, degrees) + series.discounts[k]
                shocks[edges[i]], edges[i] = 0, k
                shocks[k] = series.kind
        # Of two weak neighbours only the weaker goes, since that may make the other strong.
        for i in range(1, edges.size - 1):
            if evidence[i] < min(price, evidence[i - 1]) and evidence[i] <= evidence[i + 1]:
                shocks[edges[i]], changed, may_add = 0, True, False
        if not changed:
            break


@inner
def seed(series: Series, shocks: np.ndarray, spectra: Spectra, noise: Noise) -> None:
    """Propose a step wherever a wavelet coefficient is large, from fine scales to coarse.

    A brief excursion hardly shows to a search for one step at a time.
    """
    m, sums, gains = shocks.size, series.sums, series.gains
    sums[0] = 0
    for t in range(m):
        sums[t + 1] = sums[t] + series.values[t] - noise.slope * series.times[t]
    for b in range(series.energies.degrees.size if series.kind == STEP else 0):
        width, edges = 1 << b, series.edges[: list_edges(series.edges, shocks)]
        least = _trial_evidence(series.price) * 2 * width * noise.variance
        least /= spectra.precisions[b, noise.spectrum]
        margin = max(width, SHORTEST)
        for p in range(edges.size - 1):
            k, last = edges[p] + margin, edges[p + 1] - margin
            before, at, after, squares, large = (
                sums[k - width :],
                sums[k:],
                sums[k + width :],
                gains[k:],
                0,
            )
            for t in range(last + 1 - k):
                squares[t] = (after[t] - 2 * at[t] + before[t]) ** 2
                large += squares[t] > least
            while large and k <= last:
                if gains[k] > least:
                    t = k + 1
                    while t < min(k + margin, last + 1):
                        k = t if gains[t] > gains[k] else k
                        t += 1
                    shocks[k] = STEP
                    k += margin - 1
                k += 1


@inner
def count_steps(series: Series, shocks: np.ndarray) -> int:
    return list_edges(series.edges, shocks) - series.borders.size


@inner
def alternate(
    series: Series, shocks: np.ndarray, spectra: Spectra, spectrum: int, may_add: bool
) -> Noise:
    """Fit the spectrum and the steps in turn, until neither changes."""
    noise = refit(series, shocks, spectra, spectrum)
    for _ in range(_MOST_ROUNDS):
        spectrum, count = noise.spectrum, count_steps(series, shocks)
        if may_add:
            seed(series, shocks, spectra, noise)
        settle(series, shocks, spectra, noise, series.price, may_add)
        noise = refit(series, shocks, spectra, spectrum)
        if count_steps(series, shocks) == count or noise.spectrum == spectrum:
            break
    return noise


@inner
def wanders(spectra: Spectra, spectrum: int) -> bool:
    noise = spectra.parameters[spectrum]
    return noise[kalman.SLOW_VARIANCE] + noise[kalman.WALK] + noise[kalman.SMOOTH] > 0
