"""An AR(1) filter for each series, from its spectrum, for the kernels that multiply values."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.readings import Readings, spread_out, take_readings
from upra_dask.compiled.wavelets import Spectra, measure_rows, weigh_rows

# Filtering orders tied values by their predecessors, which a rank test reads as signal.
_MOST_TIES = 0.2


def lag_one(spectra: Spectra, chosen: np.ndarray) -> np.ndarray:
    """The φ of the AR(1) with the same two finest octaves, whose ratio is (1 + φ)(2 + φ)/2."""
    ratios = 1 / spectra.precisions[min(1, len(spectra.precisions) - 1), chosen]
    return np.clip((np.sqrt(1 + 8 * ratios) - 3) / 2, -1, 1).round(9)


def apply_filter(readings: Readings, phis: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """x[t] − φ·x[t − 1] about each line, in the data's units, from the previous reading on."""
    rows = np.zeros(readings.values.shape)
    for j, count in enumerate(readings.counts):
        x = readings.values[j, :count] + readings.spikes[j, :count]
        x -= slopes[j] * readings.times[j, :count]
        rows[j, 1:count] = (x[1:] - phis[j] * x[:-1]) * readings.units[j]
        rows[j, 0] = np.nan
    return spread_out(rows, readings.times, readings.counts)


@dataclass(frozen=True)
class Whitener:
    spectra: Spectra
    borders: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The rows themselves, if none needs filtering."""
        readings, octaves = take_readings(rows, self.borders), len(self.spectra.precisions)
        energies, slopes = measure_rows(readings.values, readings, self.borders[None], 2, octaves)
        chosen = weigh_rows(energies, self.spectra)[0]
        phis, slopes = lag_one(self.spectra, chosen), slopes * self.spectra.sloped[chosen]
        needed = ((phis != 0) | (slopes != 0)) & (readings.ties < _MOST_TIES)
        needed &= energies.degrees[:, 0] > 0
        if not needed.any():
            return rows
        filtered = rows.copy()
        filtered[needed] = apply_filter(readings.take(needed), phis[needed], slopes[needed])
        return filtered
