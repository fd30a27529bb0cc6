"""Choosing and checking bandwidths."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtri

from upra_dask.errors import InputError

_SHORTEST_SERIES = 16
_RATIO = 1.5
_MOST_RUNGS = 8  # With more, the scans of a million times would not fit in a gigabyte.
# Where the work at each time grows with the bandwidth, defaults stop here.
_LARGEST_COSTLY = 500


def default_bandwidths(n: int, series: int, *, paper: bool, costly: bool, dim: str) -> list[int]:
    if n < _SHORTEST_SERIES:
        raise InputError(
            f'the series is too short: there are {n} observations along "{dim}", and at least '
            f"{_SHORTEST_SERIES} are needed; if that is not the ordered dimension, name it with dim"
        )
    if paper:
        # The paper's 60, 80 and 100 at n = 600. Each is a test of its own, so they are kept few.
        largest = min(max(n // 6, 25), n // 3, _LARGEST_COSTLY if costly else n)
        return sorted({round(largest * share) for share in (0.6, 0.8, 1)})
    # A sign score cannot pass √(1.5·G), so a window much shorter than this could find nothing.
    threshold = -ndtri(0.05 / (n * series))
    needed = max(math.ceil(0.8 * threshold**2), 10)
    # Up to twice that, a window finds little that own steps do not, and raises the threshold.
    smallest = min(max(needed, min(2 * needed, n // 12)), n // 4)
    largest = max(n // 4, min(2 * needed, 2 * n // 5))
    largest = min(largest, _LARGEST_COSTLY) if costly else largest
    rungs = min(round(math.log(largest / smallest, _RATIO)) + 1, _MOST_RUNGS)
    return sorted({round(rung) for rung in np.geomspace(smallest, largest, max(rungs, 2))})


def check_bandwidths(bandwidths: int | Iterable[int], n: int, dim: str) -> list[int]:
    given: list[Any] = list(bandwidths) if isinstance(bandwidths, Iterable) else [bandwidths]
    if not given or not all(isinstance(size, Integral) and int(size) >= 2 for size in given):
        raise InputError(
            f"bandwidths must be one or more whole numbers of at least 2, not {bandwidths!r}; "
            "leave it out for the default ladder"
        )
    sizes = sorted({int(size) for size in given})
    if 2 * sizes[-1] > n:
        remedy = f"use {n // 2} or less" if n >= 4 else "the series is too short for any"
        raise InputError(
            f'bandwidth {sizes[-1]} needs at least {2 * sizes[-1]} observations along "{dim}", '
            f"but there are {n}; {remedy}"
        )
    return sizes
