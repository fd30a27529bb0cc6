"""Every series' own changes, in one pass, with the false discovery rate bounded over the series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.evidence.sizes.batch import Sized
from upra_dask.stats.evidence.sizes.own import with_own_sizes
from upra_dask.stats.joint import fit_jointly
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.passes import MapWriter
from upra_dask.stats.regimes.importance import own_importance
from upra_dask.stats.robust import within_range
from upra_dask.stats.scan.leaders import Leaders
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.penalties import change_p_values
from upra_dask.stats.segments import Measured, segment_starts
from upra_dask.stats.series.blocks import Batch, Block, SeriesMaker

LOCATION, LOWER, UPPER, LEVEL, SHIFT, P_VALUE, SHAPE, DURATION, IMPORTANCE = range(9)
"""The layers of the maps, whose first rows are changes. One more row follows for each run."""
SEGMENT_LEVEL, SEGMENT_COUNT, LAYERS = range(IMPORTANCE + 1, IMPORTANCE + 4)
"""In these two, every row is a segment."""
KIND, RATIO = LAYERS, LAYERS + 1
"""Two more, for a kernel that tests the sizes of contrasts."""
COUNT, SLOPE, SERIES_P_VALUE = range(3)
"""The layers of their last row, which is about the series as a whole."""
RUN_LEVEL, RUN_COUNT = 3, 4
"""The layers of the runs' rows: the segments that are left if the series' changes are not kept."""

LEVELS = np.geomspace(1e-20, 1, 1001)
"""The p-values are counted in bins between these, so the summary does not grow with d."""


class EachSummary(NamedTuple):
    histogram: np.ndarray
    """How many series have a p-value above one level, and at most the next."""
    leaders: Leaders
    census: Census

    def cutoff(self, alpha: float) -> float:
        """Benjamini–Hochberg: the largest p that is at most α times the share at or below it."""
        passing = LEVELS * self.census.n_tested <= alpha * np.cumsum(self.histogram)
        return float(LEVELS[passing].max(initial=0)) if self.census.n_tested else 0.0


@dataclass(frozen=True)
class EachPass:
    series: SeriesMaker
    noise: NoiseModel
    max_changes: int
    run_starts: np.ndarray
    name = "each"

    @property
    def map_shape(self) -> tuple[int, int]:
        return (
            LAYERS + 2 * self.series.settings.tests_sizes,
            self.max_changes + self.run_starts.size,
        )

    def blank(self) -> EachSummary:
        n = self.series.settings.n
        return EachSummary(np.zeros(LEVELS.size, np.int64), Leaders.none(0, n), Census.none(n))

    def summarise(self, block: Block, maps: MapWriter) -> EachSummary:
        settings, noise = self.series.settings, self.noise
        histogram, leaders, census = self.blank()
        for batch in self.series.batches(block):
            fit = noise.fit(settings.kernel.modelled(batch.whitened))
            fit = self._with_changes_of_interest(fit, batch)
            steps = fit.changes
            traits: list[np.ndarray] = []
            if settings.tests_sizes and batch.ids.size:
                sized = Sized.of(self.series, block, batch)
                steps, *traits = with_own_sizes(
                    steps, sized, batch.ids, settings, noise.criteria.penalty
                )
            evidence = np.zeros(batch.ids.size)
            np.maximum.at(evidence, steps.row, steps.evidence)
            p_values = change_p_values(evidence, settings.n)

            values = self._lay_out(steps, traits, batch.ids.size)
            if (own := np.unique(steps.row)).size:
                places = values[LOCATION][:-1, own]
                values[IMPORTANCE][:-1, own] = own_importance(batch.rows[own], places)
            linear = settings.kernel.compares_levels & ~fit.rescaled
            values[SLOPE, -1] = np.where(linear, fit.data_slopes, np.nan)
            values[SERIES_P_VALUE, -1] = p_values
            values[:, :, ~fit.modelled] = np.nan
            measured = Measured.of(self.series, block, batch)
            maps.write(measured.slots, self._with_segments(values, measured))
            census = census.including(fit.modelled, noise.trending(fit), noise.wandering(fit))
            if (found := evidence > 0).any():
                np.add.at(histogram, np.searchsorted(LEVELS, p_values[found]), 1)
                contenders = Leaders.of(batch.ids[found], evidence[None, found], batch.rows[found])
                leaders = leaders.merge(contenders.ranking_only(np.arange(0)), 0, False)
        return EachSummary(histogram, leaders, census.with_flaws(block))

    def combine(self, first: EachSummary, second: EachSummary) -> EachSummary:
        return EachSummary(
            first.histogram + second.histogram,
            first.leaders.merge(second.leaders, 0, False),
            first.census.add(second.census),
        )

    def _with_segments(self, values: np.ndarray, measured: Measured) -> np.ndarray:
        """With the levels of these series, and of the constant ones after them."""
        constants = np.full((*self.map_shape, measured.slots.size - values.shape[2]), np.nan)
        values, changes = np.dstack([values, constants]), self.max_changes
        starts = segment_starts(self.run_starts, values[LOCATION, :changes], self.series.settings.n)
        values[SEGMENT_LEVEL:LAYERS] = own = measured.between(starts)
        runs = values[RUN_LEVEL : RUN_COUNT + 1, changes:]
        runs[:] = own[:, : self.run_starts.size]
        changed = ~np.isnan(values[LOCATION, 0])
        runs[:, :, changed] = measured.take(changed).between(self.run_starts[:, None])
        return values

    def _with_changes_of_interest(self, fit: Fit, batch: Batch) -> Fit:
        """In the data's units. A joint one is of interest if it is in any series that leads it."""
        settings = self.series.settings
        if settings.joint is None or not fit.modelled.any():
            steps = self._in_data_units(fit, batch.rows)
            return fit._replace(changes=steps.take(settings.matters(steps.size)))
        groups, bands = settings.group_and_band(batch.ids)
        groups = np.unique(groups, return_inverse=True)[1]
        fit, leads = fit_jointly(self.noise, fit, groups, bands)
        steps = self._in_data_units(fit, batch.rows)
        dates = groups[steps.row] * settings.n + steps.location
        wanted = np.isin(dates, dates[leads & settings.matters(steps.size)])
        return fit._replace(changes=steps.take(wanted))

    def _lay_out(self, steps: OwnChanges, traits: list[np.ndarray], size: int) -> np.ndarray:
        """The strongest changes of each series, in time order."""
        values = np.full((*self.map_shape, size), np.nan)
        values[COUNT, -1] = np.bincount(steps.row, minlength=size)
        order = np.lexsort((-steps.evidence, steps.row))
        steps = steps.take(kept := np.sort(order[_places_in_row(steps.row) < self.max_changes]))
        p_values = change_p_values(steps.evidence, self.series.settings.n)
        layers = (
            steps.location,
            steps.lower,
            steps.upper,
            steps.level,
            steps.size,
            p_values,
            steps.shape,
            steps.duration,
        )
        values[:IMPORTANCE, _places_in_row(steps.row), steps.row] = layers
        for layer, trait in enumerate(traits, KIND):
            values[layer, _places_in_row(steps.row), steps.row] = trait[kept]
        return values

    def _in_data_units(self, fit: Fit, rows: np.ndarray) -> OwnChanges:
        """Steps that were fitted on another scale are measured as the kernel would, by segment."""
        settings, steps = self.series.settings, fit.changes
        kernel, cuts = settings.kernel, fit.cuts(self.noise.borders)
        levels, sizes = steps.level.copy(), steps.size.copy()
        for i in np.flatnonzero(fit.rescaled[steps.row] | (not kernel.compares_levels)):
            row, k = steps.row[i], steps.location[i]
            edges = np.array([0, *np.flatnonzero(cuts[row]), settings.n])
            place = np.searchsorted(edges, k)
            segments = slice(edges[place - 1], k), slice(k, edges[place + 1])
            before, after = kernel.comparison.levels(rows[row : row + 1], *segments)
            levels[i], sizes[i] = (
                kernel.shift(0 * before, before)[0],
                kernel.shift(before, after)[0],
            )
        if kernel.compares_levels and not kernel.bends:
            extremes = np.column_stack([np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)])
            levels, sizes = within_range(extremes[steps.row], levels, sizes)
        return steps._replace(level=levels, size=sizes)


def _places_in_row(rows: np.ndarray) -> np.ndarray:
    """0, 1, 2… within each run of a sorted array."""
    return np.arange(rows.size) - np.searchsorted(rows, rows)
