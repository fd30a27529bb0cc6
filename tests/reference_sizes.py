"""The statistics of spread and rhythm, as docs/any.md defines them. Slow, and obvious."""

import numpy as np


def root_sizes(x, width):
    """Of each contrast of a series without gaps."""
    means = [
        [x[t + i * width : t + (i + 1) * width].mean() for i in range(3)]
        for t in range(len(x) - 3 * width + 1)
    ]
    return np.sqrt(np.abs(np.reshape(means, (-1, 3)) @ [1, -2, 1]))


def sides(x, width, start, cut, stop):
    parts = x[start:cut], x[cut:stop]
    return [root_sizes(part[~np.isnan(part)], width) for part in parts]


def rise(left, right):
    return 2 * (right.mean() - left.mean()) / (right.mean() + left.mean())


def variance(left, right, noise, inflation):
    unevenness = max(side.var() / side.mean() ** 2 for side in (left, right))
    return max(noise, inflation * unevenness) * (1 / len(left) + 1 / len(right))


def long_run_variance(x, width, splits, white):
    """The winsorised mean of the squared rises between neighbouring batches."""
    pairs = [sides(x, width, *split) for split in splits]
    squares = [
        rise(*pair) ** 2 / (1 / len(pair[0]) + 1 / len(pair[1]))
        for pair in pairs
        if min(map(len, pair)) >= width
    ]
    noise = white
    for _ in range(4):
        noise = np.minimum(squares, 5 * max(noise, white / 2)).mean() / 0.955
    return noise
