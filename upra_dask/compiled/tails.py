"""The likelihood of innovations whose tails may be heavy and whose spread may come in spells.

Each law is a Student t with scale s·(1 − a + a·m), where m is a moving average of the absolute
innovations before, over their typical size: a GARCH model in absolute values. All laws are
evaluated together, one to a vector lane.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner, inner_allocating

# Products of this many factors, none beyond the limit, stay within the range of a double.
_RUN, _LARGEST_FACTOR = 32, 1e9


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
        agreement += (product > 0) - (product < 0)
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


@inner_allocating
def evaluate(
    innovations: np.ndarray, gauge: Gauge, tails: Tails, scales: np.ndarray, out: np.ndarray
) -> None:
    """Each law's deviance into out[0], and the next estimate of its scale into out[1]."""
    laws, (unit, least, _) = scales.size, gauge
    degrees, weights, rates = tails.degrees, tails.weights, tails.rates
    averages, spreads, misfits = np.ones(laws), np.ones(laws), np.ones(laws)
    shares = np.zeros(laws)
    out[0, :] = 0
    count = innovations.size
    for t in range(count):
        size = min(abs(innovations[t]) / unit, _LARGEST_FACTOR / 10)
        for i in range(laws):
            spread = max(scales[i] * (1 + weights[i] * (averages[i] - 1)), least)
            square = size * size / (spread * spread * degrees[i])
            spreads[i] *= spread
            misfits[i] *= min(1 + square, _LARGEST_FACTOR)
            shares[i] += square / (1 + square)
            averages[i] += rates[i] * (size - averages[i])
        if t % _RUN == _RUN - 1 or t == count - 1:
            for i in range(laws):
                out[0, i] += 2 * np.log(spreads[i]) + (degrees[i] + 1) * np.log(misfits[i])
                spreads[i] = misfits[i] = 1
    for i in range(laws):
        out[0, i] += count * tails.constants[i]
        # The EM step for a t scale, taken a little further, since heavy tails make it slow.
        ratio = (degrees[i] + 1) * shares[i] / count
        out[1, i] = max(scales[i] * ratio ** (0.5 + 1 / degrees[i]), least)


@inner_allocating
def fit_laws(innovations: np.ndarray, gauge: Gauge, tails: Tails) -> np.ndarray:
    """Each law's deviance and scale, as two rows."""
    out, scales = np.empty((2, tails.degrees.size)), np.empty(tails.degrees.size)
    for i in range(scales.size):
        out[1, i] = 1.25 - 1 / tails.degrees[i]
    for _ in range(3):
        for i in range(scales.size):
            scales[i] = out[1, i]
        evaluate(innovations, gauge, tails, scales, out)
    for i in range(scales.size):
        out[1, i] = scales[i]
    return out
