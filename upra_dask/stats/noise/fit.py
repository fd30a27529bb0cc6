"""Fitting the model to a batch of series."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import subtract
from upra_dask.compiled.readings import FEWEST_READINGS, Readings, spread_out, take_readings
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import Spectra, weigh_rows
from upra_dask.stats.noise.rescaling import take_rescaled_readings
from upra_dask.stats.noise.spectra import NOVEL, Family, has_slow_part, slowness, wanders
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.search import Criteria, Found, search

_CLEAR_SLOPE = 3.0  # In standard errors.
# A series is searched if a contrast shows this share of the penalty: one that falls between two
# octaves, or is still counted as noise itself, shows no more.
_SUSPECT = 0.6
_MOST_SHORTFALL = 12.0  # Beyond this, noise alone would make every long series a suspect.
_SLOW = 1.0  # It is also searched if it has a line, or is as slow as an AR(1) of 0.3.


class Fit(NamedTuple):
    """Of a batch."""

    readings: Readings
    residuals: Readings
    """The readings less all that was found."""
    spectrum: np.ndarray
    variances: np.ndarray
    """At the finest octave, in the readings' units."""
    slopes: np.ndarray
    """For each typical step of time, in the readings' units. Zero without a line."""
    found: Found
    """The parts of the changes, and the tentative steps."""
    changes: OwnChanges
    unusual: np.ndarray
    """Which rows have a spectrum that the pool lacks."""
    suspect: np.ndarray
    """Which seem to have a change still, once all that was found is taken out."""
    rescaled: np.ndarray
    """Which were fitted on another scale, so that their slopes and sizes are not the data's."""
    clock: np.ndarray
    """Each row of time, in typical steps."""

    @property
    def data_slopes(self) -> np.ndarray:
        return self.slopes * self.readings.units * ~self.rescaled

    @property
    def modelled(self) -> np.ndarray:
        return self.readings.counts >= FEWEST_READINGS

    def in_time(self, chosen: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """These rows' readings at their times, with the stuck runs that were shortened put back."""
        readings = self.readings
        rows = spread_out(readings.values[chosen], readings.times[chosen], readings.counts[chosen])
        for j in np.flatnonzero(readings.counts[chosen] < observed.sum(axis=1)):
            known = np.flatnonzero(~np.isnan(rows[j]))
            rows[j, observed[j]] = np.interp(np.flatnonzero(observed[j]), known, rows[j, known])
        return rows

    def cuts(self, shared: np.ndarray, tentative: bool = False) -> np.ndarray:
        """For each row, the shared marks and the starts of its own changes."""
        cuts = np.repeat(shared[None], len(self.slopes), axis=0)
        changes = self.found.parts if tentative else self.changes
        cuts[changes.row, changes.location] = True
        return cuts

    def moving(self, shared: np.ndarray) -> np.ndarray:
        """Those, and the rest of each gradual change."""
        cuts, curves = (
            self.cuts(shared),
            self.changes.take(self.changes.end > self.changes.location),
        )
        for row, start, end in zip(curves.row, curves.location, curves.end, strict=True):
            cuts[row, start : end + 1] = True
        return cuts


@dataclass(frozen=True)
class NoiseModel:
    spectra: Spectra
    """The prior by which a series is described, and scanned."""
    rivals: Spectra
    """The prior against which its changes are tested, in which any noise is cheap."""
    criteria: Criteria
    borders: np.ndarray
    """Marks the times at which a run begins."""
    rescales: bool = False
    """Whether a series may be fitted on another scale."""
    least_tentative: float = 0.0
    """The evidence that a tentative step needs, if many series could give one by chance."""
    clock: np.ndarray | None = None
    """When each row of time was read, in typical steps, if those are uneven."""

    @classmethod
    def alone(
        cls,
        family: Family,
        criteria: Criteria,
        borders: np.ndarray,
        rescales: bool = False,
        clock: np.ndarray | None = None,
    ) -> "NoiseModel":
        """With the priors that serve without a pool."""
        rivals = family._replace(costs=family.occam_costs).compile()
        return cls(family.compile(), rivals, criteria, borders, rescales, clock=clock)

    def fit(self, rows: np.ndarray, known: Found | None = None) -> Fit:
        """Most series show at a glance that they have no change. Only the rest are searched.

        Nor are those that an earlier fit has searched.
        """
        criteria, size = self.criteria, len(rows)
        clock = np.arange(rows.shape[1], dtype=float) if self.clock is None else self.clock
        if self.rescales:
            readings, rescaled = take_rescaled_readings(rows, self.borders, clock)
        else:
            readings, rescaled = take_readings(rows, self.borders, clock), np.zeros(size, bool)
        known = known or Found.unsearched(size)
        noise = np.empty(size, int), np.empty(size), np.empty(size)
        suspect, new = np.zeros(size, bool), np.flatnonzero(~known.searched)
        suspect[new] = self._glance(readings, new, *noise)
        added = search(readings, suspect, self.borders, self.rivals, criteria, self.least_tentative)
        found = known.including(suspect, added)

        found = found._replace(parts=found.parts.take(found.parts.evidence > self.least_tentative))
        residuals, parts = readings, found.parts
        if (changed := np.unique(parts.row)).size:
            residuals = readings._replace(values=readings.values.copy())
            curves = parts.in_readings(readings.units, readings.spacings, criteria.shapes.kind)
            subtract(readings, curves, criteria.shapes, changed, residuals.values)
        again = np.union1d(changed, np.flatnonzero(known.searched))
        suspect[again] = self._glance(residuals, again, *noise)
        changes = parts.take(parts.evidence > criteria.penalty).joined()
        unusual = self._unusual[noise[0]]
        return Fit(readings, residuals, *noise, found, changes, unusual, suspect, rescaled, clock)

    def _glance(
        self,
        readings: Readings,
        rows: np.ndarray,
        spectrum: np.ndarray,
        variances: np.ndarray,
        slopes: np.ndarray,
    ) -> np.ndarray:
        """Fill in these rows' noise, and tell which of them may have a change."""
        if not rows.size:
            return np.zeros(0, bool)
        spectra, penalty = self.spectra, self.criteria.penalty
        energies, lines = measure_rows(
            readings.values, readings, self.borders[None], 2, len(spectra.precisions), rows
        )
        chosen, scales, _ = weigh_rows(energies, spectra)
        sloped = spectra.sloped[chosen]
        spectrum[rows], variances[rows], slopes[rows] = chosen, scales, lines * sloped
        peaks = energies.peaks[np.arange(rows.size), sloped.astype(int)]
        least = max(_SUSPECT * penalty, penalty - _MOST_SHORTFALL)
        suspect = (peaks * spectra.precisions.T[chosen]).max(axis=1) > least * scales
        suspect |= sloped | (slowness(spectra)[chosen] > _SLOW)
        return suspect & (readings.counts[rows] >= FEWEST_READINGS)

    def count_restless(self, fit: Fit, cuts: np.ndarray, suspect: np.ndarray, margin: float) -> int:
        """How many rows that are suspected, or seem to, wander between the cuts by this margin."""
        rows = np.flatnonzero((suspect | self._wanders[fit.spectrum]) & fit.modelled)
        residuals, rivals = fit.residuals, self.rivals
        energies, _ = measure_rows(
            residuals.values, residuals, fit.cuts(cuts), 2, len(rivals.precisions), rows
        )
        slower = has_slow_part(rivals.parameters) | rivals.sloped
        own = weigh_rows(energies, rivals._replace(costs=rivals.costs + margin * slower))[0]
        return int(
            np.sum(slower[own] & (has_slow_part(rivals.parameters[own]) | (fit.slopes[rows] == 0)))
        )

    def unchanging(self, fit: Fit, residuals: bool = True) -> tuple[Likelihood, Models]:
        """A fit's noise without any change, as the search would hold it."""
        readings = fit.residuals if residuals else fit.readings
        likelihood = Likelihood(readings, self.borders, self.spectra, self.criteria.shapes)
        return likelihood, Models(
            NO_CHANGES, fit.spectrum, fit.variances, fit.slopes, 0 * fit.slopes
        )

    def given(self, fit: Fit, cuts: np.ndarray) -> Fit:
        """The fit, but for a line or a novel spectrum that steps at these times make needless."""
        if not (doubtful := np.flatnonzero(fit.unusual | (fit.slopes != 0))).size:
            return fit
        residuals, octaves = fit.residuals, len(self.spectra.precisions)
        energies, _ = measure_rows(
            residuals.values, residuals, fit.cuts(cuts), 2, octaves, doubtful
        )
        chosen = weigh_rows(energies, self.spectra)[0]
        slopes, unusual = fit.slopes.copy(), fit.unusual.copy()
        slopes[doubtful] *= self.spectra.sloped[chosen]
        unusual[doubtful] &= self._unusual[chosen]
        return fit._replace(slopes=slopes, unusual=unusual)

    def wandering(self, fit: Fit) -> np.ndarray:
        return self._wanders[fit.spectrum] & fit.modelled

    def trending(self, fit: Fit) -> np.ndarray:
        """Which rows have a slope beyond what their noise could give."""
        counts = fit.readings.counts
        longest = np.clip(np.log2(np.maximum(counts, 4)).astype(int) - 2, 0, None)
        # A slope is a contrast of the two halves, so the wavelet variance is continued that far.
        top, below = self.spectra.precisions[[longest, np.maximum(longest - 1, 0)], fit.spectrum]
        long_run = fit.variances / top * np.maximum(below / top, 1)
        every, clock_at = np.arange(counts.size), fit.readings.clock_at
        rises = fit.slopes * (clock_at(every, np.maximum(counts, 1) - 1) - clock_at(every, 0))
        return rises**2 * counts / 12 > _CLEAR_SLOPE**2 * long_run

    @cached_property
    def _wanders(self) -> np.ndarray:
        return wanders(1 / self.spectra.precisions.T)

    @cached_property
    def _unusual(self) -> np.ndarray:
        return self.spectra.costs >= self.spectra.costs.min() + NOVEL
