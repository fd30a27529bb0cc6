"""The family of noises: an AR(1), with or without a slow part and a line.

The slow part is a long AR(1), a random walk, or a smooth curve (an integrated random walk). Its
size is given by its crossover, the window length at which it varies as much as the short memory.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.whittle import Spectra, tile

# Steps of atanh(φ). The long-run variance changes by twice as much: 10%, or 35% beside a slow part.
_FINE, _COARSE = 0.05, 0.15
_LOWEST, _HIGHEST = -1.2, 3.0
_LARGEST_SHORT = 1.5  # Of atanh(φ), for dependence="ar": about 0.9.
NOVEL = 16.0
"""A pool makes what it has never seen dearer than this, in −2·ln(prior)."""
_SETTLED, _GROWTH = 4, 1.75  # From octave 4 on, an AR(1) of 0.8 grows by just less than this.
_LINE_IN_A_WALK = 6.0  # The mean gain in deviance from detrending a random walk.
_LIKE_A_WALK = 2.75  # The ratio of the two finest octaves is 3 for a walk, and this at φ = 0.9.
_RUNG = 2.0  # Between the variances of successive slow parts.
_MOST_RUNGS = 40
_TIME_CONSTANT_RATIO = 3


class Family(NamedTuple):
    """Every spectrum for series of one length, and the prior that serves without a pool."""

    parameters: np.ndarray
    sloped: np.ndarray
    variances: np.ndarray
    """The wavelet variance, by spectrum and octave."""
    costs: np.ndarray
    """−2·ln(prior)."""
    slope_costs: np.ndarray
    """The Occam factor of the slope, which every prior pays."""
    occam_costs: np.ndarray
    """That of its other parameters: the cost of all the spectra that are much like it."""

    @property
    def wanders(self) -> np.ndarray:
        return wanders(self.variances)

    def take(self, chosen: np.ndarray) -> "Family":
        return Family(*(each[chosen] for each in self))

    def compile(self, n_pooled: int = 0) -> Spectra:
        """In the form that the loops want."""
        return Spectra(
            self.parameters,
            self.sloped,
            np.ascontiguousarray(1 / self.variances.T, np.float32),
            np.ascontiguousarray(np.log(self.variances.T), np.float32),
            tile(self.variances),
            np.log(inflations(self.variances)),
            self.costs + self.slope_costs,
            n_pooled,
            _joint_cost(self.costs[n_pooled:]),
        )


def _joint_cost(costs: np.ndarray) -> float:
    if not costs.size:
        return np.inf
    return float(costs.min() - 2 * np.log(np.exp((costs.min() - costs) / 2).sum()))


def wanders(variances: np.ndarray) -> np.ndarray:
    """Whether the wavelet variance still grows at long scales, as that of short memory does not."""
    longest = max(variances.shape[1] - 2, 0)
    shorter = max(min(_SETTLED, longest - 2), 0)
    return variances[:, longest] > _GROWTH * variances[:, shorter]


def like_walks(spectra: Spectra) -> np.ndarray:
    """Whether the noise lasts from row to row, so that a step in it is only one large move."""
    return spectra.precisions[:2].min(axis=0) < 1 / _LIKE_A_WALK


def slowness(spectra: Spectra) -> np.ndarray:
    """The log of the wavelet variance at long scales, over that at the finest. A line adds one."""
    return spectra.log_variances[-min(2, len(spectra.log_variances))] + spectra.sloped


def has_slow_part(parameters: np.ndarray) -> np.ndarray:
    return parameters[:, [kalman.SLOW_VARIANCE, kalman.WALK, kalman.SMOOTH]].sum(axis=1) > 0


def count_octaves(n: int) -> int:
    return max(n.bit_length() - 1, 1)


def autoregressive_variance(phi: np.ndarray | float, widths: np.ndarray) -> np.ndarray:
    """The Haar wavelet variance of an AR(1) of unit variance."""
    decay = 1 - phi**widths
    return (1 + phi) / (1 - phi) - phi * decay * (2 + decay) / (widths * (1 - phi) ** 2)


def walk_variance(widths: np.ndarray) -> np.ndarray:
    return (2 * widths**2 + 1) / 6


def smooth_variance(widths: np.ndarray, n: np.ndarray | int) -> np.ndarray:
    """About its line, an integrated walk's slope has variance n/15, which long windows average."""
    return widths**3 / 2 * n / 15 * np.maximum(1 - 2 * widths / n, 0.1) ** 2


def inflations(variances: np.ndarray) -> np.ndarray:
    """At each octave, the variance of two windows' contrast over the variance within them."""
    shares = 0.5 ** np.arange(1, variances.shape[1] + 1)
    within = np.cumsum(variances * shares, axis=1) / np.cumsum(shares)
    return variances / np.hstack([variances[:, :1], within[:, :-1]])


