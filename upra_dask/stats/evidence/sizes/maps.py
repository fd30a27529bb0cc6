"""The second pass over the sizes: each series' part in each change, and the change's place."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from upra_dask.compiled.difference import moments
from upra_dask.stats.evidence.sizes import placing
from upra_dask.stats.evidence.sizes.batch import Difference, Sized
from upra_dask.stats.evidence.sizes.intervals import Found
from upra_dask.stats.evidence.sizes.scan import NOTABLE, Proposal
from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.kernels.comparisons import Contrast
from upra_dask.stats.passes import MapWriter
from upra_dask.stats.regimes.differences import count_illustrated
from upra_dask.stats.scan.leaders import Leaders, Ranking
from upra_dask.stats.series.blocks import Block, SeriesMaker

FAR_MISS = 1e-3
"""A change of level is the same change if it lies within the interval that has this chance."""


class Measures(NamedTuple):
    profiles: np.ndarray
    """Of each change in turn."""
    moves: np.ndarray
    """By kind and change: the squared moves, in standard deviations of each whole series."""
    leaning: np.ndarray
    """By change: the sum of the scores that show it, which has its direction."""
    by_shift: Ranking
    by_ratio: Ranking
    """The same series, with their ratios of spread."""
    leaders: Leaders


class Placed(NamedTuple):
    location: int
    interval: tuple[int, int]
    plausible: tuple[int, int]


@dataclass(frozen=True)
class SizeMaps:
    series: SeriesMaker
    proposals: list[Proposal]
    steps: np.ndarray
    """The changes of level, at which the stretches that give levels end."""
    n_tested: int

    name = "spreads"
    layers = ("jump", "shift", "score", "level_before", "spread_ratio")

    @property
    def map_shape(self) -> tuple[int, int]:
        return len(self.layers), len(self.proposals)

    @property
    def cutoff(self) -> float:
        return float(-ndtri(self.series.settings.alpha / (2 * max(self.n_tested, 1))))

    @property
    def _parts(self) -> list[slice]:
        lengths = [each.change.stop - each.change.start + 1 for each in self.proposals]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]))]

    @property
    def _shown(self) -> np.ndarray:
        order = np.argsort([-each.statistic for each in self.proposals], kind="stable")
        return order[: count_illustrated(self.series.settings.n)]

    def blank(self) -> Measures:
        count = len(self.proposals)
        return Measures(
            np.zeros(self._parts[-1].stop if count else 0),
            np.zeros((3, count)),
            np.zeros(count),
            Ranking.none(count),
            Ranking.none(count),
            Leaders.none(len(self._shown), self.series.settings.n),
        )

    def summarise(self, block: Block, maps: MapWriter) -> Measures:
        total = self.blank()
        for batch in self.series.batches(block):
            maps.write(batch.constant_slots, np.reshape([0, 0, 0, np.nan, 1], (-1, 1, 1)))
            if not batch.ids.size:
                continue
            sized = Sized.of(self.series, block, batch)
            measured = [self._measure(sized, each) for each in self.proposals]
            layers, profiles, moves, leaning = zip(*measured, strict=True)
            maps.write(batch.slots, values := np.stack(layers, axis=1))
            marks = np.abs(values[2]) >= self.cutoff
            _, shifts, scores, _, ratios = values[..., marked := marks.any(axis=0)]
            ids, strengths = batch.ids[marked], np.where(marks[:, marked], np.abs(scores), 0)
            found = Measures(
                np.concatenate(profiles),
                np.stack(moves, axis=1),
                np.array(leaning),
                Ranking.of(ids, strengths, shifts),
                Ranking.of(ids, strengths, ratios),
                Leaders.of(ids, strengths, batch.rows[marked]).ranking_only(self._shown),
            )
            total = self.combine(total, found)
        return total

    def combine(self, first: Measures, second: Measures) -> Measures:
        return Measures(
            first.profiles + second.profiles,
            first.moves + second.moves,
            first.leaning + second.leaning,
            first.by_shift.merge(second.by_shift),
            first.by_ratio.merge(second.by_ratio),
            first.leaders.merge(second.leaders, 1, True),
        )

    def place(self, measures: Measures, miss: float) -> list[Placed]:
        changes = [each.change for each in self.proposals]
        placed = []
        for change, limits, part in zip(changes, limits_of(changes), self._parts, strict=True):
            location, ranges = placing.place(
                measures.profiles[part], change, limits, (miss, min(miss, FAR_MISS))
            )
            placed.append(Placed(location, *ranges))
        return placed

    def _measure(self, sized: Sized, proposal: Proposal) -> tuple[np.ndarray, ...]:
        """The layers, the profile, the moves and the leaning of one change in one batch."""
        settings, change = self.series.settings, proposal.change
        kernel, difference = settings.kernel, sized.differ(change)
        # As a normal score that allows for the choice among the bands.
        tails = np.minimum(len(sized.bands) * chdtrc(1, difference.scores**2), 1)
        scores = np.copysign(
            np.minimum(-ndtri(tails / 2), abs(difference.scores)), difference.scores
        )
        scores[~settings.matters(np.nan_to_num(difference.widening))] = 0

        contrast = compare_sides(kernel, sized.rows, change.sides_within(self.steps))
        level, shift = kernel.shift(np.zeros(1), contrast[2]), kernel.shift(*contrast[2:])
        scores[np.isnan(shift)] = np.nan
        least = NOTABLE if proposal.is_shared else self.cutoff**2
        profile = sum(
            placing.profile(band, np.flatnonzero(squares >= least), change)
            for band, squares in zip(sized.bands, difference.squares, strict=True)
        )
        moved = np.abs(contrast.score) >= self.cutoff
        moves = squared_moves(sized, change, difference, np.where(moved, shift, 0), least).sum(
            axis=1
        )
        layers = np.stack([contrast.jump, shift, scores, level, difference.ratios])
        return (
            layers,
            np.asarray(profile),
            moves,
            difference.scores @ (difference.scores**2 >= least),
        )


def limits_of(changes: list[Found]) -> list[tuple[int, int]]:
    """Each change stays on its own side of the middles between it and its neighbours."""
    middles = [(one.location + other.location) // 2 for one, other in pairwise(changes)]
    return [(low + 1, high) for low, high in pairwise([0, *middles, 2**62])][: len(changes)]


def compare_sides(kernel: Kernel, rows: np.ndarray, sides: tuple[slice, slice]) -> Contrast:
    """As the kernel would. One of spread takes each side about its own centre."""
    samples = []
    for side in sides:
        values = np.ascontiguousarray(rows[:, side])
        if kernel.centre:
            values = kernel.transform(values - kernel.centre(values))
        samples.append(kernel.comparison.sample(values, slice(0, values.shape[1])))
    return kernel.comparison.contrast(*samples)


def squared_moves(
    sized: Sized, change: Found, difference: Difference, shifts: np.ndarray, least: float
) -> np.ndarray:
    """Of level, spread and rhythm, by series, in its own standard deviations."""
    scales = np.maximum(sized.layout.series.scales, 1e-300)
    # Contrasts overstate the spread of rare events, and deviations that of a level that moves.
    counts, _, scatters = np.transpose([moments(sized.rows, s.start, s.stop) for s in change.sides])
    deviations = np.sqrt(scatters / counts.clip(1))
    widening = np.fmin(abs(difference.widening), abs(deviations[:, 1] - deviations[:, 0]))
    widening = np.fmax((widening / scales) ** 2, 1e-9) * (difference.scores**2 >= least)
    rhythm = difference.is_rhythm
    return np.nan_to_num([(shifts / scales) ** 2, widening * ~rhythm, widening * rhythm])
