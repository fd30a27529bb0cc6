"""The noise model by its definitions, with dense matrices and plain loops. Slow and obvious."""

from itertools import pairwise

import numpy as np
from scipy import stats


def haar_variance(x, width, edges):
    """The mean and the largest squared coefficient, at every width/4 places within each piece."""
    squares = [
        (x[k : k + width].sum() - x[k - width : k].sum()) ** 2 / (2 * width)
        for start, stop in pairwise(edges)
        for k in range(start + width, stop - width + 1, max(width // 4, 1))
    ]
    return (np.mean(squares), np.max(squares)) if squares else (0, 0)


def covariance(times, phi, short, rho, slow, walk, smooth):
    """Of the noise at these times, which start at 0."""
    s, t = np.minimum.outer(times, times), np.maximum.outer(times, times)
    lags = (t - s).astype(int)
    return short * phi**lags + slow * rho**lags + walk * s + smooth * s**2 * (3 * t - s) / 6


def contrast_variance(matrix, width):
    weights = np.repeat([-1.0, 1.0], width)
    return weights @ matrix[: 2 * width, : 2 * width] @ weights / (2 * width)


def least_squares(y, matrix, columns):
    """Generalised least squares: the coefficients, and the residual sum of squares."""
    root = np.linalg.cholesky(matrix)
    design, y = np.linalg.solve(root, np.column_stack(columns)), np.linalg.solve(root, y)
    coefficients = np.linalg.lstsq(design, y)[0]
    return coefficients, np.sum((y - design @ coefficients) ** 2)


def step_score(y, times, matrix, k, others, sloped, bends):
    """What a step or bend at k explains beside the others, and its size."""

    def column(place):
        return np.maximum(times - place, 0) if bends else times >= place

    base = [np.ones(y.size), *[times] * sloped, *map(column, others)]
    coefficients, left = least_squares(y, matrix, [*base, column(k)])
    return least_squares(y, matrix, base)[1] - left, coefficients[-1]


def student_deviance(innovations, scale, degrees, weight, rate):
    total, average = 0.0, 1.0
    for innovation in innovations:
        total -= 2 * stats.t.logpdf(innovation, degrees, scale=scale * (1 + weight * (average - 1)))
        average += rate * (abs(innovation) - average)
    return total


def benjamini_hochberg(p_values, alpha):
    ordered = np.sort(p_values)
    passing = ordered[ordered <= alpha * np.arange(1, ordered.size + 1) / ordered.size]
    return p_values <= passing.max(initial=0)


def mean_moves(x, units):
    """For the times with three on each side, the columns' mean lasting move, up to ten units."""
    moves = [
        np.min([np.abs(x[k + i] - x[k - 1 - i]) for i in range(3)], axis=0)
        for k in range(3, len(x) - 2)
    ]
    return np.minimum(moves / units, 10).mean(axis=1)
