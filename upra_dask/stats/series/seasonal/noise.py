"""A rough AR(1) description of the residuals, against which steps and detail are judged."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.cycles import sum_moments

_MOST_PHI = 0.8  # A step that is not yet fitted looks like a random walk, and must still be found.
_FEWEST_EFFECTIVE = 80  # Memory never reduces the effective number of values below this.
_NORMAL_SIZE = np.sqrt(2 / np.pi)  # The mean absolute value of a standard normal.


class Noise(NamedTuple):
    observed: np.ndarray
    peak: np.ndarray
    """The largest absolute residual."""
    variance: np.ndarray
    robust_variance: np.ndarray
    """From the mean absolute residual."""
    skewness: np.ndarray
    phi: np.ndarray
    innovation_variance: np.ndarray

    @classmethod
    def of(
        cls, residuals: np.ndarray, weights: np.ndarray, active: np.ndarray, floor: np.ndarray
    ) -> "Noise":
        """No variance is below `floor`. φ comes from differences, which a step hardly moves."""
        sums, peaks = np.empty((9, active.size)), np.empty(active.size, np.int64)
        sum_moments(residuals, residuals.view(np.int64), weights, active, sums, peaks)
        count, sizes, squares, cubes, moves, near, near_pairs, far, far_pairs = sums
        count = np.maximum(count, 1)
        variance = squares / count + floor
        # The semivariogram at lag k is σ²(1 − φᵏ). Rows with few pairs get a made-up one.
        made_up = np.sqrt(2 * variance) * _NORMAL_SIZE
        rough, far = (
            ((total + made_up * (pairs < 8)) / (pairs + (pairs < 8)) / _NORMAL_SIZE) ** 2 / 2
            + floor
            for total, pairs in [(moves, near_pairs), (far, far_pairs)]
        )
        # Heavy tails count, but not the one difference across a large step.
        near = np.clip(near / 2 / np.maximum(near_pairs, 1), rough, 2 * rough)
        phi = np.clip(np.minimum(far / rough - 1, 1 - near / variance), 0, _MOST_PHI)
        robust_variance = (sizes / count / _NORMAL_SIZE) ** 2 + floor
        skewness = cubes / count / variance / np.sqrt(variance)
        peak = peaks.view(np.float64)
        return cls(count, peak, variance, robust_variance, skewness, phi, near * (1 + phi))

    @property
    def long_run_variance(self) -> np.ndarray:
        """Capped, since in a short series the leak of a large step passes for memory."""
        most = self.variance * np.maximum(self.observed / _FEWEST_EFFECTIVE, 1)
        return np.minimum(self.innovation_variance / (1 - self.phi) ** 2, most)

    @property
    def looks_normal(self) -> np.ndarray:
        """Whether skewness and Geary's ratio are each within four standard errors of normal."""
        geary = np.sqrt(self.robust_variance / self.variance)
        return (self.skewness**2 * self.observed < 16 * 6) & (
            (1 - geary) * np.sqrt(self.observed) < 1.1
        )

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        phi = self.phi[:, None]
        return self.innovation_variance[:, None] / (1 + phi**2 - 2 * phi * np.cos(frequencies))
