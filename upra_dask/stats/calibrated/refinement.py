"""The second pass: marks for each series, and the projection that sharpens each change.

The series that moved are weighted by their jumps and summed. That gives one short series for each
change, in which the noise model places a step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr, ndtri

from upra_dask.stats.calibrated import bends, memos
from upra_dask.stats.calibrated.candidates import WEAK
from upra_dask.stats.calibrated.marks import (
    LEVEL,
    SCORE,
    SHIFT,
    Ownership,
    StepMaps,
    within,
)
from upra_dask.stats.calibrated.placing import Projected, confirm, place
from upra_dask.stats.calibrated.stretches import either_side, with_context
from upra_dask.stats.calibrated.weighting import Weighting, blend, contends
from upra_dask.stats.noise.drawing import draw_fit, draw_own
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.inflation import ScanNoise
from upra_dask.stats.passes import MapWriter, Reduce
from upra_dask.stats.robust import within_range
from upra_dask.stats.scan.leaders import Leaders, Ranking, beside_range, count_shown
from upra_dask.stats.scan.refinement import Change, Refined, Refinement, Stretches
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.search import Found
from upra_dask.stats.series.blocks import Batch, Block, fuller_batches

# In deviance over a steady noise. White noise reaches the first in one series of 1,000, and a
# change too weak for the scan stays under the second.
_FAINT_WANDER, _CLEAR_WANDER = 8.0, 20.0
# So few that seem to wander cannot be told from series with weak changes, and get the benefit of
# the doubt. A change in more is plain in their projection.
_FEW_RESTLESS = 5
_LEANING = 2.0  # A score. Those beyond it make up most of the dense sum.
MOST_ILLUSTRATED = 24
"""Changes whose strongest series is kept for the plots, if the series are short."""


def count_illustrated(n: int) -> int:
    return min(2**18 // n, MOST_ILLUSTRATED)


class Jumps(NamedTuple):
    projection: np.ndarray
    """For the series that clearly changed, and perhaps for the rest: each change's weighted sum
    over its span, and the jump to expect of it at each time.
    """
    ranking: Ranking
    leaders: Leaders
    n_restless: np.ndarray
    """How many series seem to wander, and how many clearly do even between the changes."""
    n_leaning: np.ndarray
    """At each change, how many series have a score that leans in the direction of interest."""


@dataclass(frozen=True)
class Projection(Refinement[Jumps]):
    noise: NoiseModel
    scan_noise: ScanNoise
    sample: memos.Searched

    layers = ("jump", "shift", "score", "level_before")

    @cached_property
    def cutoff(self) -> float:
        return float(-ndtri(self.settings.alpha / (2 * max(self.n_tested, 1))))

    @cached_property
    def stretches(self) -> Stretches:
        return [self.affordable(*each) for each in either_side(self.candidates, self.settings)]

    @cached_property
    def spans(self) -> list[slice]:
        return with_context(self.candidates, self.stretches, self.settings)

    @cached_property
    def _parts(self) -> list[slice]:
        """Where each change's span lies in the projection."""
        stops = np.cumsum([0, *(span.stop - span.start for span in self.spans)])
        return [slice(first, stop) for first, stop in pairwise(stops)]

    @cached_property
    def _illustrated(self) -> np.ndarray:
        order = np.argsort([-each.statistic for each in self.candidates], kind="stable")
        return order[: count_illustrated(self.settings.n)]

    @cached_property
    def _between_changes(self) -> ScanNoise:
        cuts = self.scan_noise.cuts.copy()
        cuts[[each.location for each in self.candidates]] = True
        return replace(self.scan_noise, cuts=cuts)

    @cached_property
    def _steps(self) -> StepMaps:
        return StepMaps(self.settings.kernel, self.candidates, self.stretches, self.cutoff)

    def blank(self) -> Jumps:
        sums = 1 + any(each.faint for each in self.candidates)
        projection = np.zeros((sums, 2, self._parts[-1].stop if self.candidates else 0))
        leaders = Leaders.none(self._illustrated.size, self.settings.n)
        return Jumps(
            projection,
            Ranking.none(len(self.candidates)),
            leaders,
            np.zeros(2, int),
            np.zeros(len(self.candidates), int),
        )

    def summarise(self, block: Block, maps: MapWriter) -> Jumps:
        projection, ranking, leaders, restless, leaning = self.blank()

        def record(slots: np.ndarray, measured: np.ndarray) -> None:
            maps.write(slots, measured)
            leaning[:] += np.count_nonzero(self.settings.sign * measured[SCORE] > _LEANING, axis=1)

        for batch in fuller_batches(self._to_be_fitted(block, record), block.batch_size):
            known = memos.recall(block, batch) or self.sample.recall(batch)
            measured, fit = self.measure(batch.rows, batch.whitened, projection, known)
            record(batch.slots, measured)
            restless += self._count_restless(measured[SCORE], fit)
            del fit  # Or a long series' would be held through the next one's.
            marks = self.marks(measured)
            if (marked := marks.any(axis=0)).any():
                ids, strengths = batch.ids[marked], np.abs(measured[SCORE][:, marked])
                if self.settings.kernel.compares_levels and not self.settings.kernel.bends:
                    strengths = beside_range(measured[SHIFT][:, marked], batch.rows[marked])
                strengths = np.where(marks[:, marked], np.fmax(strengths, 1e-300), 0)
                ranking = ranking.merge(Ranking.of(ids, strengths, measured[SHIFT][:, marked]))
                contenders = Leaders.of(ids, strengths, batch.rows[marked])
                leaders = leaders.merge(contenders.ranking_only(self._illustrated), 1, True)
        return Jumps(projection, ranking, leaders, restless, leaning)

    def combine(self, first: Jumps, second: Jumps) -> Jumps:
        return Jumps(
            first.projection + second.projection,
            first.ranking.merge(second.ranking),
            first.leaders.merge(second.leaders, 1, True),
            first.n_restless + second.n_restless,
            first.n_leaning + second.n_leaning,
        )

    def _to_be_fitted(
        self, block: Block, record: Callable[[np.ndarray, np.ndarray], None]
    ) -> Iterator[Batch]:
        """Ordinary series with no weight in any projection need no fit, and are recorded here."""
        needs_all = self.settings.kernel.bends or any(each.faint for each in self.candidates)
        owners = Ownership.of(OwnChanges.none(), self.candidates)
        for batch in self.series.batches(block):
            record(batch.constant_slots, np.array([0, 0, 0, np.nan])[:, None, None])
            if not needs_all and (ordinary := memos.recall_ordinary(block, batch)).any():
                inflation, whitened = self.scan_noise.ordinary_inflation(), batch.whitened
                measured = self._steps.measure(batch.rows, whitened, whitened, owners, inflation)
                ordinary &= ~contends(measured[SCORE], self.cutoff).any(axis=0)
                record(batch.slots[ordinary], measured[..., ordinary])
                batch = batch.take(~ordinary)
            yield batch

    def _count_restless(self, scores: np.ndarray, fit: Fit) -> np.ndarray:
        if all(each.interval for each in self.candidates):  # None rests on the scan alone.
            return np.zeros(2, int)
        showing = np.asarray(contends(scores, self.cutoff).any(axis=0))
        noise, between = self.noise, self._between_changes.cuts
        faint = noise.count_restless(fit, self.scan_noise.cuts, showing, _FAINT_WANDER)
        if noise.least_tentative:  # The pool itself has shown that they clearly do.
            return np.array([faint, faint])
        return np.array([faint, noise.count_restless(fit, between, showing, _CLEAR_WANDER)])

    def marks(self, measured: np.ndarray) -> np.ndarray:
        return self.settings.matters(measured[SHIFT]) & (np.abs(measured[SCORE]) >= self.cutoff)

    def measure(
        self,
        rows: np.ndarray,
        whitened: np.ndarray,
        projection: np.ndarray | None,
        known: Found | None = None,
    ) -> tuple[np.ndarray, Fit]:
        """Add to any projection, and return the maps, by layer, change and row, and the fit."""
        kernel = self.settings.kernel
        fit = self.noise.fit(kernel.modelled(whitened), known)
        fit = self.noise.given(fit, self._between_changes.cuts)
        owners = Ownership.of(fit.changes, self.candidates)
        inflation = self._between_changes.inflation(fit)
        locations = [each.location for each in self.candidates]
        if kernel.bends:
            measured = bends.measure(self.noise, fit, owners, locations)
        else:
            scanned = self.scan_noise.detrend(whitened, fit)
            measured = self._steps.measure(rows, whitened, scanned, owners, inflation)
            slopes = self.scan_noise.slopes(fit) * fit.readings.units
            measured[LEVEL] += fit.clock[locations, None] * slopes
        own, change = owners.by_strength()
        own_sizes = np.full(measured.shape[1:], np.nan)
        own_sizes[change, own.row] = own.size
        measured[SCORE, change, own.row] = np.sign(own.size) * np.maximum(
            own.evidence**0.5, self.cutoff
        )
        if kernel.compares_levels:
            change, own = change[~fit.rescaled[own.row]], own.take(~fit.rescaled[own.row])
            measured[SHIFT, change, own.row], measured[LEVEL, change, own.row] = own.size, own.level
            if not kernel.bends:
                measured[[LEVEL, SHIFT]] = within_range(rows, measured[LEVEL], measured[SHIFT])
        measured[SCORE][~np.isfinite(measured[SHIFT])] = np.nan
        if projection is not None:
            weighting = Weighting(fit, ~np.isnan(whitened), owners, inflation, self.cutoff)
            for m, candidate in enumerate(self.candidates):
                if not candidate.exact:
                    sizes = measured[SHIFT, m] if kernel.bends else own_sizes[m]
                    places = self.stretches[m], self.spans[m]
                    sums = projection[..., self._parts[m]]
                    weighting.add(
                        m,
                        candidate,
                        *places,
                        measured[SCORE, m],
                        ~np.isnan(own_sizes[m]),
                        sizes,
                        sums,
                    )
        return measured, fit

    def finalise(self, summary: Jumps, reduce: Reduce) -> Refined:
        changes = self._place(summary)
        leaders = summary.leaders
        kept = [change.candidate for change in changes]
        shown = np.isin(leaders.kept_ids, summary.ranking.ids[kept, 0])
        shown[: count_shown(self.settings.n) * bool(changes)] = True
        ranking = Ranking(*(each[kept] for each in summary.ranking))
        return Refined(changes, leaders.kept_ids[shown], leaders.kept_rows[shown], ranking)

    def _of_interest(self, summary: Jumps) -> np.ndarray:
        """A change that is too faint to mark a series goes the way that too many of them lean.

        A weak step rests on single series, so it must mark one.
        """
        settings, marked = self.settings, summary.ranking.counts > 0
        if settings.min_shift or not settings.direction:
            in_one_series = np.array([each.evidence == WEAK for each in self.candidates], bool)
            return marked | (~in_one_series & (not settings.min_shift))
        spread_out = np.array([each.faint > 0 for each in self.candidates], bool)
        chances = bdtrc(summary.n_leaning - 1, self.n_tested, ndtr(-_LEANING))
        return marked | (spread_out & (chances < settings.alpha))

    def _place(self, summary: Jumps) -> list[Change]:
        settings, wanted = self.settings, self._of_interest(summary)
        projections = {
            m: Projected(
                self.candidates[m],
                blend(
                    self.candidates[m],
                    within(self.spans[m], *self.stretches[m]),
                    summary.projection[..., part],
                ),
                self.spans[m].start,
            )
            for m, part in enumerate(self._parts)
            if wanted[m]
        }
        faint, clear = summary.n_restless.tolist()
        # A drift can be cut into weak steps until none of it is clear, so only a lone one passes.
        few = 1 if any(each.evidence == WEAK for each in self.candidates) else _FEW_RESTLESS
        in_doubt = clear or faint > few or self.noise.least_tentative
        n_restless = max(faint, 1) if in_doubt else 0
        projections = confirm(
            projections, settings, self.noise.criteria, n_restless, summary.ranking.counts
        )
        between = {
            m: each.within(self.stretches[m][0].start, self.stretches[m][1].stop)
            for m, each in projections.items()
        }
        criteria = self.noise.criteria._replace(miss=self.miss_rate(max(len(between), 1)))
        changes = []
        for m, placed in place(between, settings, criteria).items():
            k, (low, high) = placed.location, placed.interval or placed.plausible
            interval = max(min(low, k), 1), min(max(high, k), settings.n - 1)
            changes.append(Change(m, k, interval, self.cutoff, placed.shape, placed.duration))
        return changes

    def draw_fits(self, rows: np.ndarray, changes: list[Change]) -> np.ndarray:
        """Each row's line, with a step at the changes that mark it and at its other own steps."""
        if not len(rows):
            return rows
        if not changes or self.settings.kernel.bends:
            return draw_fit(rows, self.noise, self.settings.kernel)
        measured, fit = self.measure(rows, rows, None)
        cuts, stepped = fit.cuts(self.noise.borders), self.marks(measured)
        own, owner = Ownership.of(fit.changes, self.candidates).by_strength()
        curved = own.end > own.location
        stepped[owner[curved], own.row[curved]] = False
        for change in changes:  # All the series together place a step better.
            moved = (owner == change.candidate) & stepped[owner, own.row]
            cuts[own.row[moved], own.location[moved]] = False
            cuts[stepped[change.candidate], change.location] = True
        slopes = self.scan_noise.slopes(fit) * fit.readings.units
        return draw_own(rows, fit, cuts, slopes, self.noise, self.settings.kernel)
