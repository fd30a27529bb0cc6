"""Refinement against fixed references, and its intervals.

Each time of a series is scored against the stretches either side of a change, so that it is
negative before and positive after. Weighted by the jumps and summed over all series, that gives
one short series for each change, whose least-squares split is the estimate.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from upra_dask.compiled.difference import moments
from upra_dask.compiled.studentise import normal_scores
from upra_dask.stats.dependence import Adjusted, Dependence
from upra_dask.stats.kernels.comparisons import Sample
from upra_dask.stats.passes import Reduce
from upra_dask.stats.scan.argmax_law import error_range
from upra_dask.stats.scan.refinement import Candidate, Change, Jumps, Refinement, Stretches
from upra_dask.stats.series.blocks import Batch


class Projection(NamedTuple):
    """One change's series, summed."""

    values: np.ndarray
    expected: np.ndarray
    """Their size at each time, given the series that are present."""
    totals: np.ndarray
    """Of those sizes over the series, without and with each series' widening for its memory."""


@dataclass(frozen=True)
class FixedReferences(Refinement):
    dependence: Dependence

    @cached_property
    def cutoff(self) -> float:
        return float(-ndtri(self.settings.alpha / (2 * self.n_tested)))

    @property
    def _least_contender(self) -> float:
        """A lower score would get next to no weight, or is no evidence at all."""
        return max(self.cutoff - 1.5, min(self.cutoff, 2.0))

    @cached_property
    def stretches(self) -> Stretches:
        """The segments, less the ends that may belong to a neighbour."""
        n = self.settings.n
        segments = []
        for start, stop in pairwise([0, *(each.location for each in self.candidates), n]):
            trim = int(self.settings.rho * (stop - start))
            segments.append(slice(start and start + trim, stop - trim if stop < n else n))
        return [self.affordable(*pair) for pair in pairwise(segments)]

    @cached_property
    def _offsets(self) -> np.ndarray:
        spans = (after.stop - before.start + 1 for before, after in self.stretches)
        return np.cumsum([0, *spans])

    def blank_projection(self) -> np.ndarray:
        return np.zeros((2, self._offsets[-1]))

    def _view(self, projection: np.ndarray, m: int) -> Projection:
        part = projection[:, self._offsets[m] : self._offsets[m + 1]]
        return Projection(part[0, :-1], part[1, :-1], part[:, -1])

    def measure(self, batch: Batch, projection: np.ndarray) -> np.ndarray:
        kernel, adjusted = self.settings.kernel, self.dependence.adjust(batch.whitened)
        measured = np.empty((3, len(self.candidates), batch.ids.size))
        jumps, shifts, scores = measured
        for m, (contrast, *samples) in enumerate(self.contrasts(adjusted.rows, self.stretches)):
            jumps[m], shifts[m] = contrast.jump, kernel.shift(*contrast[2:])
            scores[m] = self._normal_scores(m, contrast.score, adjusted)
            chosen = np.flatnonzero(np.abs(scores[m]) > self._least_contender)
            if chosen.size:
                before, after = (sample[chosen] for sample in samples)
                scores[m, chosen] = self._project(
                    m, adjusted.take(chosen), before, after, contrast.score[chosen], projection
                )

        # Sizes are reported as they are in the data, not as the filter leaves them.
        if adjusted.rows is not batch.rows:
            altered = np.flatnonzero(adjusted.filtered | (batch.whitened is not batch.rows))
            for m, (contrast, *_) in enumerate(self.contrasts(batch.rows[altered], self.stretches)):
                jumps[m, altered], shifts[m, altered] = contrast.jump, kernel.shift(*contrast[2:])
        return measured

    def _normal_scores(self, m: int, scores: np.ndarray, adjusted: Adjusted) -> np.ndarray:
        size = sum(times.stop - times.start for times in self.stretches[m])
        allowance = self.dependence.allowance(adjusted, size / 2)
        return normal_scores(np.ascontiguousarray(scores), allowance)

    def _project(
        self,
        m: int,
        adjusted: Adjusted,
        before: Sample,
        after: Sample,
        pooled: np.ndarray,
        projection: np.ndarray,
    ) -> np.ndarray:
        """Add some series to a change's projection, and return their checked normal scores."""
        left, right = self.stretches[m]
        points = adjusted.rows[:, left.start : right.stop]
        placed = self.settings.kernel.comparison.place_between(before, after, points)
        n_left, low, left_scatter = moments(placed, 0, left.stop - left.start).T
        n_right, high, right_scatter = moments(placed, right.start - left.start, placed.shape[1]).T
        rise = high - low
        floor = 1e-6 * rise**2 + 1e-300  # A noiseless step must not have infinite weight.

        # With unequal stretches, skewed data can fool the pooled variance but not each side's own.
        unpooled = rise / np.sqrt(left_scatter / n_left**2 + right_scatter / n_right**2 + floor)
        scores = self._normal_scores(m, np.clip(pooled, -abs(unpooled), abs(unpooled)), adjusted)

        # A series counts by the odds that it changed, so that none is all in or all out.
        variance = (left_scatter + right_scatter) / (n_left + n_right) + floor
        weights = expit((scores**2 - self.cutoff**2) / 2) * rise / (adjusted.widenings * variance)
        present = ~np.isnan(placed)
        values, expected, totals = self._view(projection, m)
        values += weights @ np.where(present, placed - (low + high)[:, None] / 2, 0)
        sizes = weights * rise / 2
        expected += sizes @ present
        totals += sizes.sum(), sizes @ adjusted.widenings
        return scores

    def finalise(self, summary: Jumps, reduce: Reduce) -> list[Change]:
        locations = [candidate.location for candidate in self.candidates]
        halfway = [0, *((a + b) // 2 for a, b in pairwise(locations)), self.settings.n - 1]
        changes = []
        for m, candidate in enumerate(self.candidates):
            start, stop = self.stretches[m][0].start, self.stretches[m][1].stop
            first = max(halfway[m] + 1, candidate.location - candidate.bandwidth, start + 1)
            last = min(halfway[m + 1], candidate.location + candidate.bandwidth, stop - 1)
            fit = self._split(self._view(summary.projection, m), first - start, last - start)
            k, low, high = self._unrefined(candidate) if fit is None else np.add(fit, start)
            interval = max(int(low), 1), min(int(high), self.settings.n - 1)
            changes.append(Change(m, int(k), interval, self.cutoff))
        return changes

    def _split(self, projection: Projection, first: int, last: int) -> tuple[int, int, int] | None:
        """The best split in first…last with its interval, if the projection shows a step."""
        values, expected, (plain, widened) = projection
        if first > last or not expected.any():
            return None
        # Time is measured in evidence, so a gap has no length and an interval covers it whole.
        unit = expected[expected > 0].mean()
        values, evidence = values / unit, expected / unit
        sums, clock = (np.concatenate([[0], np.cumsum(each)]) for each in (values, evidence))
        middle = 0.0
        for _ in range(2):
            costs = (sums - middle * clock)[first : last + 1]
            best = np.flatnonzero(costs == costs.min())
            k = first + int(best[best.size // 2])
            before, after = clock[k], clock[-1] - clock[k]
            if min(before, after) < 1e-6:
                return None
            low, high = sums[k] / before, (sums[-1] - sums[k]) / after
            middle = (low + high) / 2
        if high <= low:
            return None

        inflation = self.dependence.inflation.limit * widened / plain
        noise_before = inflation * np.sum((values[:k] - low * evidence[:k]) ** 2) / before
        noise_after = inflation * np.sum((values[k:] - high * evidence[k:]) ** 2) / after
        # The weights and the split were chosen to make the rise large, so it is marked down.
        error = np.sqrt(noise_before / before + noise_after / after)
        scale = 4 / max(high - low - error, (high - low) / 2) ** 2
        earlier, later = error_range(
            scale * noise_after, scale * noise_before, self.miss_rate(len(self.candidates))
        )
        plausible = np.flatnonzero(
            (clock > clock[k] - later - 0.5) & (clock < clock[k] - earlier + 0.5)
        )
        return k, int(plausible[0]), int(plausible[-1])

    @staticmethod
    def _unrefined(candidate: Candidate) -> tuple[int, int, int]:
        """All that the scan alone shows is that the change lies in its window."""
        k, reach = candidate.location, candidate.bandwidth - 1
        return k, k - reach, k + reach
