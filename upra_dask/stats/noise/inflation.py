"""How much more the scan's contrast varies in each series than it would in independent noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upra_dask.compiled.wavelets import Energies, measure_rows, squash
from upra_dask.compiled.whittle import Spectra, weigh_rows
from upra_dask.stats.noise.fit import Fit

# Subtracting a line would order tied values by their times, which ranks read as a trend. Beyond
# this share of ties the line stays in.
_MOST_TIES = 0.02
_LEAST_THRESHOLD = 3.0
_BENEATH_ROUNDING = 1e-3  # Of its variance: about that of one count in 10,000 readings.


@dataclass(frozen=True)
class Inflation:
    """Of a batch."""

    logs: np.ndarray
    """By row and octave of readings."""
    spacings: np.ndarray
    drifts: np.ndarray
    """The slope of any line that stays in the series, in standard deviations for each step."""
    clock: np.ndarray

    def at(self, bandwidth: float) -> np.ndarray:
        """A line shifts every score alike, so the variance is raised to keep the same margin."""
        inflations = self._of_noise(bandwidth)
        if not self.drifts.any():
            return inflations
        shifts = self.drifts * self._furthest(bandwidth) * np.sqrt(bandwidth / self.spacings / 2)
        return (np.sqrt(inflations) + shifts / _LEAST_THRESHOLD) ** 2

    def _furthest(self, bandwidth: float) -> float:
        """The most time between the middles of two adjacent windows."""
        width = int(np.clip(bandwidth, 1, self.clock.size // 2))
        sums = np.cumsum(np.append(0, self.clock - np.arange(self.clock.size)))
        lags = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
        return bandwidth + lags.max() / width

    def _of_noise(self, bandwidth: float) -> np.ndarray:
        """Interpolated between the octaves, and continued beyond the last."""
        if self.logs.shape[1] < 2 or self._is_flat:
            return np.exp(self.logs[:, 0])
        octaves = np.log2(np.maximum(bandwidth / self.spacings, 1))
        below = np.minimum(octaves.astype(int), self.logs.shape[1] - 2)
        rows = np.arange(below.size)
        low, high = self.logs[rows, below], self.logs[rows, below + 1]
        return np.exp(low + (octaves - below) * (high - low))

    @cached_property
    def _is_flat(self) -> bool:
        return not self.logs.any()


@dataclass(frozen=True)
class ScanNoise:
    pooled: Spectra
    """The prior of a series that the model took to be like the pool."""
    unusual: Spectra
    """That of any other."""
    cuts: np.ndarray
    """Marks the times across which no series' noise is measured: borders and shared steps."""
    ranks: bool
    """Whether the kernel sees only the order of values."""
    detrends: bool
    """Whether the kernel compares the modelled values themselves, so a line can be taken out."""

    def slopes(self, fit: Fit) -> np.ndarray:
        """Those of the lines to take out before the scan, in the readings' units."""
        # An exact line would leave only rounding errors, which ranks take for data.
        noisy = (fit.readings.ties <= _MOST_TIES) & (fit.variances > 2 * fit.readings.floors)
        return fit.slopes * (noisy & ~fit.rescaled & self.detrends)

    def detrend(self, rows: np.ndarray, fit: Fit) -> np.ndarray:
        slopes = self.slopes(fit) * fit.readings.units
        return rows - slopes[:, None] * fit.clock if slopes.any() else rows

    def ordinary(self, fit: Fit) -> np.ndarray:
        """Marks the rows with no change or line, whose inflation is that of the pool itself."""
        alike = ~fit.unusual & (fit.slopes == 0) & (self.pooled.costs.size == 1)
        alike[fit.found.parts.row] = False
        return alike & ((fit.readings.spacings == 1) | ~self.pooled.log_inflations.any())

    def ordinary_inflation(self) -> Inflation:
        """As of one row, which serves for all."""
        return Inflation(self.pooled.log_inflations, np.ones(1), np.zeros(1), np.empty(0))

    def energies(self, fit: Fit, chosen: np.ndarray | None = None) -> Energies:
        readings, slopes, cuts = fit.residuals, fit.slopes, fit.cuts(self.cuts, tentative=True)
        if chosen is not None and not chosen.all():
            readings, slopes, cuts = readings.take(chosen), slopes[chosen], cuts[chosen]
        values = squash(readings, slopes, cuts, self.ranks)
        # Sparse counts vary less than rounding does, and that floor would hide their memory.
        readings = readings._replace(floors=readings.floors * _BENEATH_ROUNDING)
        return measure_rows(values, readings, cuts, 1, len(self.pooled.precisions))[0]

    def inflation(self, fit: Fit) -> Inflation:
        """Each row's geometric mean over its posterior. A prior of one spectrum needs no data."""
        apart = fit.unusual
        logs = np.empty((apart.size, len(self.pooled.precisions)))
        for chosen, spectra in ((~apart, self.pooled), (apart, self.unusual)):
            if spectra.costs.size == 1:
                logs[chosen] = spectra.log_inflations
            elif chosen.any():
                logs[chosen] = weigh_rows(self.energies(fit, chosen), spectra, inflations=True)[2]
        drifts = np.abs(fit.slopes - self.slopes(fit)) / np.sqrt(fit.variances)
        return Inflation(logs, fit.readings.spacings, drifts, fit.clock)
