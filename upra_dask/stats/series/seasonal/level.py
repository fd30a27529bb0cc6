"""The level beneath the cycles: slow drift, and steps.

Time is cut into pieces of a few periods, each with a polynomial. Steps cut a piece into segments,
which share that polynomial unless one earns a slope of its own. Short segments that all had their
own would soak up the cycle.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.cycle_levels import (
    DEGREE,
    OPENS,
    OWN_SLOPE,
    ROW,
    START,
    STOP,
    detrend,
    search_segments,
)
from upra_dask.stats.series.seasonal.noise import Noise

# A line through k periods takes 1/k² of a sawtooth from the cycle, so drift is free only from here.
_PIECE_PERIODS = 3
_SHORTEST_PIECE = 96
_VALUES_PER_DEGREE = 8
_FINEST_GRID = 4
_EXCURSION_COST = 1.25  # Two steps must explain this many times as much as one.
_SAWTOOTH_SHARE = 0.9  # How much of a sawtooth six harmonics hold.


class Proposals(NamedTuple):
    """The best way to improve each of some segments."""

    segments: np.ndarray
    """Their positions in the table."""
    rows: np.ndarray
    gains: np.ndarray
    """The squares that it would explain, or 0 if noise could explain as much."""
    cuts: np.ndarray
    """Two times for an excursion, one twice for a step, or the segment's start for a slope."""


class Level:
    """The segments of a batch's rows, in a table that is ordered by row and time."""

    def __init__(self, observed: np.ndarray, n: int, period: float) -> None:
        count = observed.size
        self._count, self._n, self._periods = count, n, n / period
        pieces = max(int(n / max(_PIECE_PERIODS * period, _SHORTEST_PIECE)), 1)
        edges = np.arange(pieces + 1) * n // pieces
        table = np.zeros((count, pieces, 6), np.int64)
        table[..., ROW], table[..., OPENS] = np.arange(count)[:, None], 1
        table[..., START], table[..., STOP] = edges[:-1], edges[1:]
        self._drifts = n > _PIECE_PERIODS * period - 1
        table[..., DEGREE] = np.minimum(
            observed[:, None] // (_VALUES_PER_DEGREE * pieces), 2 * self._drifts
        )
        self._table = table.reshape(-1, 6)

    def remove(
        self, rows: np.ndarray, weights: np.ndarray, active: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """Write the active rows' weighted residuals, and return their squares and the level's."""
        squares, means = np.zeros((self._count, 2)), np.empty((len(self._table), 4))
        detrend(rows, weights, self._table, self._flags(active), means, out, squares)
        return squares[active].T

    def propose(
        self,
        residuals: np.ndarray,
        weights: np.ndarray,
        active: np.ndarray,
        noise: Noise,
        widths: np.ndarray,
    ) -> Proposals:
        """Excursions much briefer than a row's entry in `widths` are not looked for."""
        owned = np.flatnonzero(self._flags(active)[self._table[:, ROW]])
        segments, least = self._table[owned], np.zeros(self._count)
        rows, lengths = segments[:, ROW], segments[:, STOP] - segments[:, START]
        # Once a row has a step, what hides the next may be its own leak, which looks like memory.
        stepped = self._flags(rows[segments[:, OPENS] == 0])[active]
        variance = noise.long_run_variance
        variance = np.where(stepped, np.clip(noise.variance, variance / 3, variance), variance)
        # Among k periods, only 1/k of what is not fitted can leak into the cycle.
        least[active] = max(2 * np.log(self._n) + 3, self._periods) * variance
        whole = segments[:, OPENS] & np.roll(segments[:, OPENS], -1) > 0
        sloped = (segments[:, OWN_SLOPE] > 0) | whole & (segments[:, DEGREE] > 0)
        grids = np.maximum(widths, _FINEST_GRID).astype(np.int64)
        gains, cuts = np.zeros((owned.size, 4)), np.zeros((owned.size, 3), np.int64)
        sums = np.zeros((lengths.max() + 1, 3))
        search_segments(residuals, weights, segments, sloped, least, grids, sums, gains, cuts)

        tilt, spread, step, excursion = gains.T
        slope = tilt**2 / (spread + 1e-9) * ~sloped
        if not self._drifts:
            # A flat row may earn one slope. The cycle has taken part of it, and steps the rest.
            shared = np.bincount(rows, tilt) ** 2 / (np.bincount(rows, spread) + 1e-9)
            left = 1 - _SAWTOOTH_SHARE / np.where(whole, max(self._periods, 1.9) ** 2, 1)
            slope = np.where(segments[:, DEGREE], slope, shared[rows] / left)
        excursion /= _EXCURSION_COST
        best = np.maximum(np.maximum(slope, step), excursion)
        ends = np.where((excursion > step)[:, None], np.sort(cuts[:, 1:]), cuts[:, :1])
        ends = np.where((slope == best)[:, None], segments[:, START, None], ends)
        return Proposals(owned, rows, np.where(best > least[rows], best, 0), ends)

    def accept(self, proposals: Proposals, chosen: np.ndarray) -> None:
        if not chosen.any():
            return
        table, positions, cuts = self._table, proposals.segments[chosen], proposals.cuts[chosen]
        tilted = positions[cuts[:, 1] == table[positions, START]]
        table[tilted, OWN_SLOPE] = table[tilted, DEGREE] > 0
        table[:, DEGREE] = np.maximum(
            table[:, DEGREE], self._flags(table[tilted, ROW])[table[:, ROW]]
        )
        # Each segment becomes three, of which those that are empty are dropped.
        parts = np.repeat(table[:, None], 3, axis=1)
        parts[:, 1:, START] = table[:, STOP, None]
        parts[positions, :2, STOP] = parts[positions, 1:, START] = cuts
        parts[..., OPENS] &= parts[..., START] == table[:, START, None]
        self._table = parts[parts[..., STOP] > parts[..., START]]

    def _flags(self, rows: np.ndarray) -> np.ndarray:
        flags = np.zeros(self._count, bool)
        flags[rows] = True
        return flags
