"""The statistics as they are defined, slowly. Nothing here comes from the package."""

import math
from statistics import NormalDist

import numpy as np

KERNELS = {
    "linear": lambda x, y: y - x,
    "sign": lambda x, y: np.sign(y - x),
    "square": lambda x, y: y**2 - x**2,
    "sign_square": lambda x, y: np.sign(y**2 - x**2),
}


def pair_matrix(h, left, right):
    """h on every pair: shape (left, right, coordinate)."""
    return h(left[:, None].astype(float), right[None, :].astype(float))


def scan(x, h, bandwidth):
    """T_j(k) for k = G…n − G."""
    g = bandwidth
    sums = [
        pair_matrix(h, x[k - g : k], x[k : k + g]).sum(axis=(0, 1))
        for k in range(g, len(x) - g + 1)
    ]
    return np.array(sums) / g**1.5


def replicate(x, h, bandwidth, e):
    """The largest |T_j(k)| with each pair weighted by e(s) + e(t)."""
    g, largest = bandwidth, 0.0
    for k in range(g, len(x) - g + 1):
        weights = e[k - g : k, None].astype(float) + e[None, k : k + g]
        sums = np.tensordot(weights, pair_matrix(h, x[k - g : k], x[k : k + g]), axes=2)
        largest = max(largest, np.abs(sums).max())
    return largest / g**1.5


def multipliers(seed, n, n_boot):
    return np.random.default_rng(seed).standard_normal((n_boot, n), np.float32)


def covariance_series(x):
    first, second = np.triu_indices(x.shape[1])
    return x[:, first].astype(float) * x[:, second]


def cdf_series(x, thresholds):
    return (x[:, :, None] <= np.array(thresholds)).reshape(len(x), -1).astype(float)


# The rest of the paper's procedure. Times count from 1 here, as they do in the paper.


def neighbours(points, k, nearest, n):
    before = [p for p in points if p <= k - nearest]
    after = [p for p in points if p >= k + nearest]
    return max(before, default=1), min(after, default=n)


def neighbourhoods(x, points, k, nearest):
    """With ρ = 1/10, in whole numbers."""
    previous, following = neighbours(points, k, nearest, len(x))
    left, right = k - previous, following - k
    s1, e1 = (10 * k - 9 * left) // 10, (10 * k - left) // 10
    s2, e2 = -((-10 * k - right) // 10), -((-10 * k - 9 * right) // 10)
    return x[s1 - 1 : e1], x[s2 - 1 : e2]


def active_set(theta):
    d, order = len(theta), np.argsort(-np.abs(theta), kind="stable")
    if d < 4:
        return order
    squares = theta[order] ** 2
    sizes = range(2, min(int(2 * math.log(d)), d // 2) + 1)
    return order[: max(sizes, key=lambda s: squares[:s].sum() / squares[s : 2 * s].sum())]


def refine(x, h, initial, bandwidths, nearest, threshold=None):
    """For each initial estimate: its jumps, its active set and its refined location."""
    n, refined = len(x), []
    for k, g in zip(initial, bandwidths, strict=True):
        theta = pair_matrix(h, *neighbourhoods(x, initial, k, nearest)).mean(axis=(0, 1))
        active = active_set(theta) if threshold is None else np.flatnonzero(abs(theta) >= threshold)
        projected = scan(x[:, active], h, g) @ theta[active]
        previous, following = neighbours(initial, k, nearest, n)
        search = range(max((previous + k) // 2, g), min(math.ceil((k + following) / 2), n - g) + 1)
        refined.append((theta, active, max(search, key=lambda s, p=projected, g=g: p[s - g])))
    return refined


def limit_variances(x, h, points, k, nearest):
    """v₊ and v₋ over ‖θ‖², from the paper's four covariance matrices."""
    left, right = neighbourhoods(x, points, k, nearest)
    pairs = pair_matrix(h, left, right)
    theta = pairs.mean(axis=(0, 1))
    h1, h2 = pairs.mean(axis=1) - theta, pairs.mean(axis=0) - theta

    def within(sample):
        half = len(sample) // 2
        inner = pair_matrix(h, sample[:half], sample[half:])
        return inner.mean(axis=1) - inner.mean(axis=(0, 1))

    under, over = within(left), within(right)
    terms = h1, h2, over - h2[: len(over)], under + h1[: len(under)]
    s1, s2, s3, s4 = (theta @ (t.T @ t / len(t)) @ theta / (theta @ theta) ** 2 for t in terms)
    return s1 + s2 + s3, s1 + s2 + s4


# The calibrated method, on one series at a time.


def permutation_score(h, left, right):
    """The pair sum over its standard deviation across all ways to split the observed values."""
    left, right = left[~np.isnan(left)], right[~np.isnan(right)]
    pooled = np.concatenate([left, right])
    sums = pair_matrix(h, pooled, pooled).sum(axis=0)
    variance = len(left) * len(right) / (len(pooled) * (len(pooled) - 1)) * (sums**2).sum()
    return pair_matrix(h, left, right).sum() / math.sqrt(variance) if variance else 0.0


def is_testable(x, k, g):
    counts = np.isfinite(x[k - g : k]).sum(), np.isfinite(x[k : k + g]).sum()
    return min(counts) >= 2 and 3 * min(counts) >= max(counts)


def studentised_scan(x, h, g):
    """S(k) for k = 0…n − 1, NaN where nothing can be tested. Constant series are left out."""
    varying = [series for series in x.T if len(set(series[~np.isnan(series)])) > 1]
    out = np.full(len(x), np.nan)
    for k in range(g, len(x) - g + 1):
        scores = [
            abs(permutation_score(h, series[k - g : k], series[k : k + g]))
            for series in varying
            if is_testable(series, k, g)
        ]
        out[k] = max(scores, default=np.nan)
    return out


def local_scores(series, h, reach):
    """Each value's mean h against those within the reach."""
    out = np.full(len(series), np.nan)
    for t in np.flatnonzero(~np.isnan(series)):
        near = series[max(t - reach, 0) : t + reach + 1]
        out[t] = np.nanmean(h(near, series[t]))
    return out


def flipped_maxima(scores, bandwidths, signs):
    """For each row of signs, the largest self-normalised contrast over series, G and k."""
    largest = np.zeros(len(signs))
    for series in scores:
        z = np.nan_to_num(series).astype(float)
        for g in bandwidths:
            for k in range(g, len(z) - g + 1):
                energy = (z[k - g : k + g] ** 2).sum()
                if energy and is_testable(series, k, g):
                    right = signs[:, k : k + g] @ z[k : k + g]
                    left = signs[:, k - g : k] @ z[k - g : k]
                    largest = np.maximum(largest, np.abs(right - left) / math.sqrt(energy))
    return largest


def bonferroni_cutoff(alpha, tests):
    return NormalDist().inv_cdf(1 - alpha / (2 * tests))
