"""The first pass of `segment`: all the series as a few, whose rows lie as far apart as theirs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.regimes import add_to_buckets, contrast_sizes, inflations, pack
from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.evidence.shared_moves import Energies, count_octaves
from upra_dask.stats.series.blocks import Block, SeriesMaker

WIDTHS = (1, 4)
"""Of the contrasts whose sizes show spread, and whose balance shows rhythm."""

_EXACT_VALUES, _EXACT_SERIES = 2**20, 512  # Up to both, each series has a bucket of its own.
_MOST_VALUES, _FEWEST_BUCKETS, _MOST_BUCKETS = 2**22, 4, 128
_LONG = 2**19
# The runs over which a level, and a size, must last to earn weight. Sizes are noisier.
_LEVEL_RUN, _SIZE_RUN = 8, 32
_WHITE_INFLATIONS = (1.33, 2.25)  # Of the sizes of white noise, whose contrasts overlap.
# Series that look white may still change together. Each keeps a share, up to a total for them all.
_LEAST_SHARE, _LEAST_TOTAL = 0.005, 1.0


def count_buckets(n: int, d: int, each: int = 1) -> int:
    """For d series of length n, with so many features of each."""
    if d <= min(_EXACT_VALUES // n, _EXACT_SERIES):
        return d * each
    return min(max(_MOST_VALUES // n, _FEWEST_BUCKETS), _MOST_BUCKETS, d * each)


def count_rows(n: int, d: int) -> tuple[int, int, int]:
    """Of the levels, the sizes and the energies. A million times must fit in a gigabyte."""
    sizes = count_buckets(n, d, len(WIDTHS))
    if n > _LONG:
        return count_buckets(n, d), sizes // 2, count_octaves(n)
    return count_buckets(n, d), sizes, count_octaves(n)


def draws(ids: np.ndarray, seed: int) -> np.ndarray:
    """A uniform draw between -1 and 1 for each id, whatever block it is in, by SplitMix64."""
    mixed = ids.astype(np.uint64) + np.random.SeedSequence(seed).generate_state(1, np.uint64)
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed.view(np.int64) / 2.0**63


@dataclass(frozen=True)
class Keys:
    """Ids that are the same in any order of the named dimensions, and so are the buckets."""

    shape: tuple[int, ...]
    dims: tuple[str, ...]

    def __call__(self, ids: np.ndarray) -> np.ndarray:
        if len(self.shape) < 2:
            return ids
        axes = sorted(range(len(self.shape)), key=lambda i: (self.shape[i], self.dims[i]))
        positions = np.unravel_index(ids, self.shape)
        return np.ravel_multi_index([positions[i] for i in axes], [self.shape[i] for i in axes])


class Sketch(NamedTuple):
    """CountSketches, by bucket and time: each feature is added to one bucket, with a random factor.

    A feature's weight is the root of the share of its variance that lasts, so that a few series
    with regimes are not drowned by thousands without.
    """

    levels: np.ndarray
    sizes: np.ndarray
    energies: Energies
    observed: np.ndarray
    """Whether any series has a value at each time."""

    @classmethod
    def none(cls, n: int, d: int) -> "Sketch":
        (levels, sizes, _), energies = count_rows(n, d), Energies.none(n)
        return cls(np.zeros((levels, n)), np.zeros((sizes, n)), energies, np.zeros(n, bool))

    def including(self, rows: np.ndarray, ids: np.ndarray, d: int, seed: int = 0) -> "Sketch":
        """Adds some of the d series, in place. They must vary."""
        series = pack(rows)
        complete = (series.counts == rows.shape[1]).any()
        self.observed[:] |= complete or ~np.isnan(rows).all(axis=0)
        energies = self.energies.including(series.values, series.places, series.counts)
        sizes = series.medians  # No longer needed.

        def add(
            sums: np.ndarray, values: np.ndarray, ids: np.ndarray, run: int, white: float
        ) -> None:
            weights = _weights(values, series.counts, run, white, d)
            if len(self.levels) < d or len(self.sizes) < len(WIDTHS) * d:
                # The size is random too, or two series that move alike could cancel exactly.
                weights *= (drawn := draws(ids, seed)) + np.copysign(0.5, drawn)
            add_to_buckets(values, series.places, series.counts, ids % len(sums), weights, sums)

        for i, (width, white) in enumerate(zip(WIDTHS, _WHITE_INFLATIONS, strict=True)):
            contrast_sizes(series.values, series.counts, width, sizes)
            add(self.sizes, sizes, len(WIDTHS) * ids + i, _SIZE_RUN, white)
        add(self.levels, series.values, ids, _LEVEL_RUN, 1)
        return self._replace(energies=energies)

    def add(self, other: "Sketch") -> "Sketch":
        return Sketch(
            self.levels + other.levels,
            self.sizes + other.sizes,
            self.energies.add(other.energies),
            self.observed | other.observed,
        )


def _weights(
    features: np.ndarray, counts: np.ndarray, run: int, white: float, d: int
) -> np.ndarray:
    """The root of the share of each feature's variance that lasts, beyond chance among d."""
    lengths, ratios = np.clip(counts // 8, 2, run), np.empty(len(counts))
    inflations(features, counts, lengths, ratios)
    chance = np.minimum(white, lengths) * (1 + np.sqrt(4 * np.log(d) * lengths / counts))
    return np.sqrt(
        np.maximum((ratios - chance) / (lengths - 1), min(_LEAST_SHARE, _LEAST_TOTAL / d))
    )


class Sketched(NamedTuple):
    sketch: Sketch
    census: Census


@dataclass(frozen=True)
class SketchPass:
    series: SeriesMaker
    keys: Keys
    name = "sketch"

    def blank(self) -> Sketched:
        settings = self.series.settings
        return Sketched(Sketch.none(settings.n, settings.n_series), Census.none(settings.n))

    def summarise(self, block: Block) -> Sketched:
        settings = self.series.settings
        sketch = Sketch.none(settings.n, settings.n_series)
        for batch in self.series.batches(block):
            if batch.ids.size:
                sketch = sketch.including(
                    batch.rows, self.keys(batch.ids), settings.n_series, settings.seed
                )
        return Sketched(sketch, Census.of_gaps(block))

    def combine(self, first: Sketched, second: Sketched) -> Sketched:
        return Sketched(first.sketch.add(second.sketch), first.census.add(second.census))
