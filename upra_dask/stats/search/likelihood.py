"""A model of each series of a batch, and its likelihood: changes, a line, and a spectrum."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.curves import Changes, ShapeTable, subtract
from upra_dask.compiled.kalman import Stretches
from upra_dask.compiled.readings import SHORTEST, Readings
from upra_dask.compiled.rows import stretch_means
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import Spectra, weigh_rows
from upra_dask.runtime.stopping import raise_if_stopped
from upra_dask.stats.noise.spectra import has_slow_part, smooth_variance, walk_variance
from upra_dask.stats.search.penalties import change_penalty

# Of a rival's further wander, over what the noise has already at long scales.
_RUNGS = (2 / 3, 4)
NO_CHANGES = Changes(*(np.empty(0, kind) for kind in (int, int, int, float, float)))


class Models(NamedTuple):
    """All but the changes are by row."""

    changes: Changes
    """By row, and then by their half-way points."""
    spectrum: np.ndarray
    variance: np.ndarray
    slope: np.ndarray
    deviance: np.ndarray
    """−2·ln(likelihood × prior), but for the number and places of the changes."""

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.changes.row, minlength=self.spectrum.size)

    def adopt(self, other: "Models", chosen: np.ndarray) -> "Models":
        """With the other's models in the rows that are marked."""
        if not chosen.any():
            return self
        mine, theirs = self.changes, other.changes
        changes = join(mine.take(~chosen[mine.row]), theirs.take(chosen[theirs.row]))
        noise = (np.where(chosen, new, old) for old, new in zip(self[1:], other[1:], strict=True))
        return Models(changes.take(np.argsort(changes.row, kind="stable")), *noise)


