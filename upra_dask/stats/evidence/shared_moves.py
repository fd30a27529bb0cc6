"""Sharp moves that series share: their Haar energy at one time, against that at nearby times."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, percentile_filter
from scipy.special import chdtri, fdtri, ndtri

from upra_dask.compiled.regimes import Packed, add_energies

OCTAVES = 4
"""Moves are sought at widths of 1, 2, 4 and 8 rows."""

_CAP = 36.0  # Six standard deviations: no one series can speak for more.
_FLOOR = 0.05  # Of the mean energy. Below it, a quiet stretch would make a move of anything.
_BACKGROUND = 70  # A percentile above the median follows the louder side of a change of spread.
_WINDOW = 16  # In widths.
_LEAST_RATIO = 1.7  # With thousands of series, the faintest common factor would be significant.


class Energies(NamedTuple):
    """Sums over series, which blocks add."""

    excess: np.ndarray
    """By octave and location: squared contrasts, each as a multiple of its series' mean, less 1."""
    n_series: int

    @classmethod
    def none(cls, n: int, octaves: int = OCTAVES) -> "Energies":
        return cls(np.zeros((octaves, n)), 0)

    def including(self, series: Packed) -> "Energies":
        """Adds in place."""
        work = np.empty((2, self.excess.shape[1]))
        add_energies(
            series.values, series.medians, series.places, series.counts, _CAP, work, self.excess
        )
        return Energies(self.excess, self.n_series + len(series.counts))

    def add(self, other: "Energies") -> "Energies":
        return Energies(self.excess + other.excess, self.n_series + other.n_series)


class SharedMoves(NamedTuple):
    locations: np.ndarray
    widths: np.ndarray
    ratios: np.ndarray
    """The energy of each, as a multiple of its background."""


def find_shared_moves(energies: Energies, alpha: float = 0.05) -> SharedMoves:
    """The moves in order of location, each at the narrowest width that shows it.

    ``alpha`` is nominal: it takes the ratio for an F variable, which heavy tails belie.
    """
    n = energies.excess.shape[1]
    widths, ratios = np.zeros(n, int), np.zeros(n)
    for octave, excess in enumerate(energies.excess):
        if 12 * (width := 2**octave) > n:
            break
        energy = excess[width : n - width + 1] / max(energies.n_series, 1) + 1 + _FLOOR
        energy = energy.astype(np.float32)  # The last digits depend on the order of the sums.
        window = _WINDOW * max(width, 2) + 1
        ratio = energy / percentile_filter(energy, _BACKGROUND, window, mode="mirror")
        chance = alpha * width / n / len(energies.excess)
        peaks = ratio > _threshold(ratio, chance, energies.n_series)
        peaks &= energy == maximum_filter1d(energy, 2 * width + 1)
        reach = max(3 * width // 2, 2)
        for i in sorted(np.flatnonzero(peaks), key=lambda i: -ratio[i]):
            if not widths[max(i + width - reach, 0) : i + width + reach + 1].any():
                widths[i + width], ratios[i + width] = width, ratio[i]
    found = np.flatnonzero(widths)
    return SharedMoves(found, widths[found], ratios[found])


def _threshold(ratios: np.ndarray, chance: float, n_series: int) -> float:
    """Moves only add energy, so the ratios' lower side gives their degrees of freedom."""
    spread = max(np.log(np.quantile(ratios, 0.1)) / ndtri(0.1), 1e-3)
    freedom = np.clip(2 / spread**2, 1, max(n_series, 1))
    usual = chdtri(freedom, 1 - _BACKGROUND / 100) / freedom
    # A common factor adds a long upper tail alone, which is extended as an exponential one.
    middle, high = np.quantile(ratios, [0.5, 0.9])
    tail = high + (high - middle) * np.log(0.1 / chance) / np.log(5)
    return max(fdtri(freedom, _WINDOW * freedom, 1 - chance) / usual, tail, _LEAST_RATIO)
