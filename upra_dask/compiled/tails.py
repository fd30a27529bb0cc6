"""The likelihood of innovations whose tails may be heavy and whose spread may come in spells.

Each law is a Student t. Its scale is the series' own, but follows the innovations nearby wherever
they are clearly larger or smaller than usual.
"""

import numpy as np

from upra_dask.compiled.jit import inner, jit_sums
from upra_dask.compiled.rows import accumulate

NEAR = 12
"""The readings on each side that show the local spread."""
_MARGINS = 2 * NEAR + 1  # Of the running sums of their roots.
# The mean root of so many normal values has an error of 9%. Within these it shows no spell.
_CALM, _LULL = 1.08, 0.75
_DEEPEST_LULL = 0.3  # A stuck sensor has no noise, but would have some again if it moved.
_MANTISSA, _BIAS = 52, 1023  # Of a double.
_FRACTION, _ONE = 2**_MANTISSA - 1, _BIAS << _MANTISSA
_FACTORS = 1000  # So many mantissas have a product that a double can hold.


@inner
def _local_precisions(
    innovations: np.ndarray, usual: float, floor: float, sums: np.ndarray, out: np.ndarray
) -> None:
    """One over the squared spread, from the neighbours' mean root, which a spike moves little."""
    m, lowest = innovations.size, max(float(floor**0.25 / usual), _DEEPEST_LULL)
    own, ahead = sums[NEAR + 1 :], sums[2 * NEAR + 1 :]
    sums[: NEAR + 1] = own[m : m + NEAR] = 0
    for t in range(m):
        own[t] = out[t] = np.sqrt(abs(innovations[t]))
    accumulate(own[: m + NEAR])
    for t in range(m):
        neighbours = max(min(t, NEAR) + min(m - 1 - t, NEAR), 1)
        ratio: float = (ahead[t] - sums[t] - out[t]) / (usual * np.int32(neighbours))
        above: float = max(min(ratio, 1 + 3 * (ratio - _CALM)), 1.0)
        below: float = min(max(ratio, 1 + 3 * (ratio - _LULL), lowest), 1.0)
        out[t] = 1 / (above * below) ** 4


@inner
def _sum_logs(values: np.ndarray, offset: float, rate: float) -> float:
    """Σ ln(offset + rate·value). Positive floats multiply as their mantissas and powers of two."""
    logs, powers = 0.0, 0
    for first in range(0, values.size, _FACTORS):
        some, product = values[first : first + _FACTORS], 1.0
        for t in range(some.size):
            bits = np.float64(offset + rate * some[t]).view(np.int64)
            powers += int(bits >> _MANTISSA)
            product *= np.int64(bits & _FRACTION | _ONE).view(np.float64)
        logs += np.log(product)
    return logs + (powers - _BIAS * values.size) * np.log(2)


def fit_laws(
    innovations: np.ndarray,
    counts: np.ndarray,
    usual: np.ndarray,
    floors: np.ndarray,
    degrees: np.ndarray,
) -> np.ndarray:
    """By row and law: the squared scale, and the deviance but for its normalising constant.

    ``usual`` is each row's mean square root of their sizes.
    """
    out = np.empty((2, counts.size, degrees.size))
    workspace = (
        np.empty((2, innovations.shape[1] + _MARGINS)),
        np.empty(innovations.shape[1], np.float32),
    )
    _fit_laws(innovations, counts, usual, floors, degrees, *workspace, out)
    return out


@jit_sums
def _fit_laws(
    innovations: np.ndarray,
    counts: np.ndarray,
    usual: np.ndarray,
    floors: np.ndarray,
    degrees: np.ndarray,
    workspace: np.ndarray,
    rough: np.ndarray,
    out: np.ndarray,
) -> None:
    for j in range(counts.size):
        errors, squares = innovations[j, : counts[j]], workspace[1, : counts[j]]
        _local_precisions(errors, usual[j], floors[j], workspace[0], squares)
        widening = -_sum_logs(squares, 0.0, 1.0)
        for t in range(squares.size):
            squares[t] *= np.float64(errors[t]) ** 2
            rough[t] = min(squares[t], 1e30)  # Single precision divides three times as fast.
        variance = usual[j] ** 4
        for law, nu in enumerate(degrees):
            for _ in range(3 if law else 6):  # EM, from the last law's scale, and over-relaxed.
                shares, scale = np.float32(0), np.float32(nu * variance)
                for t in range(squares.size):
                    shares += rough[t] / (scale + rough[t])
                ratio = (nu + 1) * shares / squares.size
                variance = max(variance * ratio ** (1 + 2 / nu), floors[j])
            out[0, j, law] = variance
            out[1, j, law] = (nu + 1) * _sum_logs(squares, 1.0, 1 / (nu * variance))
            out[1, j, law] += squares.size * np.log(variance) + widening


def compare_fits(
    innovations: np.ndarray,
    lengths: np.ndarray,
    usual: np.ndarray,
    variances: np.ndarray,
    degrees: np.ndarray,
) -> np.ndarray:
    """By stretch and law, how far the deviance of innovations[1] exceeds that of innovations[0].

    The stretches lie end to end, and the first value of each is not used.
    """
    out, workspace = np.empty(variances.shape), np.empty((3, lengths.max(initial=0) + _MARGINS))
    _compare_fits(innovations, lengths, usual, variances, degrees, workspace, out)
    return out


@jit_sums
def _compare_fits(
    innovations: np.ndarray,
    lengths: np.ndarray,
    usual: np.ndarray,
    variances: np.ndarray,
    degrees: np.ndarray,
    workspace: np.ndarray,
    out: np.ndarray,
) -> None:
    first = 0
    for s, length in enumerate(lengths):
        better, worse = innovations[0, first + 1 : first + length], innovations[1, first + 1 :]
        small, large = workspace[1, : better.size], workspace[2, : better.size]
        _local_precisions(better, usual[s], usual[s] ** 4, workspace[0], small)
        for t in range(better.size):
            large[t] = small[t] * np.float64(worse[t]) ** 2
            small[t] *= np.float64(better[t]) ** 2
        for law, nu in enumerate(degrees):
            rate = 1 / (nu * variances[s, law])
            out[s, law] = (nu + 1) * (_sum_logs(large, 1.0, rate) - _sum_logs(small, 1.0, rate))
        first += length