@lru_cache(maxsize=8)
def make_family(n: int, dependence: str, bends: bool) -> Family:
    """With ``bends``, every spectrum has a line."""
    widths = 2.0 ** np.arange(count_octaves(n))
    groups = [(_short_memory(np.zeros(1)), 1.0)]
    if dependence != "none":
        highest = _HIGHEST if dependence == "auto" else _LARGEST_SHORT
        groups.append((_short_memory(_grid(_FINE, _LOWEST, highest)), 1.0))
    if dependence == "auto":
        for part in _slow_parts(n):
            groups.append((_combine(part, np.zeros(1)), 0.25))
            # A long AR(1) can stand in for much of the short one.
            step = _COARSE * (1 + part[:, kalman.SLOW_VARIANCE].any())
            groups.append((_combine(part, _grid(step, _LOWEST / 2, _HIGHEST / 1.5)), 0.25))
    parameters = np.vstack([group for group, _ in groups])
    prior = np.concatenate([np.full(len(group), mass / len(group)) for group, mass in groups])

    short, a, slow, b, walk, smooth = np.hsplit(parameters, 6)
    variances = a * autoregressive_variance(short, widths) + walk * walk_variance(widths)
    variances += b * autoregressive_variance(slow, widths) + smooth * smooth_variance(widths, n)
    finest = variances[:, :1].copy()
    parameters[:, [kalman.SHORT_VARIANCE, kalman.SLOW_VARIANCE, kalman.WALK, kalman.SMOOTH]] /= (
        finest
    )
    variances /= finest

    flat = np.flatnonzero((smooth[:, 0] == 0) & (not bends))
    tilted = np.arange(len(prior) if bends or dependence == "auto" else 0)
    chosen, sloped = np.concatenate([flat, tilted]), np.arange(flat.size + tilted.size) >= flat.size
    # A line that rises by about the noise's size over the whole series, as a normal prior.
    # A line fitted to a wander also takes some of its longest octaves, which is no merit.
    least = np.where(wanders(variances[chosen]) & (not bends), _LINE_IN_A_WALK, 2)
    slope_costs = sloped * np.maximum(np.log(1 + n / 6 / variances[chosen, -1]), least)
    costs = -2 * np.log(prior[chosen] / prior[chosen].sum())
    # Half of Schwarz's penalty for each, since a wander's size is known only roughly.
    free = np.delete(parameters[chosen], kalman.SHORT_VARIANCE, axis=1) != 0
    flickers = (parameters[chosen][:, [kalman.SLOW_VARIANCE, kalman.WALK]] > 0).all(axis=1)
    occam_costs = (free.sum(axis=1) - 2 * flickers) * np.log(n) / 2  # Flicker has only a size.
    return Family(parameters[chosen], sloped, variances[chosen], costs, slope_costs, occam_costs)


def _grid(step: float, lowest: float, highest: float) -> np.ndarray:
    """Coefficients evenly spaced in atanh, but for zero."""
    points = np.arange(round(lowest / step), round(highest / step) + 1)
    return np.tanh(step * points[points != 0])


def _short_memory(phis: np.ndarray) -> np.ndarray:
    parameters = np.zeros((phis.size, 6))
    parameters[:, kalman.SHORT_COEFFICIENT], parameters[:, kalman.SHORT_VARIANCE] = (
        phis,
        1 / (1 - phis),
    )
    return parameters


def _ladder(least: float, most: float, ratio: float) -> np.ndarray:
    return np.geomspace(
        least, most, min(round(np.log(most / least) / np.log(ratio)), _MOST_RUNGS) + 1
    )


def _slow_parts(n: int) -> list[np.ndarray]:
    """Each kind's parameters, from barely visible at the longest scale to ruling the shortest."""
    longest, one = np.array(n / 3), np.array(1.0)
    walks = _ladder(1 / walk_variance(longest), 30 / walk_variance(one), _RUNG)
    smooths = _ladder(1 / smooth_variance(longest, n), 3e3 / smooth_variance(one, n), _RUNG**2)
    memories = [
        (np.exp(-1 / constant), variance)
        for constant in _ladder(2.5, max(n / 8, 2.5), _TIME_CONSTANT_RATIO)
        for variance in _ladder(0.1 / constant, 2 * constant, _RUNG if n < 2**14 else _RUNG**2)
    ]
    # Flicker noise has as much variance in every octave: here the walk takes over from the AR(1).
    flickers = [(np.exp(-1 / 8), variance, variance / 60) for variance in _ladder(0.25, 4, _RUNG)]
    kinds = [
        ([kalman.WALK], walks[:, None]),
        ([kalman.SMOOTH], smooths[:, None]),
        ([kalman.SLOW_COEFFICIENT, kalman.SLOW_VARIANCE], np.array(memories)),
        ([kalman.SLOW_COEFFICIENT, kalman.SLOW_VARIANCE, kalman.WALK], np.array(flickers)),
    ]
    parts = [np.zeros((len(values), 6)) for _, values in kinds]
    for part, (columns, values) in zip(parts, kinds, strict=True):
        part[:, columns] = values
    return parts


def _combine(slow: np.ndarray, phis: np.ndarray) -> np.ndarray:
    return (slow[:, None] + _short_memory(phis)).reshape(-1, 6)
