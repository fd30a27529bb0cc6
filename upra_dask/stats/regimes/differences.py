"""The second pass of `segment`: how each series differs between the regimes at each border."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from upra_dask.compiled.regimes import Moments, moments, pack
from upra_dask.stats.passes import MapWriter
from upra_dask.stats.regimes.borders import Borders
from upra_dask.stats.regimes.importance import TRAITS, Variation, traits_of
from upra_dask.stats.regimes.sketch import Keys, count_buckets
from upra_dask.stats.scan.leaders import Leaders, Ranking, beside_range
from upra_dask.stats.series.blocks import Block, SeriesMaker

KINDS = ("level", "spread", "rhythm")
_MOST_RATIO = 1000
_TINY = 1e-12  # Of a series' variance: what a regime without noise is given.
# Squared scores are summed beyond this. For normal ones, that has this mean and deviation.
_NOTABLE, _CHANCE_MEAN, _CHANCE_DEVIATION = 4, 0.08, 0.53


def count_illustrated(n: int) -> int:
    """How many borders have their leading series kept for plots."""
    return min(max(2**20 // n, 1), 24)


def mark_cutoff(n_series: int) -> float:
    """Bonferroni's at 5%, over the series and the kinds."""
    return float(-ndtri(0.025 / (len(KINDS) * n_series)))


class Differences(NamedTuple):
    """By border and series. NaN where a series has no value on one side."""

    scores: np.ndarray
    """For each of the kinds: the difference in standard errors."""
    shifts: np.ndarray
    levels: np.ndarray
    spread_ratios: np.ndarray
    moves: np.ndarray
    """For each of the kinds: the difference in standard deviations of the whole series."""
    scales: np.ndarray
    regimes: Moments

    @classmethod
    def of(cls, rows: np.ndarray, edges: np.ndarray) -> "Differences":
        series = pack(rows)
        regimes = moments(series, edges)
        spreads, tempos = np.sqrt(regimes.variances), -np.arcsin(_correlations(regimes)) / 2
        # In the units of importance, where fast and slow spread are a spread's sine and cosine.
        moves = np.diff([regimes.means, spreads, tempos], axis=1)
        moves[2] *= np.sqrt(spreads[:-1] * spreads[1:])
        before, after = regimes.deviations[:-1] + _TINY, regimes.deviations[1:] + _TINY
        ratios = np.clip(after / before, 1 / _MOST_RATIO, _MOST_RATIO)
        levels = series.centres + series.scales * regimes.means[:-1]
        shifts = series.scales * moves[0]
        return cls(_scores(regimes), shifts, levels, ratios, moves, series.scales, regimes)

    @property
    def strongest(self) -> np.ndarray:
        """The score that is furthest from zero."""
        kinds = np.abs(self.scores).argmax(axis=0)
        return np.take_along_axis(self.scores, kinds[None], axis=0)[0]

    @property
    def evidence(self) -> np.ndarray:
        """Squared scores and then squared moves, each less chance, by kind and border."""
        excess = np.fmax(self.scores**2 - _NOTABLE, 0)
        return np.nansum([excess, self.moves**2 * excess / (excess + _NOTABLE)], axis=3)

    def strengths(self, rows: np.ndarray, cutoff: float) -> np.ndarray:
        """What ranks the marked series. It is zero for the others."""
        moves = np.where(np.abs(self.scores) >= cutoff, np.abs(self.moves), 0).max(axis=0)
        moves *= self.scales
        strengths, marked = np.zeros(moves.shape), moves.any(axis=0)
        strengths[:, marked] = beside_range(moves[:, marked], rows[marked])
        return strengths


def _correlations(regimes: Moments) -> np.ndarray:
    return np.clip(1 - regimes.moves / (2 * regimes.variances + _TINY), -1, 1 - 1e-9)


def _scores(regimes: Moments) -> np.ndarray:
    """Standard errors allow for the memory within each regime, as in an AR(1) process."""
    counts = np.where(regimes.counts > 0, regimes.counts, np.nan)
    variances = regimes.variances + _TINY

    def both(values: np.ndarray) -> np.ndarray:
        return values[:-1] + values[1:]

    noisy = regimes.variances > _TINY
    correlations = np.where(noisy, _correlations(regimes), 0)
    memory = np.clip((1 + correlations) / (1 - correlations), 1, counts)

    # A short regime's own variance may be far too small, so neither side has less than the pooled.
    freedom = np.maximum(both(counts) - 2, 1)
    pooled = both(variances * counts) / freedom
    sides = (slice(None, -1), slice(1, None))
    errors = sum(np.maximum(variances[side], pooled) * (memory / counts)[side] for side in sides)
    rises = np.diff(regimes.means, axis=0)
    level = np.sign(rises) * np.sqrt((freedom - 0.5) * np.log1p(rises**2 / errors / freedom))

    widening = 2 * np.diff(regimes.deviations, axis=0) / (both(regimes.deviations) + _TINY**0.5)
    spread = widening / np.sqrt((np.pi / 2 - 1) * both((memory + 1 / memory) / 2 / counts))
    # The arcsine makes a correlation's variance 1 / n. A quickening is positive.
    rhythm = -np.diff(np.arcsin(correlations), axis=0) / np.sqrt(both(1 / counts))
    return np.stack([level, spread, rhythm * (noisy[:-1] & noisy[1:])])


