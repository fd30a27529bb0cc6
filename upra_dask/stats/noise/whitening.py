"""An AR(1) filter for each series, from its spectrum, for the kernels that multiply values."""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.readings import spread_out
from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.fit import Fit, NoiseModel

# Filtering orders tied values by their predecessors, which a rank test reads as signal.
_MOST_TIES = 0.2


def lag_one(spectra: Spectra, chosen: np.ndarray) -> np.ndarray:
    """The autocorrelation at lag one, taking any walk or curve to have one of 1.

    Each part counts by its share of the finest octave, which is its variance times 1 − φ.
    """
    noise = spectra.parameters[chosen]
    variances = noise[:, [kalman.SHORT_VARIANCE, kalman.SLOW_VARIANCE]]
    lost = variances * (1 - noise[:, [kalman.SHORT_COEFFICIENT, kalman.SLOW_COEFFICIENT]])
    return (1 - lost.sum(axis=1) ** 2 / variances.sum(axis=1)).round(9)


def apply_filter(fit: Fit, phis: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """x[t] − φ·x[t − 1], less the line and changes, from the previous reading on."""
    readings = fit.residuals.take(chosen)
    rows = np.zeros(readings.values.shape)
    for i, (j, count) in enumerate(zip(chosen, readings.counts, strict=True)):
        line = fit.slopes[j] * readings.clock_at(i, slice(count))
        x = (readings.values[i, :count] + readings.spikes[i, :count] - line) * readings.units[i]
        rows[i, 0], rows[i, 1:count] = np.nan, x[1:] - phis[j] * x[:-1]
    return spread_out(rows, readings.times, readings.counts)


@dataclass(frozen=True)
class Whitener:
    """What it leaves has neither the memory of a series, nor its changes of level."""

    model: NoiseModel

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The rows themselves, if none needs filtering."""
        fit = self.model.fit(rows)
        phis = lag_one(self.model.spectra, fit.spectrum)
        needed = (phis != 0) | (fit.slopes != 0)
        needed[fit.found.parts.row] = True
        chosen = np.flatnonzero(needed & fit.modelled & (fit.readings.ties < _MOST_TIES))
        if not chosen.size:
            return rows
        filtered = rows.copy()
        filtered[chosen] = apply_filter(fit, phis, chosen)
        return filtered
