"""The search for one series' own steps, together with its spectrum.

A step has the spectrum of a random walk, so neither can be fitted without the other. The search
starts from the spectrum that fits best with no step, and again from a steady one. It keeps the fit
of least deviance, at a price for each step. A bend has the spectrum of a smooth curve, so a
search for bends also starts from a walk.
"""

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.jit import inner
from upra_dask.compiled.kalman import PRECISION, STEP, run_filter
from upra_dask.compiled.rows import copy
from upra_dask.compiled.series import Series
from upra_dask.compiled.steps import (
    NO,
    TRIAL,
    YES,
    Noise,
    alternate,
    best_in_piece,
    count_steps,
    list_edges,
    noise_variance,
    refit,
    seed,
    settle,
    wanders,
)
from upra_dask.compiled.wavelets import fit_slope
from upra_dask.compiled.whittle import Spectra

# The prior cost of a wander's kind and size: one more can be told apart for each so many readings,
# up to eight.
_READINGS_PER_SHAPE, _MOST_SHAPES = 75, 8
_COST_OF_WHITE = 6.0  # At least that of no short memory. Any more is the price of a coefficient.
_FROM_NULL, _FROM_STEADY, _FROM_WALK, _FROM_CLEAR = range(4)
_CLEAR = 3.0  # A step with this many times its price is none that a wander could stand in for.


@inner
def exact_deviance(series: Series, spectra: Spectra, noise: Noise) -> float:
    """−2·ln(likelihood × prior) of the last refit's residuals, with any more wander that they want.

    Whittle's likelihood is good enough to choose a spectrum, but Haar wavelets leak, so it would
    favour steps over wander.
    """
    m, parameters = series.values.size, series.parameters
    values = series.gains[:m]
    copy(spectra.parameters[noise.spectrum], parameters)
    for t in range(m):
        values[t] = series.residuals[t] - noise.slope * series.times[t]
    shape = 2 * np.log(min(max(m / _READINGS_PER_SHAPE, 1.0), _MOST_SHAPES))
    cost, with_wander = spectra.costs[noise.spectrum], spectra.cost_of_wander + shape
    with_wander += spectra.slope_costs[noise.spectrum]
    if wanders(spectra, noise.spectrum):
        cost = min(cost, with_wander)
    else:
        with_wander += max(cost - spectra.slope_costs[noise.spectrum] - _COST_OF_WHITE, 0)
    # A walk that would match the rest of the noise in windows of a quarter of the series.
    octave = max(int(np.log2(m)) - 2, 0)
    walk, best, last = 3 / spectra.precisions[octave, noise.spectrum] / 4.0**octave, np.inf, np.inf
    for rung in range(octave + 2 if with_wander < np.inf else 1):
        slope_variance = parameters[kalman.SMOOTH] * m / 7
        squares = run_filter(
            values,
            series.elapsed,
            series.stepless,
            parameters,
            slope_variance,
            np.nan,
            series.trace,
        )
        deviance, product = (m - 1) * np.log(squares + m * series.floor), 1.0
        for t in range(1, m):
            product *= series.trace[t, PRECISION]
            if t % 16 == 0 or t == m - 1:
                deviance, product = deviance - np.log(product), 1.0
        best = min(best, deviance + (with_wander if rung else cost))
        if deviance > last + (rung < 3):  # The faintest walks may change next to nothing.
            break
        last = deviance
        parameters[kalman.WALK] = spectra.parameters[noise.spectrum, kalman.WALK] + walk * 4.0**rung
    return best


@inner
def _propose(
    series: Series, shocks: np.ndarray, spectra: Spectra, null: Noise, share: float
) -> None:
    """The steps that stand out from the noise as it looks with none, or else the best one."""
    seed(series, shocks, spectra, null)
    settle(series, shocks, spectra, null, series.price, YES)
    if count_steps(series, shocks):
        return
    if spectra.n_pooled == 1 and null.spectrum == 0:  # Only its scale can have absorbed a step.
        share = max(share, 1 - 2 * series.price / shocks.size)
    variance, _ = noise_variance(series, shocks, spectra, null)
    edges, k = series.edges[: list_edges(series.edges, shocks)], 0
    for p in range(edges.size - 1):
        place = best_in_piece(series.gains, edges, p, p + 1)
        k = place if series.gains[place] > series.gains[k] else k
    if series.gains[k] > share * (series.price - series.discounts[k]) * variance:
        shocks[k] = series.kind


