"""The statistics of `segment`, straight from their definitions. Nothing here is fast."""

from functools import cache
from itertools import pairwise

import numpy as np


def standardise(series):
    """The observed values, clipped three ranges beyond their running medians, and the medians."""
    x = series[~np.isnan(series)]
    medians = np.array([np.median(x[t - 2 : t + 3]) for t in np.clip(range(len(x)), 2, len(x) - 3)])
    x = np.clip(x, medians.min() - 3 * np.ptp(medians), medians.max() + 3 * np.ptp(medians))
    return (x - x.mean()) / x.std(), (medians - x.mean()) / x.std()


def contrasts(x, width):
    """At the locations from width to n - width, less their mean."""
    found = [
        x[k : k + width].sum() - x[k - width : k].sum() for k in range(width, len(x) - width + 1)
    ]
    return found - np.mean(found)


def sizes(x, width):
    size = np.abs(contrasts(x, width))
    return np.sqrt(size / size.mean())


def weight(feature, run, white, d):
    run, centred = min(run, len(feature) // 8), feature - feature.mean()
    sums = [centred[t : t + run].sum() for t in range(0, len(feature), run)]
    chance = white * (1 + np.sqrt(2 * np.log(d)) * np.sqrt(2 * run / len(feature)))
    share = (np.sum(np.square(sums)) / np.sum(centred**2) - chance) / (run - 1)
    return np.sqrt(max(share, min(0.005, 1 / d)))


def energy_excess(rows, width):
    total = np.zeros(rows.shape[1])
    for series in rows:
        x, medians = standardise(series)
        leeway = np.abs(np.diff(x)).mean() / 2
        squares = contrasts(np.clip(x, medians - leeway, medians + leeway), width) ** 2
        places = np.flatnonzero(~np.isnan(series))[width : len(x) - width + 1]
        total[places] += np.minimum(squares / squares.mean(), 36) - 1
    return total


def gaussian_kernel(points):
    distances = ((points[:, None] - points) ** 2).sum(axis=2)
    return np.exp(-distances / np.median(distances))


def cost(points, edges):
    return sum(((points[a:b] - points[a:b].mean(axis=0)) ** 2).sum() for a, b in pairwise(edges))


def best_partition(points, bonuses, walls, min_length, count=None, penalty=0):
    """The borders of least cost, by recursion over the first regime's end."""
    n, within = len(points), cache(lambda a, b: cost(points, [a, b]))

    @cache
    def best(start, left):
        if start == n:
            return (np.inf if left else 0), ()
        wall, options = min(w for w in walls if w > start), [(np.inf, ())]
        if wall - start >= min_length or start in walls:
            total, later = best(wall, left)
            options.append((within(start, wall) + total, later))
        for k in range(start + min_length, wall) if left != 0 else ():
            total, later = best(k, left and left - 1)
            options.append((within(start, k) + penalty - bonuses[k] + total, (k, *later)))
        return min(options)

    return list(best(0, count)[1])


def importance(rows, points):
    """Take away the border that explains the least, again and again."""
    edges, n = [0, *points, rows.shape[1]], rows.shape[1]
    traits = np.zeros((n, len(rows), 3))
    for j, series in enumerate(rows):
        x = standardise(series)[0]
        for a, b in pairwise(edges):
            fast = min(np.mean(np.diff(x[a:b]) ** 2) / 4, x[a:b].var())
            traits[a:b, j] = x[a:b].mean(), np.sqrt(fast), np.sqrt(x[a:b].var() - fast)
    traits, shares = traits.reshape(n, -1), {}
    while len(edges) > 2:
        now = cost(traits, edges)
        loss, k = min((cost(traits, [e for e in edges if e != k]) - now, k) for k in edges[1:-1])
        shares[k] = loss / rows.size
        edges.remove(k)
    return [shares[k] for k in points]
