"""The spectra that could explain a series' wavelet variances, and how likely each is.

Whittle's approximation takes the coefficients of disjoint windows as independent normals.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, inner, jit, typed
from upra_dask.compiled.references import by_reference
from upra_dask.compiled.wavelets import Energies

_FIRST = typed(0)
# No spectrum of the family fits an octave more closely than this many values would measure it.
# Without a limit, a long series would spend its slow part on mending the finest octaves.
MOST_DEGREES = 1000.0
_NEGLIGIBLE = 12.0  # A deviance so far behind the best has a quarter of a percent of its weight.


class Spectra(NamedTuple):
    """The candidate noises, with a prior. Those that the pool favours come first."""

    parameters: np.ndarray
    """By spectrum, as the Kalman filter takes them."""
    sloped: np.ndarray
    precisions: np.ndarray
    """By octave and spectrum: one over the wavelet variance, which is 1 at the finest octave."""
    log_variances: np.ndarray
    log_inflations: np.ndarray
    """By spectrum and octave: of the factor by which the scan's variance is inflated."""
    costs: np.ndarray
    """−2·ln(prior)."""
    slope_costs: np.ndarray
    """The part of that which is the line's."""
    cost_of_wander: float
    """Of all the spectra that wander, together."""
    n_pooled: int
    cost_of_others: float
    """Of all the rest together."""
    walk: int
    """The spectrum that is most like a random walk."""


@inline
def _trusted(degrees: float) -> float:
    return degrees / (1 + degrees / MOST_DEGREES)


@inner
def _deviances(
    energies: Energies, spectra: Spectra, first: int, stop: int, best: float, work: np.ndarray
) -> float:
    """−2·ln(likelihood × prior), with the scale profiled out, into work[0]; the scale, work[1]."""
    deviances, scales = work[0, first:stop], work[1, first:stop]
    sloped, costs = spectra.sloped[first:stop], spectra.costs[first:stop]
    total = 1e-300
    for b in range(energies.degrees.size):
        total += _trusted(energies.degrees[b])
    for s in range(costs.size):
        deviances[s], scales[s] = costs[s], 1e-300
    for b in range(energies.degrees.size):
        degrees = _trusted(energies.degrees[b])
        flat, tilted = energies.variances[0, b], energies.variances[-1, b]
        precisions, logs = spectra.precisions[b, first:stop], spectra.log_variances[b, first:stop]
        for s in range(costs.size):
            scales[s] += degrees / total * (tilted if sloped[s] else flat) * precisions[s]
            deviances[s] += degrees * logs[s]
    anchor, log_anchor = 1.0, 0.0
    for s in range(costs.size):
        # ln x ≥ ln a + 1 − a/x rules out most spectra without taking a logarithm.
        if deviances[s] + total * (log_anchor + 1 - anchor / scales[s]) > best + _NEGLIGIBLE:
            deviances[s] = np.inf
        else:
            anchor, log_anchor = scales[s], np.log(scales[s])
            deviances[s] += total * log_anchor
            best = min(best, deviances[s])
    return best


@inner
def weigh(
    energies: Energies, spectra: Spectra, work: np.ndarray, inflations: np.ndarray
) -> tuple[int, float, float]:
    """The likeliest spectrum, its scale, and the marginal deviance over all of them.

    ``inflations`` gets the log's posterior mean. ``work`` has two rows of room for the spectra.
    """
    stop = spectra.n_pooled
    best = _deviances(energies, spectra, _FIRST, stop, np.inf, work)
    saturated = np.inf
    for variances in energies.variances:
        fit = 0.0
        for b in range(variances.size):
            fit += _trusted(energies.degrees[b]) * np.log(variances[b])
        saturated = min(saturated, fit)
    # No spectrum fits better than the energies themselves, so the others can often be skipped.
    if saturated + spectra.cost_of_others < best + _NEGLIGIBLE / 2:
        best = _deviances(energies, spectra, stop, spectra.costs.size, best, work)
        stop = spectra.costs.size
    chosen, mass = 0, 0.0
    inflations[:] = 0
    for s in range(stop):
        if work[0, s] < best + _NEGLIGIBLE:
            weight = np.exp((best - work[0, s]) / 2)
            chosen = s if work[0, s] == best else chosen
            mass += weight
            for b in range(inflations.size):
                inflations[b] += weight * spectra.log_inflations[s, b]
    for b in range(inflations.size):
        inflations[b] /= mass
    deviance = best - 2 * np.log(mass)
    # The limit on degrees forgives a spectrum's misfit. It must not discount what steps explain.
    variances = energies.variances[-1 if spectra.sloped[chosen] else 0]
    for b, degrees in enumerate(energies.degrees):
        deviance += (degrees - _trusted(degrees)) * np.log(variances[b])
    return chosen, work[1, chosen], deviance


def weigh_rows(energies: Energies, spectra: Spectra) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's likeliest spectrum, its scale, and its mean log inflations."""
    size, octaves = energies.degrees.shape
    outputs = np.empty(size, np.int64), np.empty(size), np.empty((size, octaves))
    _weigh_rows(energies, spectra, np.empty((2, spectra.costs.size)), *outputs)
    return outputs


@jit
def _weigh_rows(
    energies: Energies,
    spectra: Spectra,
    work: np.ndarray,
    chosen: np.ndarray,
    scales: np.ndarray,
    inflations: np.ndarray,
) -> None:
    prior = by_reference(spectra)
    for j in range(chosen.size):
        own = Energies(energies.variances[j], energies.peaks[j], energies.degrees[j])
        chosen[j], scales[j], _ = weigh(own, prior, work, inflations[j])
