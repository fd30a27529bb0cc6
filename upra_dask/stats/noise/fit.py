"""Fitting the model to a batch of series."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from upra_dask.compiled import kalman, own_steps
from upra_dask.compiled.readings import FEWEST_READINGS, Readings, spread_out, take_readings
from upra_dask.compiled.series import Terms
from upra_dask.compiled.steps import trial_evidence
from upra_dask.compiled.tails import Tails
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import Spectra, weigh_rows
from upra_dask.stats.noise.skew import take_symmetric_readings
from upra_dask.stats.noise.spectra import NOVEL, Family, wanders
from upra_dask.stats.noise.tails import make_tails

_CLEAR_SLOPE = 3.0  # In standard errors.


def price_of_step(n: int, alpha: float) -> float:
    """The evidence that noise passes with chance alpha, by Bonferroni over the locations."""
    return float(chdtri(1, alpha / n))


def step_p_values(evidence: np.ndarray, n: int) -> np.ndarray:
    """For one series. The inverse of the price."""
    return np.minimum(n * chdtrc(1, evidence), 1)


def interval_drop(miss: float, kind: int) -> float:
    """The quantile of the likelihood ratio for the location: Siegmund's for a step.

    A bend's tends to χ²₁, but a weak one is nearly as irregular as a step, so it gets χ²₂.
    """
    return float(-2 * np.log(1 - np.sqrt(1 - miss)) if kind == kalman.STEP else chdtri(2, miss))


class Steps(NamedTuple):
    """The own steps of a batch, by row and then in time order. All are arrays of one length."""

    row: np.ndarray
    location: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    """Beyond these, a location is as implausible as no step at all would have to be."""
    level: np.ndarray
    """Just before the step."""
    size: np.ndarray
    evidence: np.ndarray
    """Twice the log likelihood ratio, which is about a squared normal score."""

    @classmethod
    def of(cls, table: np.ndarray) -> "Steps":
        return cls(*table[:, : own_steps.LEVEL].T.astype(np.int64), *table[:, own_steps.LEVEL :].T)

    def take(self, chosen: np.ndarray) -> "Steps":
        return Steps(*(each[chosen] for each in self))


_NO_STEPS = Steps.of(np.empty((0, own_steps.COLUMNS)))


class Fit(NamedTuple):
    """Of a batch."""

    readings: Readings
    spectrum: np.ndarray
    variances: np.ndarray
    """At the finest octave, in the readings' units."""
    slopes: np.ndarray
    """For each row of time, in the readings' units. Zero without a line."""
    steps: Steps
    unusual: np.ndarray
    """Which rows have a spectrum that the pool lacks."""
    logged: np.ndarray
    """Which were fitted on a log scale, so that their slopes and sizes are not the data's."""

    @property
    def data_slopes(self) -> np.ndarray:
        return self.slopes * self.readings.units * ~self.logged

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

    def cuts(self, shared: np.ndarray) -> np.ndarray:
        """For each row, the shared marks and its own steps."""
        cuts = np.repeat(shared[None], len(self.slopes), axis=0)
        cuts[self.steps.row, self.steps.location] = True
        return cuts


@dataclass(frozen=True)
class NoiseModel:
    spectra: Spectra
    tails: Tails
    terms: Terms
    borders: np.ndarray
    """Marks the times at which a run begins."""
    logs: bool = False
    """Whether a skewed series may be fitted on a log scale."""

    @classmethod
    def alone(
        cls, family: Family, terms: Terms, borders: np.ndarray, logs: bool = False
    ) -> "NoiseModel":
        """With the priors that serve without a pool."""
        return cls(family.compile(), make_tails(), terms, borders, logs)

    def fit(self, rows: np.ndarray, steps: bool = True) -> Fit:
        """Most series show at a glance that they have no step. Only the rest are searched."""
        spectra = self.spectra
        if self.logs:
            readings, logged = take_symmetric_readings(rows, self.borders)
        else:
            readings, logged = take_readings(rows, self.borders), np.zeros(len(rows), bool)
        energies, slopes = measure_rows(
            readings.values, readings, self.borders[None], 2, len(spectra.precisions)
        )
        chosen, variances, _ = weigh_rows(energies, spectra)
        sloped = spectra.sloped[chosen]
        slopes *= sloped
        peaks = (
            energies.peaks[np.arange(len(rows)), sloped.astype(int)] * spectra.precisions.T[chosen]
        )
        steady = self._steady[chosen]
        suspect = (peaks.max(axis=1) > trial_evidence(self.terms.price) * variances) | (steady >= 0)
        suspect |= self.terms.kind == kalman.BEND
        suspects = np.flatnonzero(suspect & (readings.counts >= FEWEST_READINGS))
        if not (steps and suspects.size):
            return Fit(
                readings, chosen, variances, slopes, _NO_STEPS, self._unusual[chosen], logged
            )
        table = own_steps.find_steps(
            readings,
            suspects,
            self.borders,
            spectra,
            self.tails,
            self.terms,
            steady,
            chosen,
            variances,
            slopes,
        )
        return Fit(
            readings, chosen, variances, slopes, Steps.of(table), self._unusual[chosen], logged
        )

    def given(self, fit: Fit, cuts: np.ndarray) -> Fit:
        """The fit, but for a line or a novel spectrum that steps at these times make needless."""
        doubtful = fit.unusual | (fit.slopes != 0)
        if not doubtful.any():
            return fit
        readings, octaves = fit.readings.take(doubtful), len(self.spectra.precisions)
        energies, _ = measure_rows(readings.values, readings, fit.cuts(cuts)[doubtful], 2, octaves)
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
        rises = fit.slopes * fit.readings.spacings * counts
        return rises**2 * counts / 12 > _CLEAR_SLOPE**2 * long_run

    @cached_property
    def _wanders(self) -> np.ndarray:
        return wanders(1 / self.spectra.precisions.T)

    @cached_property
    def _unusual(self) -> np.ndarray:
        return self.spectra.costs >= self.spectra.costs.min() + NOVEL

    @cached_property
    def _steady(self) -> np.ndarray:
        """For each spectrum, a far steadier one that steps could have turned into it, or −1."""
        spectra = self.spectra
        slowness = spectra.log_variances[-min(2, len(spectra.log_variances))] + spectra.sloped
        likely = np.flatnonzero(spectra.costs < max(NOVEL, spectra.costs.min() + 1))
        best = likely[np.argmin(np.maximum(slowness[likely], 0) + spectra.costs[likely] / NOVEL)]
        return np.where(slowness >= slowness[best] + 1, best, -1)