def join(first: Changes, second: Changes) -> Changes:
    return Changes(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


@dataclass(frozen=True)
class Likelihood:
    """Of one batch. Its methods work on the rows that a mask marks, and leave the others be."""

    readings: Readings
    borders: np.ndarray
    spectra: Spectra
    shapes: ShapeTable

    def assess(self, models: Models, changes: Changes, marked: np.ndarray) -> Models:
        """The models with other changes: their sizes fitted together, and then the spectrum."""
        raise_if_stopped()
        if not (rows := np.flatnonzero(marked)).size:
            return models
        changes = self.resize(self.in_order(changes.take(marked[changes.row])), models.spectrum)
        residuals, octaves = self.residuals(changes, rows), len(self.spectra.precisions)
        energies, slopes = measure_rows(
            residuals, self.readings, self.borders[None], 2, octaves, rows
        )
        spectrum = weigh_rows(energies, self.spectra)[0]
        fitted = [each.copy() for each in models[1:]]
        slopes *= self.spectra.sloped[spectrum]
        variances, deviances = self._deviances(residuals, rows, self.noise(spectrum), slopes)
        own = spectrum, variances, slopes, deviances + self.spectra.costs[spectrum]
        for whole, part in zip(fitted, own, strict=True):
            whole[rows] = part
        fitted[-1] += np.bincount(changes.row, self.shapes.costs[changes.shape], marked.size)
        return models.adopt(Models(changes, *fitted), marked)

    def under(self, changes: Changes, spectrum: np.ndarray) -> Models:
        """The models with these changes and spectra: their sizes, lines and variances fitted."""
        changes, rows = self.resize(changes, spectrum), np.arange(spectrum.size)
        residuals, octaves = self.residuals(changes, rows), len(self.spectra.precisions)
        lines = measure_rows(residuals, self.readings, self.borders[None], 2, octaves)[1]
        lines *= self.spectra.sloped[spectrum]
        variances, deviances = self._deviances(residuals, rows, self.noise(spectrum), lines)
        return Models(changes, spectrum, variances, lines, deviances)

    def with_more_wander(self, models: Models, marked: np.ndarray) -> np.ndarray:
        """The deviances, or any lower that more of a walk, or a smooth curve instead, would give.

        Whittle's likelihood is too rough to find the wander that competes best with a change.
        """
        rows, deviances, spectra = np.flatnonzero(marked), models.deviance.copy(), self.spectra
        residuals, spectrum = self.residuals(models.changes, rows), models.spectrum[rows]
        costs = self.prior_costs(models)[rows] + self.cost_of_wander * ~has_slow_part(
            spectra.parameters[spectrum]
        )
        # Each is sized by the noise's variance in windows of a quarter of the series.
        widths = 2 ** np.maximum(np.log2(self.lengths[rows]).astype(int) - 2, 0)
        slow = 1 / spectra.precisions[np.log2(widths).astype(int), spectrum]
        for rung in _RUNGS if rows.size and np.isfinite(self.cost_of_wander) else ():
            walking, curving = self.noise(spectrum), self.noise(spectrum)
            walking[:, kalman.WALK] += slow / walk_variance(widths) * rung
            curving[:, [kalman.WALK, kalman.SLOW_VARIANCE]] = 0
            curving[:, kalman.SMOOTH] = (
                slow / smooth_variance(widths, self.lengths[rows]) * rung / 2
            )
            # Bends have a smooth curve's spectrum, so Whittle's choice is that already.
            for noise in (walking,) if self.shapes.kind == kalman.BEND else (walking, curving):
                exact = self._deviances(residuals, rows, noise, models.slope[rows])[1]
                deviances[rows] = np.minimum(deviances[rows], exact + costs)
        return deviances

    @cached_property
    def cost_of_wander(self) -> float:
        walks = self.spectra.parameters[:, kalman.WALK] > 0
        return float(self.spectra.costs[walks].min(initial=np.inf) - self.spectra.costs.min())

    def prior_costs(self, models: Models) -> np.ndarray:
        """Of each row's spectrum and shapes."""
        shapes = np.bincount(
            models.changes.row, self.shapes.costs[models.changes.shape], models.spectrum.size
        )
        return self.spectra.costs[models.spectrum] + shapes

    def penalties(self, models: Models) -> np.ndarray:
        return change_penalty(self.lengths, models.counts)

    def penalised(self, models: Models) -> np.ndarray:
        return models.deviance + self.penalties(models)

    def residuals(self, changes: Changes, rows: np.ndarray) -> np.ndarray:
        """The readings less these changes, to be read only: in these rows, until the next call."""
        if not changes.size.any():
            return self.readings.values
        subtract(self.readings, changes, self.shapes, rows, self._workspace)
        return self._workspace

    def resize(self, changes: Changes, spectrum: np.ndarray) -> Changes:
        """Generalised least squares for all lasting shifts at once, as shocks half-way through."""
        if not changes.row.size:
            return changes
        rows, kind = changes.rows, self.shapes.kind
        lasts, places = self.shapes.courses[changes.shape, -1] > 0.5, self.halfway(changes)
        shocks = self._shocks(changes.take(lasts))
        residuals = self.residuals(changes, rows)
        stretches = self.whole(rows, self.noise(spectrum[rows]))
        scores = kalman.smooth_stretches(residuals, shocks, self.readings, stretches, kind)
        own = np.searchsorted(shocks.places, changes.row * self.borders.size + places)
        diffuse = kalman.DIFFUSE_LEVEL if kind == kalman.STEP else kalman.DIFFUSE_SLOPE
        return changes._replace(size=changes.size + lasts * diffuse * np.append(scores, 0)[own])

    def resize_apart(self, changes: Changes, spectrum: np.ndarray) -> np.ndarray:
        """The sizes that `resize` gives, for changes that may share their half-way points."""
        _, which, sharing = np.unique(
            self.flat(changes.row, self.halfway(changes)), return_inverse=True, return_counts=True
        )
        return changes.size + (self.resize(changes, spectrum).size - changes.size) / sharing[which]

    def shock_gains(self, models: Models, rows: np.ndarray) -> np.ndarray:
        """The squared score of one more step or bend, by row and reading."""
        residuals, shocks = self.residuals(models.changes, rows), self._shocks(models.changes)
        stretches = self.whole(rows, self.noise(models.spectrum[rows]))
        gains = np.zeros(residuals.shape)
        kalman.smooth_stretches(
            residuals, shocks, self.readings, stretches, self.shapes.kind, gains
        )
        firsts = rows * self.borders.size
        taken = np.concatenate([shocks.places, firsts, firsts + self.lengths[rows]])
        # What spills into another row is at its end.
        np.put(gains, taken[:, None] + np.arange(1 - SHORTEST, SHORTEST), 0, mode="clip")
        gains = gains[rows]
        gains /= models.variance[rows, None]
        return gains

    @cached_property
    def steadiest(self) -> int:
        return int(np.argmin(np.abs(self.spectra.log_variances).sum(axis=0) + self.spectra.sloped))

    def innovations(self, models: Models, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These rows' standardised innovations, with their spikes, and their log determinants.

        A filter takes its first values on trust, so a burst there would pass for a step. Where the
        level never moves, it is therefore told the level.
        """
        residuals, noise = self.residuals(models.changes, rows), self.noise(models.spectrum[rows])
        lengths, readings = self.lengths[rows], self.readings
        known = ~noise[:, [kalman.WALK, kalman.SMOOTH]].any(axis=1) & ~self.borders.any()
        whole = rows, np.zeros_like(rows), lengths
        middles = stretch_means(readings.clocks, readings.timing[rows], *whole[1:])
        middles -= readings.clock_at(rows, 0)
        noise[:, kalman.LEVEL] = stretch_means(residuals, *whole) - models.slope[rows] * middles
        noise[:, kalman.KNOWN], out = known, np.zeros(residuals.shape, np.float32)
        _, log_determinants = self._filter(residuals, rows, noise, models.slope[rows], out)
        return out[rows, 1:], log_determinants + known * np.log(lengths)

    def halfway(self, changes: Changes) -> np.ndarray:
        return changes.start + (self.shapes.halfways[changes.shape] * changes.scale).astype(int)

    def flat(self, rows: np.ndarray | np.integer, places: np.ndarray) -> np.ndarray:
        """Places among the readings, as if the rows lay end to end."""
        return rows * (self.borders.size + 1) + places

    def run_around(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The first reading and the end of the run that each place is in."""
        after = np.searchsorted(self.run_edges, self.flat(rows, places), side="right")
        return self.run_edges[[after - 1, after]] - self.flat(rows, 0 * rows)

    def in_order(self, changes: Changes) -> Changes:
        """Sorted, and with only one of any that share their half-way point."""
        places = self.flat(changes.row, self.halfway(changes))
        return changes.take(np.unique(places, return_index=True)[1])

    def noise(self, spectrum: np.ndarray) -> np.ndarray:
        """The filter's parameters, with a slope that is unknown wherever there is a line."""
        noise = np.zeros((spectrum.size, kalman.PARAMETERS))
        noise[:, : kalman.TILT] = self.spectra.parameters[spectrum]
        noise[:, kalman.TILT] = kalman.DIFFUSE_SLOPE * self.spectra.sloped[spectrum]
        return noise

    def whole(self, rows: np.ndarray, noise: np.ndarray) -> Stretches:
        order = np.argsort(-self.lengths[rows], kind="stable")
        return Stretches(rows[order], np.zeros_like(rows), self.lengths[rows[order]], noise[order])

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.maximum(self.readings.counts, 1)

    @cached_property
    def run_edges(self) -> np.ndarray:
        """The flat places of every row's ends and borders, sorted."""
        rows, cuts = np.arange(self.lengths.size), np.flatnonzero(self.borders)
        edges = [self.flat(rows, 0 * rows), self.flat(rows, self.lengths)]
        for j in rows if cuts.size else ():
            times = self.readings.times[j, : self.readings.counts[j]]
            edges.append(self.flat(j, np.searchsorted(times, cuts)))
        return np.unique(np.concatenate(edges))

    def _deviances(
        self, residuals: np.ndarray, rows: np.ndarray, noise: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Exact ones. Haar wavelets leak, so Whittle's would favour changes over wander."""
        squares, log_determinants = self._filter(residuals, rows, noise, slopes)
        degrees = self.lengths[rows] - 1
        variances = np.maximum(squares / degrees, self.readings.floors[rows])
        return variances, degrees * np.log(variances) + log_determinants

    def _filter(
        self,
        residuals: np.ndarray,
        rows: np.ndarray,
        noise: np.ndarray,
        slopes: np.ndarray,
        innovations: np.ndarray | None = None,
    ) -> np.ndarray:
        """The filter's sums for these rows, less their lines."""
        # About its line, a smooth curve starts with a slope of this variance.
        noise[:, kalman.TILT] = noise[:, kalman.SMOOTH] * self.lengths[rows] / 7
        noise[:, kalman.SLOPE] = slopes * self.readings.spacings[rows]
        stretches = self.whole(rows, noise)
        sums = kalman.filter_stretches(
            residuals, self._border_shocks, self.readings, stretches, innovations
        )
        return sums[:, np.argsort(stretches.row)]

    @cached_property
    def _border_shocks(self) -> kalman.Shocks:
        return self._shocks(NO_CHANGES)

    def _shocks(self, changes: Changes) -> kalman.Shocks:
        """At the borders, and half-way through these changes."""
        own = changes.row, self.halfway(changes), np.full(changes.row.size, self.shapes.kind)
        rows, places, kinds = np.concatenate([self._borders, own], axis=1)
        return kalman.Shocks.at(rows, places, kinds, self.readings.values.shape)

    @cached_property
    def _borders(self) -> np.ndarray:
        """Their rows, places and kind of shock."""
        rows, places = np.divmod(self.run_edges, self.borders.size + 1)
        inside = (places > 0) & (places < self.lengths[rows])
        return np.stack([rows, places, np.full(rows.size, kalman.BORDER)])[:, inside]

    @cached_property
    def _workspace(self) -> np.ndarray:
        return np.empty(self.readings.values.shape)
