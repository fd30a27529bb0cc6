"""The second pass: marks for each series, and the projection that sharpens each change.

The series that moved are weighted by their jumps and summed. That gives one short series for each
change, in which the noise model places a step.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from upra_dask.compiled.given_steps import measure_steps
from upra_dask.compiled.studentise import deflate
from upra_dask.stats.calibrated.candidates import DENSE, LEAP
from upra_dask.stats.calibrated.marks import JUMP, LEVEL, SCORE, SHIFT, Ownership, welch_scores
from upra_dask.stats.calibrated.placing import place_changes
from upra_dask.stats.calibrated.weighting import blend, project
from upra_dask.stats.kernels.comparisons import Sign
from upra_dask.stats.noise.drawing import draw_bends, draw_fit, draw_levels
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.inflation import Inflation, ScanNoise
from upra_dask.stats.passes import MapWriter, Reduce
from upra_dask.stats.scan.leaders import Leaders, Ranking, count_shown
from upra_dask.stats.scan.refinement import Change, Refined, Refinement, Stretches
from upra_dask.stats.series.blocks import Block

_CONTEXT = 4  # Neighbouring changes on each side.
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


@dataclass(frozen=True)
class Projection(Refinement[Jumps]):
    noise: NoiseModel
    scan_noise: ScanNoise

    layers = ("jump", "shift", "score", "level_before")

    @cached_property
    def cutoff(self) -> float:
        return float(-ndtri(self.settings.alpha / (2 * max(self.n_tested, 1))))

    @cached_property
    def stretches(self) -> Stretches:
        """The segments either side, less the ends that may belong to a neighbour.

        A change that the scan did not see is only some series' own, and those are cut short at it.
        So the stretches of a change that the scan did see reach past it.
        """
        n, rho = self.settings.n, self.settings.rho
        borders = [0, *self.settings.borders, n]
        places = [0, *(each.location for each in self.candidates), n]
        shared = [
            0,
            *(each.location for each in self.candidates if each.evidence == LEAP or each.bandwidth),
            n,
        ]
        stretches = []
        for m, candidate in enumerate(self.candidates):
            k, start, stop = candidate.location, places[m], places[m + 2]
            if candidate.bandwidth:
                i = bisect_left(shared, k)
                start, stop = shared[i - 1], shared[i + 1]
            run = np.searchsorted(borders, k)
            first, last = borders[run - 1], borders[run]
            left, right = int(rho * (k - max(start, first))), int(rho * (min(stop, last) - k))
            before = slice(start + left if start > first else first, k - left)
            after = slice(k + right, stop - right if stop < last else last)
            stretches.append(self.affordable(before, after))
        return stretches

    @cached_property
    def spans(self) -> list[slice]:
        """The times that are projected. Telling a step from wander takes more than its segments."""
        spans = [slice(before.start, after.stop) for before, after in self.stretches]
        borders, last = [0, *self.settings.borders, self.settings.n], len(spans) - 1
        wider = spans.copy()
        for m, candidate in enumerate(self.candidates):
            if candidate.evidence == DENSE:
                run = np.searchsorted(borders, candidate.location)
                start = spans[m - _CONTEXT].start if m >= _CONTEXT else 0
                stop = spans[m + _CONTEXT].stop if m + _CONTEXT <= last else self.settings.n
                start, stop = max(start, borders[run - 1]), min(stop, borders[run])
                wider[m] = slice(min(start, spans[m].start), max(stop, spans[m].stop))
        return wider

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

    def blank(self) -> Jumps:
        sums = 1 + any(each.faint for each in self.candidates)
        projection = np.zeros((sums, 2, self._parts[-1].stop if self.candidates else 0))
        leaders = Leaders.none(self._illustrated.size, self.settings.n)
        return Jumps(projection, Ranking.none(len(self.candidates)), leaders)

    def summarise(self, block: Block, maps: MapWriter) -> Jumps:
        projection, ranking, leaders = self.blank()
        for batch in self.series.batches(block):
            maps.write(batch.constant_slots, np.array([0, 0, 0, np.nan])[:, None, None])
            if not batch.ids.size:
                continue
            measured, _ = self.measure(batch.rows, batch.whitened, projection)
            maps.write(batch.slots, measured)
            strengths = np.where(self.marks(measured), np.abs(measured[SCORE]), 0)
            if (marked := strengths.any(axis=0)).any():
                ids, strengths = batch.ids[marked], strengths[:, marked]
                ranking = ranking.merge(Ranking.of(ids, strengths, measured[SHIFT][:, marked]))
                contenders = Leaders.of(ids, strengths, batch.rows[marked])
                leaders = leaders.merge(contenders.ranking_only(self._illustrated), 1, True)
        return Jumps(projection, ranking, leaders)

    def combine(self, first: Jumps, second: Jumps) -> Jumps:
        return Jumps(
            first.projection + second.projection,
            first.ranking.merge(second.ranking),
            first.leaders.merge(second.leaders, 1, True),
        )

    def marks(self, measured: np.ndarray) -> np.ndarray:
        large = np.abs(measured[SHIFT]) >= (self.settings.min_shift or 0)
        return large & (np.abs(measured[SCORE]) >= self.cutoff)

    def measure(
        self, rows: np.ndarray, whitened: np.ndarray, projection: np.ndarray
    ) -> tuple[np.ndarray, Fit]:
        """Add to the projection, and return the maps, by layer, change and row, and the fit."""
        kernel, fit = self.settings.kernel, self.noise.fit(self.settings.kernel.modelled(whitened))
        fit = self.noise.given(fit, self._between_changes.cuts)
        owners = Ownership.of(fit.steps, self.candidates)
        inflation = self._between_changes.inflation(fit)
        if kernel.bends:
            measured = self._measure_bends(fit, owners)
        else:
            measured = self._measure_steps(rows, whitened, fit, owners, inflation)
        observed = ~np.isnan(whitened)
        for m in range(len(self.candidates)):
            own = owners.at(m) if fit.steps.row.size else fit.steps
            measured[SCORE, m, own.row] = np.sign(own.size) * np.maximum(
                own.evidence**0.5, self.cutoff
            )
            if kernel.compares_levels:
                own = own.take(~fit.logged[own.row])
                measured[SHIFT, m, own.row], measured[LEVEL, m, own.row] = own.size, own.level
            sums = projection[..., self._parts[m]]
            project(self, m, measured[:, m], fit, observed, owners, inflation, sums)
        return measured, fit

    def _measure_steps(
        self,
        rows: np.ndarray,
        whitened: np.ndarray,
        fit: Fit,
        owners: Ownership,
        inflation: Inflation,
    ) -> np.ndarray:
        kernel, noise = self.settings.kernel, self.scan_noise
        measured = np.empty((len(self.layers), len(self.candidates), len(rows)))
        scanned, slopes = noise.detrend(whitened, fit), noise.slopes(fit) * fit.readings.units
        contrasts = self.contrasts(scanned, self.stretches)
        for m, (contrast, *_) in enumerate(contrasts):
            k, (before, after) = self.candidates[m].location, self.stretches[m]
            span, size = slice(before.start, after.stop), (after.stop - before.start) / 2
            confined = owners.confine(scanned, m, k, span)
            if confined is not scanned:
                contrast = next(self.contrasts(confined, [(before, after)]))[0]
            scores = contrast.score
            # With unequal stretches, skewed data can fool the pooled variance but not each side's.
            high = np.flatnonzero(np.abs(scores) > self.cutoff - 1)
            if high.size and not isinstance(kernel.comparison, Sign):
                limit = np.abs(
                    welch_scores(kernel.comparison.influence(confined[high]), before, after)
                )
                scores[high] = np.sign(scores[high]) * np.fmin(np.abs(scores[high]), limit)
            measured[SCORE, m] = deflate(scores, inflation.at(size), size)
            if whitened is not rows:  # Sizes are reported as they are in the data.
                contrast = next(
                    self.contrasts(owners.confine(rows, m, k, span), [(before, after)])
                )[0]
            measured[JUMP, m], measured[SHIFT, m] = contrast.jump, kernel.shift(*contrast[2:])
            measured[LEVEL, m] = kernel.shift(np.zeros(1), contrast.level_before) + slopes * k
        return measured

    def _measure_bends(self, fit: Fit, owners: Ownership) -> np.ndarray:
        """Each series is given a bend at every change: at its own place, where it has one."""
        noise, readings = self.noise, fit.readings
        places = np.tile([each.location for each in self.candidates], (len(fit.slopes), 1))
        owned = owners.change >= 0
        places[fit.steps.row[owned], owners.change[owned]] = fit.steps.location[owned]
        places = np.maximum.accumulate(places, axis=1)
        gains, sizes = measure_steps(
            readings, noise.borders, noise.spectra, noise.terms, fit.spectrum, places
        )
        shifts = sizes * readings.units / readings.spacings
        scores = np.sign(sizes) * np.sqrt(gains / fit.variances)
        earlier = np.zeros(shifts.shape)
        earlier[owners.change[owned], fit.steps.row[owned]] = fit.steps.size[owned]
        levels = fit.slopes * readings.units + np.cumsum(earlier, axis=0) - earlier
        return np.stack([shifts, shifts, scores, levels])

    def finalise(self, summary: Jumps, reduce: Reduce) -> Refined:
        projected = [
            blend(self, m, summary.projection[..., part]) for m, part in enumerate(self._parts)
        ]
        wanted = summary.ranking.counts >= (self.settings.min_shift is not None)
        changes = place_changes(self, projected, wanted)
        leaders = summary.leaders
        kept = [change.candidate for change in changes]
        shown = np.isin(leaders.kept_ids, summary.ranking.ids[kept, 0])
        shown[: count_shown(self.settings.n) * bool(changes)] = True
        ranking = Ranking(*(each[kept] for each in summary.ranking))
        return Refined(changes, leaders.kept_ids[shown], leaders.kept_rows[shown], ranking)

    def draw_fits(self, rows: np.ndarray, changes: list[Change]) -> np.ndarray:
        """Each row's line, with a step at the changes that mark it and at its other own steps."""
        if not len(rows):
            return rows
        if not changes:
            return draw_fit(rows, self.noise, self.settings.kernel)
        measured, fit = self.measure(rows, rows, self.blank().projection)
        if self.settings.kernel.bends:
            return draw_bends(rows, fit, self.noise.borders)
        cuts, marks = fit.cuts(self.noise.borders), self.marks(measured)
        owners = Ownership.of(fit.steps, self.candidates)
        for change in changes:
            own = owners.at(change.candidate)  # All the series together place it better.
            cuts[own.row, own.location] = ~marks[change.candidate, own.row]
            cuts[marks[change.candidate], change.location] = True
        return draw_levels(rows, cuts, self.scan_noise.slopes(fit) * fit.readings.units)
