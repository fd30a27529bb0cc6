"""The likelihood of innovations whose tails may be heavy and whose spread may come in spells.

Each law is a Student t with scale s·(1 − a + a·m), where m is a moving average of the absolute
innovations before, over their typical size: a GARCH model in absolute values.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner
from upra_dask.compiled.rows import copy

_LARGEST_FACTOR = 1e9
_LARGEST_LOG = 700.0  # Of a double.


class Tails(NamedTuple):
    """The candidate laws, with a prior."""

    degrees: np.ndarray
    weights: np.ndarray
    """The a of each."""
    rates: np.ndarray
    """The weight of the newest innovation in its moving average."""
    constants: np.ndarray
    """−2·ln of the density's normalising constant."""
    costs: np.ndarray
    """−2·ln(prior)."""


class Gauge(NamedTuple):
    """What all laws share, for one series."""

    unit: float
    """Of the scales."""
    least: float
    """Of the scales."""
    memory: float
    """The autocorrelation that the filter left."""


@inner
def gauge_innovations(innovations: np.ndarray, floor: float) -> Gauge:
    """A few stormy spells can rule a least-squares fit, so the memory is read off the signs."""
    unit, agreement = typical_size(innovations, np.sqrt(floor)), 0.0
    for t in range(1, innovations.size):
        product = innovations[t] * innovations[t - 1]
        agreement += 1 if product > 0 else -1 if product < 0 else 0
    # Beyond two standard errors. Sparse counts agree in sign without any memory.
    agreement = max(agreement - 2 * np.sqrt(innovations.size), 0.0) * (floor < unit**2 / 25)
    # A stuck sensor has no noise, but would have some again if it moved.
    least = max(np.sqrt(floor) / unit, 0.1)
    return Gauge(unit, least, min(np.sin(np.pi / 2 * agreement / innovations.size), 0.9))


@inner
def remove_memory(innovations: np.ndarray, gauge: Gauge) -> None:
    for t in range(innovations.size - 1, 0, -1):
        innovations[t] -= gauge.memory * innovations[t - 1]


@inner
def typical_size(innovations: np.ndarray, least: float) -> float:
    """The winsorised mean absolute innovation."""
    size = np.inf
    for _ in range(60):
        total = 0.0
        for t in range(innovations.size):
            total += min(abs(innovations[t]), 4 * size)
        last, size = size, max(total / innovations.size, least)
        if size > 0.9 * last:
            break
    return size


@inner
def evaluate(
    innovations: np.ndarray,
    gauge: Gauge,
    tails: Tails,
    scales: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each law's deviance into out[0], and the next estimate of its scale into out[1]."""
    count, least, rate, largest = innovations.size, gauge.least, 0.0, 2.0
    sizes, averages = work[0], work[1]
    for t in range(count):
        sizes[t] = min(abs(innovations[t]) / gauge.unit, _LARGEST_FACTOR / 10)
        averages[t], largest = 1.0, max(largest, sizes[t])
    for i in range(scales.size):
        degrees, scale, weight = tails.degrees[i], scales[i], tails.weights[i]
        if weight and tails.rates[i] != rate:
            rate = tails.rates[i]
            for t in range(1, count):
                averages[t] = (1 - rate) * averages[t - 1] + rate * sizes[t - 1]
        # One logarithm serves as many factors as a double can hold the product of.
        narrowest = max(scale * (1 - weight), least)
        run = int(_LARGEST_LOG / (2 * np.log(2 * largest * max(scale, 1 / narrowest, least))))
        deviance, shares = count * tails.constants[i], 0.0
        for first in range(0, count, run):
            spreads = fits = 1.0
            for t in range(np.uint64(first), np.uint64(min(first + run, count))):
                spread = scale * (1 + weight * (averages[t] - 1))
                spread = spread if spread > least else least
                width = spread * spread * degrees
                fit = width / (width + sizes[t] * sizes[t])
                spreads *= spread
                fits *= fit if fit > 1 / _LARGEST_FACTOR else 1 / _LARGEST_FACTOR
                shares += 1 - fit
            deviance += 2 * np.log(spreads) - (degrees + 1) * np.log(fits)
        # The EM step for a t scale, taken a little further, since heavy tails make it slow.
        ratio = (degrees + 1) * shares / count
        out[0, i], out[1, i] = deviance, max(scale * ratio ** (0.5 + 1 / degrees), least)


@inner
def fit_laws(
    innovations: np.ndarray, gauge: Gauge, tails: Tails, work: np.ndarray, out: np.ndarray
) -> None:
    """Each law's deviance into out[0], and its scale into out[2]."""
    following, scales = out[1], out[2]
    for i in range(scales.size):
        following[i] = 1.25 - 1 / tails.degrees[i]
    for _ in range(3):
        copy(following, scales)
        evaluate(innovations, gauge, tails, scales, work, out)
