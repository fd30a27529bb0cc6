"""A kernel of your own: wind directions, for which 359° and 1° are close."""

import math

import numpy as np

import upra_dask


def turn(x, y):
    """Any function will do if h(x, y) = −h(y, x) and numba can compile it."""
    return math.sin(math.radians(y - x))


rng = np.random.default_rng(0)
directions = rng.normal(350, 40, size=(400, 20))
directions[250:, :4] += 45  # The wind veers through north at four masts.

result = upra_dask.detect(directions % 360, kernel=turn)
print("Changes at", result.change_points.tolist())
print("Masts", np.flatnonzero(result.changed.any("change")).tolist())
