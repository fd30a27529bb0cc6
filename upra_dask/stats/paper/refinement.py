"""The paper's active sets, projection refinement and intervals."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upra_dask.stats.kernels.comparisons import Contrast, Sample
from upra_dask.stats.passes import MapWriter, Reduce
from upra_dask.stats.scan.argmax_law import error_range
from upra_dask.stats.scan.leaders import Leaders, Ranking, count_shown
from upra_dask.stats.scan.refinement import Change, Refined, Refinement, Stretches
from upra_dask.stats.series.blocks import Block

# Up to this many values of the leading series ride along with the jumps. The active sets are
# then at hand, and need no passes of their own.
MOST_KEPT_VALUES = 2**20

Term = Callable[[int, np.ndarray], np.ndarray]
"""A change's index and its active rows → something that adds up over rows."""
Sums = tuple[np.ndarray, ...]
"""A term's total at each change. It is empty where no series is active."""


def choose_size(strengths: np.ndarray, d: int) -> int:
    """The number of leading series that stand out most from as many that follow."""
    if d < 4:
        return d
    energy = np.cumsum((strengths / (strengths[0] or 1)) ** 2)
    sizes = np.arange(2, _largest_size(d) + 1)
    leading, following = energy[sizes - 1], energy[2 * sizes - 1] - energy[sizes - 1]
    return int(sizes[np.argmax(leading / np.maximum(following, 1e-30))])


