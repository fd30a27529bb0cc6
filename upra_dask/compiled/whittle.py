"""The spectra that could explain a series' wavelet variances, and how likely each is.

Whittle's approximation takes the coefficients of disjoint windows as independent normals.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, inner, jit
from upra_dask.compiled.lanes import WIDTH, aligned_zeros, load, minimum, smallest, splat, store
from upra_dask.compiled.wavelets import Energies

_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)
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
    tiles: np.ndarray
    """Both of those, as `tile` lays them out."""
    log_inflations: np.ndarray
    """By spectrum and octave: of the factor by which the scan's variance is inflated."""
    costs: np.ndarray
    """−2·ln(prior)."""
    n_pooled: int
    cost_of_others: float
    """Of all the rest together."""


def tile(variances: np.ndarray) -> np.ndarray:
    """Precisions and logs as the loop reads them: by vector of spectra, and then by octave."""
    size, octaves = variances.shape
    padded = np.vstack([variances, np.ones((-size % WIDTH, octaves))])
    both = np.stack([1 / padded, np.log(padded)]).reshape(2, -1, WIDTH, octaves)
    tiles = aligned_zeros(both.size)
    tiles[:] = both.transpose(1, 3, 0, 2).ravel()
    return tiles


@inline
def _trusted(degrees: float) -> float:
    return degrees / (1 + degrees / MOST_DEGREES)


@inline
def _log(x: np.float32) -> np.float32:
    """To single precision, by the series of artanh. Unlike the library's, it vectorises."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    fraction = np.int32(bits - (exponent << 23)).view(np.float32)
    u = (fraction - np.float32(1)) / (fraction + np.float32(1))
    v = u * u
    series = np.float32(2) + v * (
        np.float32(2 / 3) + v * (np.float32(2 / 5) + v * np.float32(2 / 7))
    )
    return np.float32(exponent) * np.float32(np.log(2)) + u * series


@inner
def _deviances(
    weights: np.ndarray, total: float, spectra: Spectra, stop: int, work: np.ndarray
) -> None:
    """−2·ln(likelihood × prior), with the scale profiled out, into work[0]; the scale, work[1].

    ``weights`` has each octave's degrees of freedom, and its share of the scale without a line
    and with one.
    """
    octaves, length = weights.shape[1], work.shape[1]
    for first in range(0, stop, WIDTH):
        logs, flat, tilted = splat(0), splat(1e-30), splat(1e-30)
        for b in range(octaves):
            at = 2 * (first * octaves + b * WIDTH)
            precisions = load(spectra.tiles, at)
            logs += splat(weights[0, b]) * load(spectra.tiles, at + WIDTH)
            flat += splat(weights[1, b]) * precisions
            tilted += splat(weights[2, b]) * precisions
        store(work, first, logs)
        store(work, length + first, flat)
        store(work, 2 * length + first, tilted)
    deviances, scales, others = work[0], work[1], work[2]
    for s in range(stop):
        own, other = scales[s], others[s]
        scales[s] = scale = other if spectra.sloped[s] else own
        deviances[s] += np.float32(spectra.costs[s]) + np.float32(total) * _log(scale)


@inline
def _least(deviances: np.ndarray) -> float:
    whole, lows = deviances.size // WIDTH * WIDTH, splat(np.inf)
    for s in range(0, whole, WIDTH):
        lows = minimum(lows, load(deviances, s))
    least = smallest(lows)
    for s in range(whole, deviances.size):
        least = min(least, deviances[s])
    return least


@inner
def weigh(
    energies: Energies,
    spectra: Spectra,
    work: np.ndarray,
    weights: np.ndarray,
    inflations: np.ndarray,
) -> tuple[int, float]:
    """The likeliest spectrum, and its scale.

    ``inflations`` gets the log's posterior mean. ``work`` has three rows of whole vectors.
    """
    stop, unit = spectra.n_pooled, energies.variances[0, 0]
    total = 1e-300
    for b in range(energies.degrees.size):
        total += _trusted(energies.degrees[b])
    for b in range(energies.degrees.size):  # In a unit near their own, to keep their digits.
        weights[0, b] = degrees = _trusted(energies.degrees[b])
        weights[1, b] = min(energies.variances[0, b] / unit * degrees / total, 1e30)
        weights[2, b] = min(energies.variances[-1, b] / unit * degrees / total, 1e30)
    _deviances(weights, total, spectra, stop, work)
    best = _least(work[0, :stop])
    saturated = np.inf
    for variances in energies.variances:
        fit = 0.0
        for b in range(variances.size):
            fit += _trusted(energies.degrees[b]) * np.log(variances[b] / unit)
        saturated = min(saturated, fit)
    # No spectrum fits better than the energies themselves, so the others can often be skipped.
    if saturated + spectra.cost_of_others < best + _NEGLIGIBLE / 2:
        _deviances(weights, total, spectra, spectra.costs.size, work)
        stop = spectra.costs.size
        best = _least(work[0, :stop])
    chosen, mass = np.int32(0), 0.0
    inflations[:] = 0
    deviances = work[0, :stop]
    for s in range(stop):  # A maximum of integers vectorises.
        chosen = max(chosen, np.int32(s if deviances[s] == np.float32(best) else 0))
    for s in range(stop if inflations.size else 0):
        if work[0, s] < best + _NEGLIGIBLE:
            weight = np.exp((best - work[0, s]) / 2)
            mass += weight
            for b in range(inflations.size):
                inflations[b] += weight * spectra.log_inflations[s, b]
    for b in range(inflations.size):
        inflations[b] /= mass
    return int(chosen), work[1, chosen] * unit


def weigh_rows(
    energies: Energies, spectra: Spectra, inflations: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's likeliest spectrum, its scale, and if asked its mean log inflations."""
    size, octaves = energies.degrees.shape
    outputs = np.empty(size, np.int64), np.empty(size), np.empty((size, octaves * inflations))
    work = aligned_zeros(3 * spectra.tiles.size // (2 * len(spectra.precisions))).reshape(3, -1)
    _weigh_rows(energies, spectra, work, np.empty((3, octaves), np.float32), *outputs)
    return outputs


@jit
def _weigh_rows(
    energies: Energies,
    spectra: Spectra,
    work: np.ndarray,
    weights: np.ndarray,
    chosen: np.ndarray,
    scales: np.ndarray,
    inflations: np.ndarray,
) -> None:
    for j in range(chosen.size):
        own = Energies(energies.variances[j], energies.peaks[j], energies.degrees[j])
        chosen[j], scales[j] = weigh(own, spectra, work, weights, inflations[j])