def name_kinds(evidence: np.ndarray, n_series: int, gradual: np.ndarray) -> list[str]:
    """The kind that moved the most. Spread or rhythm must also beat chance."""
    chance = _CHANCE_MEAN * n_series + 4 * _CHANCE_DEVIATION * np.sqrt(n_series) + 2 * _NOTABLE
    kinds = np.where(evidence[0] > chance, evidence[1], 0)
    kinds[0] = evidence[1, 0]
    return [
        "drift" if slow and not kind else KINDS[kind]
        for kind, slow in zip(kinds.argmax(axis=0), gradual, strict=True)
    ]


def draw_regimes(rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each row's mean in each regime."""
    series = pack(rows)
    means = series.centres + series.scales * moments(series, edges).means
    return np.repeat(means.T, np.diff(edges), axis=1)


class Described(NamedTuple):
    evidence: np.ndarray
    variation: Variation
    by_shift: Ranking
    by_spread: Ranking
    """The same series, with their ratios of spread."""
    leaders: Leaders


@dataclass(frozen=True)
class MapsPass:
    series: SeriesMaker
    keys: Keys
    borders: Borders
    edges: np.ndarray
    """The borders, the ends and the starts of any runs."""
    layers = ("shift", "score", "level_before", "spread_ratio")

    @property
    def name(self) -> str:
        """A checkpoint may hold the maps of several partitions of one sketch."""
        return (
            f"maps-{hashlib.sha256(np.append(self.edges, self._shown).tobytes()).hexdigest()[:10]}"
        )

    @property
    def map_shape(self) -> tuple[int, int]:
        return len(self.layers), len(self.borders.locations)

    @property
    def inner(self) -> np.ndarray:
        """Which of the inner edges are borders."""
        return np.isin(self.edges[1:-1], self.borders.locations)

    @property
    def _shown(self) -> np.ndarray:
        order = np.argsort(-self.borders.gains, kind="stable")
        return np.sort(order[: count_illustrated(self.series.settings.n)])

    def blank(self) -> Described:
        settings, count = self.series.settings, len(self.borders.locations)
        buckets = count_buckets(settings.n, settings.n_series, TRAITS)
        return Described(
            np.zeros((2, len(KINDS), count)),
            Variation(np.zeros((buckets, len(self.edges) - 1)), 0.0),
            Ranking.none(count),
            Ranking.none(count),
            Leaders.none(len(self._shown), settings.n),
        )

    def summarise(self, block: Block, maps: MapWriter) -> Described:
        total, inner, shown = self.blank(), self.inner, self._shown
        cutoff, buckets = mark_cutoff(self.series.settings.n_series), len(total.variation.sketch)
        for rows, ids, slots, _, constant_slots in self.series.batches(block):
            maps.write(constant_slots, np.reshape([0, 0, np.nan, 1], (-1, 1, 1)))
            if not ids.size:
                continue
            found = Differences.of(rows, self.edges)
            layers = np.stack([found.shifts, found.strongest, found.levels, found.spread_ratios])
            maps.write(slots, layers[:, inner])
            strengths = found.strengths(rows, cutoff)[inner]
            marked = strengths.any(axis=0)
            strengths, (shifts, *_, ratios) = strengths[:, marked], layers[:, inner][..., marked]
            batch = Described(
                found.evidence[..., inner],
                Variation.of(
                    traits_of(found.regimes), self.keys(ids), np.diff(self.edges), buckets
                ),
                Ranking.of(ids[marked], strengths, shifts),
                Ranking.of(ids[marked], strengths, ratios),
                Leaders.of(ids[marked], strengths, rows[marked]).ranking_only(shown),
            )
            total = self.combine(total, batch)
        return total

    def combine(self, first: Described, second: Described) -> Described:
        return Described(
            first.evidence + second.evidence,
            first.variation.add(second.variation),
            first.by_shift.merge(second.by_shift),
            first.by_spread.merge(second.by_spread),
            first.leaders.merge(second.leaders, 1, True),
        )
