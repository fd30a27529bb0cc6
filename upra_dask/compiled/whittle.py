"""The spectra that could explain a series' wavelet variances, and how likely each is.

Whittle's approximation takes the coefficients of disjoint windows as independent normals.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.intrinsics import minimum, store
from upra_dask.compiled.jit import inline, inner, jit, typed
from upra_dask.compiled.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    any_above,
    load,
    smallest,
    splat,
    split_exponent,
)
from upra_dask.compiled.wavelets import Energies

# Of the workspace, by spectrum. What is fixed depends on a series' degrees of freedom alone.
_DEVIANCE, _SCALE, _COST, _SLOPED, _FIXED, _ROWS = range(6)
# No spectrum of the family fits an octave more closely than this many values would measure it.
# Without a limit, a long series would spend its slow part on mending the finest octaves.
MOST_DEGREES = 1000.0
_NONE = typed(0)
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
def _log(x: Lanes) -> Lanes:
    """To single precision, by the series of artanh."""
    exponent, fraction = split_exponent(x)
    u = (fraction - splat(1)) / (fraction + splat(1))
    v = u * u
    series = splat(2) + v * (splat(2 / 3) + v * (splat(2 / 5) + v * splat(2 / 7)))
    return exponent * splat(np.log(2)) + u * series


@inline
def _weighted_sum(weights: np.ndarray, row: int, spectra: Spectra, first: int, half: int) -> Lanes:
    """Over the octaves, of a vector of precisions or of logs."""
    octaves, total = weights.shape[1], splat(1e-30)
    for b in range(octaves):
        at = 2 * (first * octaves + b * WIDTH) + half * WIDTH
        total += splat(weights[row, b]) * load(spectra.tiles, at)
    return total


@inner
def _deviances(
    weights: np.ndarray, total: float, spectra: Spectra, stop: int, known: int, work: np.ndarray
) -> None:
    """−2·ln(likelihood × prior), with the scale profiled out, and that scale, into the workspace.

    ``weights`` has each octave's degrees of freedom, and its share of the scale without a line
    and with one. So many of the fixed parts are ``known`` already.
    """
    length, zero = work.shape[1], splat(0)
    for first in range(0, stop, WIDTH):
        sloped, scale = load(work, _SLOPED * length + first), zero
        if any_above(splat(1), sloped):
            scale += (splat(1) - sloped) * _weighted_sum(weights, 1, spectra, first, 0)
        if any_above(sloped, zero):
            scale += sloped * _weighted_sum(weights, 2, spectra, first, 0)
        store(work, _SCALE * length + first, scale)
        if first >= known:
            logs = _weighted_sum(weights, 0, spectra, first, 1)
            store(work, _FIXED * length + first, load(work, _COST * length + first) + logs)
    for first in range(0, stop, WIDTH):
        logs = splat(total) * _log(load(work, _SCALE * length + first))
        store(work, first, load(work, _FIXED * length + first) + logs)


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
def _weigh(
    energies: Energies,
    spectra: Spectra,
    known: int,
    work: np.ndarray,
    weights: np.ndarray,
    inflations: np.ndarray,
) -> tuple[int, float, int]:
    """The likeliest spectrum, its scale, and how many fixed parts are now known.

    ``inflations`` gets the log's posterior mean.
    """
    stop, unit = spectra.n_pooled, energies.variances[0, 0]
    total = 1e-300
    for b in range(energies.degrees.size):
        total += _trusted(energies.degrees[b])
    for b in range(energies.degrees.size):  # In a unit near their own, to keep their digits.
        degrees = _trusted(energies.degrees[b])
        known, weights[0, b] = known if weights[0, b] == np.float32(degrees) else 0, degrees
        weights[1, b] = min(energies.variances[0, b] / unit * degrees / total, 1e30)
        weights[2, b] = min(energies.variances[-1, b] / unit * degrees / total, 1e30)
    _deviances(weights, total, spectra, stop, known, work)
    best = _least(work[_DEVIANCE, :stop])
    saturated = np.inf
    for variances in energies.variances:
        fit = 0.0
        for b in range(variances.size):
            fit += _trusted(energies.degrees[b]) * np.log(variances[b] / unit)
        saturated = min(saturated, fit)
    # No spectrum fits better than the energies themselves, so the others can often be skipped.
    if saturated + spectra.cost_of_others < best + _NEGLIGIBLE / 2:
        _deviances(weights, total, spectra, spectra.costs.size, known, work)
        stop = spectra.costs.size
        best = _least(work[_DEVIANCE, :stop])
    chosen, mass = np.int32(0), 0.0
    inflations[:] = 0
    deviances = work[_DEVIANCE, :stop]
    for s in range(stop):  # A maximum of integers vectorises.
        chosen = max(chosen, np.int32(s if deviances[s] == np.float32(best) else 0))
    for s in range(stop if inflations.size else 0):
        if work[_DEVIANCE, s] < best + _NEGLIGIBLE:
            weight = np.exp((best - work[_DEVIANCE, s]) / 2)
            mass += weight
            for b in range(inflations.size):
                inflations[b] += weight * spectra.log_inflations[s, b]
    for b in range(inflations.size):
        inflations[b] /= mass
    return int(chosen), work[_SCALE, chosen] * unit, max(known, stop)


def weigh_rows(
    energies: Energies, spectra: Spectra, inflations: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's likeliest spectrum, its scale, and if asked its mean log inflations."""
    (size, octaves), count = energies.degrees.shape, spectra.costs.size
    outputs = np.empty(size, np.int64), np.empty(size), np.empty((size, octaves * inflations))
    work = aligned_zeros(_ROWS * -(-count // WIDTH) * WIDTH).reshape(_ROWS, -1)
    work[_COST, :count], work[_SLOPED, :count] = spectra.costs, spectra.sloped
    _weigh_rows(energies, spectra, work, np.zeros((3, octaves), np.float32), *outputs)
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
    known = _NONE
    for j in range(chosen.size):
        own = Energies(energies.variances[j], energies.peaks[j], energies.degrees[j])
        chosen[j], scales[j], known = _weigh(own, spectra, known, work, weights, inflations[j])
