"""Sharp moves that series share: their Haar energy at one time, against that at nearby times."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, maximum_filter1d, percentile_filter
from scipy.special import chdtri, fdtrc, ndtri

from upra_dask.compiled.energies import add_energies
from upra_dask.compiled.readings import SHORTEST

_LONG = 2**19
_CAP = 36.0  # Six standard deviations: no one series can speak for more.
_FLOOR = 0.05  # Of the mean energy. Below it, a quiet stretch would make a move of anything.
_BACKGROUND = 70  # A percentile above the median follows the louder side of a change of spread.
_WINDOW = 16  # In widths.
_LEAST_RATIO = 1.7  # With thousands of series, the faintest common factor would be significant.


def count_octaves(n: int) -> int:
    """Moves are sought at widths of 1, 2, 4 and 8 rows. A million times must fit in a gigabyte."""
    return 2 if n > _LONG else 4


class Energies(NamedTuple):
    """Sums over series, which blocks add."""

    excess: np.ndarray
    """By octave and location: squared contrasts, each as a multiple of its series' mean, less 1."""
    n_series: int

    @classmethod
    def none(cls, n: int) -> "Energies":
        return cls(np.zeros((count_octaves(n), n)), 0)

    def including(self, values: np.ndarray, places: np.ndarray, counts: np.ndarray) -> "Energies":
        """Adds in place. Row j has ``counts[j]`` values, at the times in ``places``."""
        work = np.empty((2, self.excess.shape[1]))
        add_energies(values, places, counts, _CAP, work, self.excess)
        return Energies(self.excess, self.n_series + len(counts))

    def add(self, other: "Energies") -> "Energies":
        return Energies(self.excess + other.excess, self.n_series + other.n_series)


class SharedMoves(NamedTuple):
    locations: np.ndarray
    widths: np.ndarray
    ratios: np.ndarray
    """The energy of each, as a multiple of its background."""
    p_values: np.ndarray
    """Over all times and widths. They take the ratio for an F variable."""


def find_shared_moves(energies: Energies, alpha: float, *, wary: bool) -> SharedMoves:
    """The moves in order of location, each at the narrowest width that shows it.

    A common factor's ordinary moves pass the F test too. So a caller either confirms each move in
    some other way, or is ``wary``, and gets only those beyond the tail that the others show.
    """
    octaves, n = energies.excess.shape
    widths, (ratios, p_values) = np.zeros(n, int), np.zeros((2, n))
    for octave, excess in enumerate(energies.excess):
        if 12 * (width := 2**octave) > n:
            break
        energy = excess[width : n - width + 1] / max(energies.n_series, 1) + 1 + _FLOOR
        energy = energy.astype(np.float32)  # The last digits depend on the order of the sums.
        window, n_tests = _WINDOW * max(width, 2) + 1, octaves * n / width
        ratio = energy / percentile_filter(energy, _BACKGROUND, window, mode="mirror")
        least = _extend_tail(ratio, alpha / n_tests) if wary else _twice_any_return(ratio, width)
        highest = energy == maximum_filter1d(energy, 2 * width + 1)
        peaks = np.flatnonzero(highest & (ratio > np.maximum(least, _LEAST_RATIO)))
        peaks = peaks[np.argsort(-ratio[peaks], kind="stable")]
        reach = max(3 * width // 2, 2)
        for i, p in zip(peaks, n_tests * _chances(ratio, peaks, energies.n_series), strict=True):
            k = i + width
            if p <= alpha and not widths[max(k - reach, 0) : k + reach + 1].any():
                widths[k], ratios[k], p_values[k] = width, ratio[i], p
    found = np.flatnonzero(widths)
    return SharedMoves(found, widths[found], ratios[found], p_values[found])


def _chances(ratios: np.ndarray, chosen: np.ndarray, n_series: int) -> np.ndarray:
    """Moves only add energy, so the ratios' lower side gives their degrees of freedom."""
    spread = max(np.log(np.quantile(ratios, 0.1)) / ndtri(0.1), 1e-3)
    freedom = np.clip(2 / spread**2, 1, max(n_series, 1))
    usual = chdtri(freedom, 1 - _BACKGROUND / 100) / freedom
    return fdtrc(freedom, _WINDOW * freedom, usual * ratios[chosen].astype(float))


def _twice_any_return(ratios: np.ndarray, width: int) -> np.ndarray:
    """A few wild frames together outvote a running median, but the way back is as large."""
    beyond = np.abs(np.arange(1 - width - SHORTEST, width + SHORTEST)) >= width
    return 2 * maximum_filter(ratios, footprint=beyond, mode="constant") - 1


def _extend_tail(ratios: np.ndarray, chance: float) -> float:
    """The ratio that is passed with this chance, if the upper tail goes on as an exponential."""
    middle, high = np.quantile(ratios, [0.5, 0.9])
    return float(high + (high - middle) * np.log(0.1 / chance) / np.log(5))
