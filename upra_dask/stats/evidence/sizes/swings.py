"""Whether a step is only one swing of a louder regime.

The search for steps gives each series one noise throughout. Where its sizes show that to be
false, a step must stand out from the moves around it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from upra_dask.stats.evidence.sizes import bands
from upra_dask.stats.evidence.sizes.batch import Sized
from upra_dask.stats.kernels.catalogue import Kernel

_DOUBLED = 2 * (2**0.5 - 1) / (2**0.5 + 1)  # The rise of contrasts that become twice as large.
_REACH, _LEAST_REACH = 8, 32  # Of each side: in widths, and in values.
_FEWEST = 4  # Widths of contrasts that a side needs.


class Steps(NamedTuple):
    """Changes that the kernel's own search found."""

    locations: np.ndarray
    durations: np.ndarray
    rooms: np.ndarray
    """The distance from each to the nearest other."""

    @classmethod
    def of(cls, locations: np.ndarray, durations: np.ndarray, n: int) -> "Steps":
        gaps = np.concatenate([[n], np.diff(locations).clip(max=n), [n]])[: len(locations) + 1]
        return cls(locations, durations, np.minimum(gaps[:-1], gaps[1:]))

    def take(self, chosen: np.ndarray) -> "Steps":
        return Steps(*(each[chosen] for each in self))


def are_swings(sized: Sized, kernel: Kernel, rows: np.ndarray, steps: Steps) -> np.ndarray:
    """For some steps, each in one row of the batch."""
    series, swings = sized.layout.series, _in_louder_regimes(sized, rows, steps.locations)
    for j in np.unique(rows[swings]):
        values, places = (each[j, : series.counts[j]] for each in (series.values, series.places))
        if kernel.squares:
            values = kernel.modelled(kernel.transform(values - np.median(values)))
        sums = np.cumsum(np.append(0, values))
        for i in np.flatnonzero(swings & (rows == j)):
            k, duration, room = (each[i] for each in steps)
            first, last = np.searchsorted(places, [k, k + duration])
            swings[i] = prominence(sums, first, last, room) < bands.TUNING.prominence
    return swings


def prominence(sums: np.ndarray, first: int, last: int, room: int) -> float:
    """The largest Haar contrast at these locations, in standard deviations of those beside them.

    The deviation is that of the louder side, from its median, at the contrast's own width. Where
    the series is too short to show that, it grows on as it did between the last two widths.
    """
    best, usual, growth, width = 0.0, 0.0, np.sqrt(2), 1
    while width <= max(room, last - first, 1):
        reach = max(_REACH * width, _LEAST_REACH) + width
        at = np.arange(max(first - reach, width), min(last + reach, len(sums) - 1 - width) + 1)
        sizes = np.abs(sums[at + width] - 2 * sums[at] + sums[at - width])
        sides = sizes[at <= first - width], sizes[at >= last + width]
        if medians := [np.median(side) for side in sides if len(side) >= _FEWEST * width]:
            seen = max(medians) / ndtri(0.75)
            growth, usual = np.clip(seen / usual if usual else 0, 2**0.5, 2**1.5), seen
        else:
            usual *= growth
        own = sizes[(at >= first - 1) & (at <= last + 1)].max(initial=0)
        best, width = max(best, own / max(usual, 1e-12)), 2 * width
    return best


def _in_louder_regimes(sized: Sized, rows: np.ndarray, locations: np.ndarray) -> np.ndarray:
    """Whether each lies on the louder side of a split at which its series' contrasts double."""
    edges, splits = sized.layout.intervals
    louder = np.zeros(len(rows), bool)
    for band in sized.contrasts:
        rises = band.compare(splits)
        clear = (np.abs(rises.rises) >= _DOUBLED) & (rises.squares >= bands.TUNING.regime**2)
        for j in np.intersect1d(rows, np.flatnonzero(clear.any(axis=0))):
            start, cut, stop = edges[splits[:, clear[:, j]]]
            up = rises.rises[clear[:, j], j] > 0
            opened, closed = (
                np.searchsorted(np.sort(ends), locations[rows == j])
                for ends in (np.where(up, cut, start), np.where(up, stop, cut))
            )
            louder[rows == j] |= opened > closed
    return louder
