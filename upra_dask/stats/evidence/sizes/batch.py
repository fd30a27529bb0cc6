"""A batch of series as its bands, and what they show at one change."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.regimes import pack
from upra_dask.stats.evidence.sizes import seasons
from upra_dask.stats.evidence.sizes.bands import NORMAL_MEAN, Band, Layout, Rises
from upra_dask.stats.evidence.sizes.intervals import Found, seed_intervals
from upra_dask.stats.series.blocks import Batch, Block, SeriesMaker

_MOST_RATIO = 1000
_CLEARLY = 2.5  # In standard errors.


class Difference(NamedTuple):
    """Between the two sides of a change, by series."""

    squares: np.ndarray
    """The squared scores, by band and series."""
    scores: np.ndarray
    """That of the strongest band."""
    is_rhythm: np.ndarray
    ratios: np.ndarray
    """Of the contrasts after to those before, at the width that shows the change best."""
    widening: np.ndarray
    """The same as a difference of the noise's standard deviation, in the data's units."""


@dataclass(frozen=True)
class Sized:
    rows: np.ndarray
    """The coordinates, whatever the kernel makes of them."""
    contrasts: list[Band]
    cycles: list[Band]

    @classmethod
    def of(cls, series: SeriesMaker, block: Block, batch: Batch) -> "Sized":
        settings, rows = series.settings, batch.rows
        block = replace(block, cleaned=block.cleaned.copy())  # These series have been counted.
        if not settings.kernel.compares_levels:
            rows = series.coordinates(block, batch.slots)
        layout = Layout.of(pack(rows), seed_intervals(settings.n, settings.borders))
        contrasts = [Band.of_contrasts(layout, width) for width in settings.kernel.widths]
        if series.phases is None:
            return cls(rows, contrasts, [])
        for phases in np.atleast_2d(series.phases):
            for band in contrasts:
                seasons.level_by_phase(band, phases)
        growth = None
        if settings.kernel.compares_levels and not series.remove_common:
            cycles = replace(series, phases=None).coordinates(block, batch.slots) - rows
            period = max(map(seasons.period_of, np.atleast_2d(series.phases)))
            growth = seasons.amplitude_band(layout, rows, cycles, period)
        return cls(rows, contrasts, [growth] if growth else [])

    @property
    def bands(self) -> list[Band]:
        return self.contrasts + self.cycles

    @property
    def layout(self) -> Layout:
        return self.contrasts[0].layout

    def differ(self, change: Found) -> Difference:
        edges, everyone = self.layout.intervals.edges, np.arange(len(self.rows))
        split = np.searchsorted(edges, [[change.start], [change.location], [change.stop]])
        both = Rises(*np.concatenate([band.compare(split) for band in self.bands], axis=1))
        squares, count = both.squares, len(self.contrasts)
        strongest, best = squares.argmax(axis=0), squares[:count].argmax(axis=0)
        rises, variances = (each[best, everyone] for each in both)

        # Louder noise moves every width alike. In a new rhythm, some move by clearly under half.
        shortfalls = np.abs(rises) / 2 - np.sign(rises) * both.rises[:count]
        uneven = (shortfalls > _CLEARLY * np.sqrt(both.variances[:count] + variances / 4)).any(0)

        starts, stops = np.searchsorted(edges, [[s.start, s.stop] for s in change.sides]).T
        gains = [np.linalg.norm(band.weights) for band in self.contrasts]
        means = np.stack([band.means(starts, stops) - band.offsets for band in self.contrasts])
        best = np.where(uneven, best, 0)
        before, after = (means[best, :, everyone].T / NORMAL_MEAN) ** 2 / np.take(gains, best)
        ratios = np.clip((after + 1e-12) / (before + 1e-12), 1 / _MOST_RATIO, _MOST_RATIO)
        return Difference(
            squares,
            np.sign(both.rises[strongest, everyone]) * np.sqrt(squares.max(axis=0)),
            uneven | (strongest >= count),
            ratios,
            (after - before) * self.layout.series.scales,
        )