def _largest_size(d: int) -> int:
    return min(int(2 * math.log(d)), d // 2)


class Jumps(NamedTuple):
    """The summary of the second pass. No series is known to be active until all are ranked."""

    leaders: Leaders


@dataclass(frozen=True)
class ActiveSetProjection(Refinement[Jumps]):
    @cached_property
    def ranked(self) -> tuple[int, bool]:
        """How many series to rank at each change, and whether to keep their values."""
        top = max(2 * _largest_size(self.n_tested), 3)
        if self.settings.active_threshold is not None:
            top = 64
        kept = min(top * len(self.candidates), self.n_tested)
        return top, kept * self.settings.n <= MOST_KEPT_VALUES

    @cached_property
    def initial(self) -> list[int]:
        return [candidate.location for candidate in self.candidates]

    @cached_property
    def stretches(self) -> Stretches:
        return self._neighbourhoods(self.initial)

    def blank(self) -> Jumps:
        return Jumps(Leaders.none(len(self.candidates), self.settings.n))

    def summarise(self, block: Block, maps: MapWriter) -> Jumps:
        leaders, shift = self.blank().leaders, self.settings.kernel.shift
        for batch in self.series.batches(block):
            maps.write(batch.constant_slots, 0)
            if batch.ids.size:
                found = (contrast for contrast, *_ in self.contrasts(batch.rows, self.stretches))
                measured = np.stack([(c.jump, shift(*c[2:]), c.jump) for c in found], axis=1)
                maps.write(batch.slots, measured)
                contenders = Leaders.of(batch.ids, measured[0], batch.rows)
                leaders = leaders.merge(contenders, *self.ranked)
        return Jumps(leaders)

    def combine(self, first: Jumps, second: Jumps) -> Jumps:
        return Jumps(first.leaders.merge(second.leaders, *self.ranked))

    def finalise(self, summary: Jumps, reduce: Reduce) -> Refined:
        changes, leaders = self._refine(summary, reduce) if self.candidates else [], summary.leaders
        marked = leaders.kept_strengths >= min((each.cutoff for each in changes), default=0)
        shown = np.flatnonzero(marked)[: count_shown(self.settings.n)]
        rows = [each.candidate for each in changes]
        scores, cutoffs = leaders.top_scores[rows], np.array([each.cutoff for each in changes])
        active = Ranking.of(leaders.top_ids[rows], scores * (scores >= cutoffs[:, None]), scores)
        ranking = Ranking.none(len(changes)).merge(active)
        return Refined(changes, leaders.kept_ids[shown], leaders.kept_rows[shown], ranking)

    def _refine(self, summary: Jumps, reduce: Reduce) -> list[Change]:
        leaders = summary.leaders
        strengths, threshold = leaders.top_scores, self.settings.active_threshold
        top, at_hand = self.ranked
        if threshold is None:
            sizes = [choose_size(row, self.n_tested) for row in strengths]
            active = [ids[:size] for ids, size in zip(leaders.top_ids, sizes, strict=True)]
            cutoffs = [row[size - 1] for row, size in zip(strengths, sizes, strict=True)]
        else:
            active, cutoffs = None, [threshold] * len(strengths)
            at_hand &= self.n_tested <= top or strengths[:, -1].max() < threshold

        def total(name: str, term: Term) -> Sums:
            step = _ActiveSum(name, self, active, term)
            if at_hand:
                return step.add_up([(leaders.kept_ids, leaders.kept_rows)])
            return reduce(step)

        projected = total("projection", self._project)
        refined: dict[int, int] = {}
        for m, (location, values) in enumerate(zip(self.initial, projected, strict=True)):
            k = self._search_range(m)[int(np.argmax(values))] if values.size else location
            refined.setdefault(k, m)
        locations = sorted(refined)
        stretches = dict(
            zip(map(refined.get, locations), self._neighbourhoods(locations), strict=True)
        )
        spreads = total("spread", _Spread(self, stretches))
        miss = self.miss_rate(len(locations))
        return [
            Change(m, k, self._interval(k, spreads[m], miss), float(cutoffs[m]))
            for k, m in sorted(refined.items())
        ]

    def _neighbours(self, locations: list[int], k: int) -> tuple[int, int]:
        """The adjacent estimates, passing over those so near as to be the same peak."""
        nearest = self.settings.bandwidths[0]
        before, after = bisect_right(locations, k - nearest), bisect_left(locations, k + nearest)
        return (
            locations[before - 1] if before else 1,
            locations[after] if after < len(locations) else self.settings.n,
        )

    def _neighbourhoods(self, locations: list[int]) -> Stretches:
        """The paper counts times from 1 and includes both ends."""
        rho, stretches = self.settings.rho, []
        for k in locations:
            previous, following = self._neighbours(locations, k)
            left, right = round(rho * (k - previous), 9), round(rho * (following - k), 9)
            before = slice(math.floor(previous + left) - 1, math.floor(k - left))
            after = slice(max(math.ceil(k + right) - 1, k), math.ceil(following - right))
            stretches.append(self.affordable(before, after))
        return stretches

    def _search_range(self, m: int) -> range:
        k, bandwidth = self.candidates[m][:2]
        previous, following = self._neighbours(self.initial, k)
        first = max((previous + k) // 2, bandwidth)
        return range(first, min(-(-(k + following) // 2), self.settings.n - bandwidth) + 1)

    def contrasts(
        self, rows: np.ndarray, stretches: Stretches
    ) -> Iterator[tuple[Contrast, Sample, Sample]]:
        """Compare the rows across each change. A stretch that two changes share is taken once."""
        comparison = self.settings.kernel.comparison
        last_times, after = None, None
        for left, right in stretches:
            before = after if left == last_times else comparison.sample(rows, left)
            last_times, after = right, comparison.sample(rows, right)
            yield comparison.contrast(before, after), before, after

    def jumps(self, rows: np.ndarray, stretch: tuple[slice, slice]) -> np.ndarray:
        return next(self.contrasts(rows, [stretch]))[0].jump

    def _project(self, m: int, rows: np.ndarray) -> np.ndarray:
        """Σ θ·T(k) over the search range, but for a constant factor."""
        comparison, bandwidth = self.settings.kernel.comparison, self.candidates[m].bandwidth
        search = self._search_range(m)
        span = np.ascontiguousarray(rows[:, search[0] - bandwidth : search[-1] + bandwidth])
        totals = next(comparison.windows(comparison.encode(span), [bandwidth])).totals
        return self.jumps(rows, self.stretches[m]) @ totals[:, : len(search)]

    def _interval(self, k: int, spread: np.ndarray, miss: float) -> tuple[int, int]:
        """The whole locations that the paper's interval holds."""
        if not spread.size or not spread[-1, 0]:  # No active series jumps, so nothing is known.
            return 1, self.settings.n - 1
        first, second, third, fourth = np.nanmean((spread[:4] / spread[-1, 0]) ** 2, axis=1)
        earlier, later = error_range(first + second + third, first + second + fourth, miss)
        return max(math.ceil(k - later), 1), min(math.floor(k - earlier), self.settings.n - 1)


@dataclass(frozen=True)
class _Spread:
    """The four Hoeffding projections of the limit law, each projected on the jump, and ‖θ‖².

    They are rows of different lengths, padded with NaN.
    """

    refinement: ActiveSetProjection
    stretches: dict[int | None, tuple[slice, slice]]

    def __call__(self, m: int, rows: np.ndarray) -> np.ndarray:
        if m not in self.stretches:
            return np.zeros(0)
        comparison, (left, right) = self.refinement.settings.kernel.comparison, self.stretches[m]
        jumps = self.refinement.jumps(rows, (left, right))

        def placed(sample: slice, points: slice) -> np.ndarray:
            values = jumps @ comparison.place(comparison.sample(rows, sample), rows[:, points])
            return values - values.mean()

        def within(times: slice) -> np.ndarray:
            """The first half of a stretch against its second."""
            middle = (times.start + times.stop) // 2
            if middle == times.start:
                return np.zeros(1)
            return -placed(slice(middle, times.stop), slice(times.start, middle))

        first, second = -placed(right, left), placed(left, right)
        before, after = within(left), within(right)
        terms = [first, second, after - second[: after.size], before + first[: before.size]]
        spread = np.full((5, max(first.size, second.size)), np.nan)
        for row, term in zip(spread, [*terms, np.array([jumps @ jumps])], strict=True):
            row[: term.size] = term
        return spread


@dataclass(frozen=True)
class _ActiveSum:
    """A pass that adds up a term over each change's active set."""

    name: str
    refinement: ActiveSetProjection
    active: list[np.ndarray] | None
    """The ids in each active set, unless a fixed threshold defines them."""
    term: Term

    def blank(self) -> Sums:
        return (np.zeros(0),) * len(self.refinement.candidates)

    def summarise(self, block: Block) -> Sums:
        return self.add_up(
            (batch.ids, batch.rows) for batch in self.refinement.series.batches(block)
        )

    def add_up(self, batches: Iterable[tuple[np.ndarray, np.ndarray]]) -> Sums:
        total = self.blank()
        for ids, rows in batches:
            terms = tuple(
                self.term(m, rows[chosen]) if chosen.any() else np.zeros(0)
                for m, chosen in enumerate(self._members(ids, rows))
            )
            total = self.combine(total, terms)
        return total

    def combine(self, first: Sums, second: Sums) -> Sums:
        return tuple(
            a + b if a.size and b.size else a if a.size else b
            for a, b in zip(first, second, strict=True)
        )

    def _members(self, ids: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
        refinement = self.refinement
        if self.active is not None:
            return (np.isin(ids, members) for members in self.active)
        contrasts = refinement.contrasts(rows, refinement.stretches)
        return (np.abs(each.jump) >= refinement.settings.active_threshold for each, *_ in contrasts)
