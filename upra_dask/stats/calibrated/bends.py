"""What the slope kernel does in place of comparing windows: it scores bends by the noise model."""

import numpy as np

from upra_dask.compiled.curves import Changes
from upra_dask.stats.calibrated.marks import Ownership
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.search.polishing import Shapes, polish


def raise_profiles(noise: NoiseModel, fit: Fit, peaks: np.ndarray) -> None:
    """Raise the peaks to each row's squared score for a single bend at each time."""
    rows = np.flatnonzero(fit.modelled)
    likelihood, models = noise.unchanging(fit, residuals=False)
    gains = likelihood.shock_gains(models, rows)
    np.maximum.at(peaks, fit.readings.times[rows][gains > 0], gains[gains > 0].astype(peaks.dtype))


def measure(noise: NoiseModel, fit: Fit, owners: Ownership, locations: list[int]) -> np.ndarray:
    """The maps, when each series bends at every change: at its own place, where it has one."""
    readings, own, owned = fit.readings, fit.changes, owners.change >= 0
    places = np.tile(locations, (len(fit.slopes), 1))
    places[own.row[owned], owners.change[owned]] = own.location[owned]
    for j, count in enumerate(readings.counts):
        places[j] = np.searchsorted(readings.times[j, :count], np.maximum.accumulate(places[j]))
    usable = (
        (np.diff(places, prepend=0) > 0)
        & (places < readings.counts[:, None])
        & fit.modelled[:, None]
    )
    row, change = np.nonzero(usable)
    bends = Changes(row, places[usable], 0 * row, np.zeros(row.size), np.zeros(row.size))
    likelihood, models = noise.unchanging(fit, residuals=False)
    bends = likelihood.resize(bends, fit.spectrum)
    evidence = polish(
        likelihood, models, bends, Shapes.OWN, within=np.tile(bends.start, (2, 1))
    ).evidence

    shifts, scores = np.full((2, len(locations), len(places)), np.nan)
    shifts[change, row] = bends.size * (readings.units / readings.spacings)[row]
    scores[change, row] = np.sign(bends.size) * np.sqrt(evidence)
    earlier = np.zeros(shifts.shape)
    earlier[owners.change[owned], own.row[owned]] = own.size[owned]
    levels = fit.slopes * readings.units + np.cumsum(earlier, axis=0) - earlier
    return np.stack([shifts, shifts, scores, levels])
