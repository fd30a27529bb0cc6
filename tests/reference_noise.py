"""The noise model by its definitions, with dense matrices and plain loops. Slow and obvious."""

from itertools import groupby, pairwise

import numpy as np
from scipy import stats
from scipy.optimize import brentq


def haar_variance(x, width, edges):
    """The mean and the largest squared coefficient, at every width/4 places within each piece."""
    squares = [
        (x[k : k + width].sum() - x[k - width : k].sum()) ** 2 / (2 * width)
        for start, stop in pairwise(edges)
        for k in range(start + width, stop - width + 1, max(width // 4, 1))
    ]
    return (np.mean(squares), np.max(squares)) if squares else (0, 0)


def covariance(times, phi, short, rho, slow, walk, smooth):
    """Of the noise at these times, which start at 0 and count typical spacings."""
    s, t = np.minimum.outer(times, times), np.maximum.outer(times, times)
    memories = short * correlation(times, phi) + slow * correlation(times, rho)
    return memories + walk * s + smooth * s**2 * (3 * t - s) / 6


def correlation(times, phi):
    """A Markov chain's, which keeps φ / (φ + (1 − φ)·Δ) of its value over a time Δ."""
    kept = [phi / (phi + (1 - phi) * gap) if phi > 0 else phi for gap in np.diff(times)]
    matrix = np.eye(len(times))
    for i in range(len(kept)):
        matrix[i, i + 1 :] = matrix[i + 1 :, i] = np.cumprod(kept[i:])
    return matrix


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


COURSES = {
    "ramp": lambda since, scale: np.clip((since + 1) / scale, 0, 1),
    "settling": lambda since, scale: 1 - np.exp(-np.maximum(since + 1, 0) / scale),
    "fade": lambda since, scale: np.exp(-np.maximum(since, 0) / scale),
}


def curve_score(y, times, matrix, shape, k, scale, sloped, row):
    """What a change that starts at reading k explains, and its size. A row takes this long."""
    since = (times - times[k]) / row
    column = (since >= 0) * (COURSES[shape](since, scale / row) if shape in COURSES else 1.0)
    base = [np.ones(y.size), *[times] * sloped]
    coefficients, left = least_squares(y, matrix, [*base, column])
    return least_squares(y, matrix, base)[1] - left, coefficients[-1]


def innovations(y, matrix):
    """Standardised, from the second reading on, about an unknown level; and log determinant."""
    differences = np.diff(np.eye(y.size), axis=0)
    root = np.linalg.cholesky(differences @ matrix @ differences.T)
    return np.linalg.solve(root, differences @ y), 2 * np.log(np.diag(root)).sum()


def local_spreads(errors, usual, lowest):
    """From the mean root of the twelve neighbours either side, where that is clearly not usual."""
    spreads = []
    for t in range(len(errors)):
        near = [abs(errors[s]) ** 0.5 for s in range(len(errors)) if 0 < abs(s - t) <= 12]
        ratio = np.mean(near) / usual
        if ratio > 1.08:
            spreads.append(min(ratio, 1 + 3 * (ratio - 1.08)) ** 2)
        else:
            spreads.append(min(max(ratio, 1 + 3 * (ratio - 0.75), lowest), 1) ** 2)
    return np.array(spreads)


def student_deviance(errors, scales, degrees):
    return -2 * stats.t.logpdf(errors, degrees, scale=scales).sum()


def whittle_deviance(variances, degrees, spectrum):
    degrees = degrees / (1 + degrees / 1000)
    scale = np.sum(degrees * variances / spectrum) / degrees.sum()
    return np.sum(degrees * np.log(scale * spectrum))


def mixture_weights(likelihoods):
    """By EM, given each series' likelihood under each component."""
    weights = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    for _ in range(2000):
        shares = likelihoods * weights
        weights = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    return weights


def benjamini_hochberg(p_values, alpha):
    ordered = np.sort(p_values)
    passing = ordered[ordered <= alpha * np.arange(1, ordered.size + 1) / ordered.size]
    return p_values <= passing.max(initial=0)


def prominence(x, k, widths, sides):
    """Of a step at k, far enough from the ends for all these widths."""

    def haar(at, width):
        return x[at : at + width].sum() - x[at - width : at].sum()

    def second_difference(at, _):
        return np.diff(x[at - 1 : at + 2], 2).item()

    def standardised(contrast, first, width):
        offsets = range(width, width + max(8 * width, 32) + 1, max(width // 2, 1))
        before = [contrast(first - i, width) for i in offsets]
        after = [contrast(k + i, width) for i in offsets]
        spread = max(np.std(side, ddof=1) for side in (before, after)[:sides])
        return abs(contrast(first, width) - np.mean(before)) / spread

    return max(
        standardised(second_difference, k - 1, 1), *(standardised(haar, k, w) for w in widths)
    )


def burst_evidence(counts, first, stop, height):
    """Of a wet spell that is a whole run of counts above zero, and at least one count high."""
    spells = [len(list(run)) for wet, run in groupby(counts > 0) if wet]
    going_on = min((sum(spells) - len(spells) + 1) / (sum(spells) + 2), 0.7)
    moves = np.abs(np.diff(counts))[np.diff(counts) != 0]
    usual = brentq(lambda mean: np.minimum(moves, 3 * mean).mean() - mean, moves.min() / 2, 1e3)
    rarity = max((stop - first - 1) * np.log(1 / going_on), height / usual - 1)
    return 2 * rarity + 2 * np.log(len(counts) / (len(spells) + 1))