@inner
def _propose_steady(
    series: Series, shocks: np.ndarray, spectra: Spectra, null: Noise, steady: int
) -> bool:
    """The steps that a steady noise would need. Says whether they are worth pursuing."""
    # Readings are in units of their mean absolute difference, whose square is 4σ²/π.
    noise = Noise(steady, max(np.pi / 4, series.floor), 0.0, 0.0)
    seed(series, shocks, spectra, noise)
    if series.kind == STEP:  # A wander seeds many steps that explain little.
        gain = null.deviance - refit(series, shocks, spectra, steady).deviance
        if gain <= TRIAL / 2 * series.price * count_steps(series, shocks):
            return False
    settle(series, shocks, spectra, noise, series.price, YES)
    return True


@inner
def search(series: Series, spectra: Spectra, null: Noise, steady: int) -> tuple[Noise, float]:
    """Mark the steps. Returns the noise, and by how much the fit beats that with no step."""
    empty, shocks, trial = series.stepless, series.shocks, series.trial
    best, least, null_deviance = null, np.inf, np.inf
    octave = max(len(spectra.log_variances) - 3, 0)
    slowness = spectra.log_variances[octave]
    for start in range(4):
        spectrum = (null.spectrum, steady, spectra.walk, best.spectrum)[start]
        copy(shocks if start == _FROM_CLEAR else empty, trial)
        if start == _FROM_NULL:
            _propose(series, trial, spectra, null, TRIAL if steady < 0 else TRIAL / 2)
        elif start == _FROM_STEADY and (
            steady < 0
            or steady == best.spectrum
            or not _propose_steady(series, trial, spectra, null, steady)
        ):
            continue
        elif start == _FROM_WALK:
            if series.kind == STEP or slowness[null.spectrum] < slowness[spectrum] - 1:
                continue
            _propose(series, trial, spectra, Noise(spectrum, series.floor, 0.0, 0.0), TRIAL)
        elif start == _FROM_CLEAR:  # A clear step must not carry doubtful ones with it.
            if count_steps(series, trial) < 2:
                continue
            settle(series, trial, spectra, best, _CLEAR * series.price, NO)
            if count_steps(series, trial) == count_steps(series, shocks):
                continue
        if not count_steps(series, trial):
            continue
        noise = alternate(series, trial, spectra, spectrum, start != _FROM_CLEAR)
        if not count_steps(series, trial):
            continue
        deviance = exact_deviance(series, spectra, noise)
        for t in range(shocks.size):
            deviance += (series.price - series.discounts[t]) * (trial[t] != empty[t])
        # With no step, the noise may be as it looked at first, or this fit's with more wander.
        copy(series.values, series.residuals)
        if null_deviance == np.inf:
            null_deviance = exact_deviance(series, spectra, null)
        if noise.spectrum != null.spectrum:
            slope = (
                fit_slope(series.values, series.times, series.borders)
                * spectra.sloped[noise.spectrum]
            )
            rival = Noise(noise.spectrum, noise.variance, slope, 0.0)
            null_deviance = min(null_deviance, exact_deviance(series, spectra, rival))
        # Bends make a walk look stationary, as Zivot and Andrews found. The restricted likelihood
        # allows for that: each term that two fits share costs the log of its precision.
        shared = 1 + min(count_steps(series, trial), count_steps(series, shocks))
        slower = slowness[noise.spectrum] - slowness[best.spectrum]
        if deviance - (series.kind != STEP) * shared * slower < least:
            best, least = noise, deviance
            copy(trial, shocks)
    if least >= null_deviance:
        copy(empty, shocks)
    return best, null_deviance - least
