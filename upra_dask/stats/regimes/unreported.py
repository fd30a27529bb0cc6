"""What plainly moved in a sample of the series, though the test did not report it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upra_dask.stats.regimes.borders import find_borders
from upra_dask.stats.regimes.differences import KINDS, Differences, mark_cutoff, name_kinds
from upra_dask.stats.regimes.importance import importance
from upra_dask.stats.regimes.sketch import Sketch
from upra_dask.stats.robust import evenly

_MOST_SERIES, _MOST_NAMED = 128, 3
# A shift of so many standard deviations is plain, if the data stays for so much of the time.
_PLAIN_SHIFT, _PLAIN_STAY = 3, 1 / 8
# A move is told if it is sure in this share of the series, or has this share of the variation.
_PLAIN_SERIES, _PLAIN_SHARE = 1 / 10, 1 / 20
_MANY_SHARP = 5
_COUNTED = 3  # Once a move is sure, series with this score are counted in it.


def unreported_moves(
    rows: np.ndarray,
    points: np.ndarray,
    durations: ArrayLike = 0,
    walls: Sequence[int] = (),
) -> list[dict[str, Any]]:
    """The main borders between regimes that no change lies near, the most important first.

    The rows must vary. Each move has its ``location``, ``kind`` and ``importance``; ``n_moved``, of
    ``n_sampled``; and their median ``size``: a shift in standard deviations, or a ratio of spreads.
    """
    rows, n = evenly(rows, _MOST_SERIES), rows.shape[1]
    if not len(rows):
        return []
    sketch = Sketch.none(n, len(rows)).including(rows, np.arange(len(rows)), len(rows))
    borders = find_borders(sketch, walls=walls, effort=0.4)
    if not len(places := borders.locations):
        return []
    edges = np.union1d(places, [0, *walls, n]).astype(int)
    inner = np.isin(edges[1:-1], places)
    found, shares = Differences.of(rows, edges), importance(rows, edges[1:-1])[inner]
    kinds = name_kinds(found.evidence[..., inner], len(rows), borders.gradual)
    counts, means, variances = found.regimes[:3]
    squares = counts * variances
    with np.errstate(invalid="ignore"):
        noise = np.sqrt((squares[:-1] + squares[1:]) / (counts[:-1] + counts[1:]))
    shifts = np.abs(np.diff(means, axis=0)) / np.maximum(noise, 1e-3)
    stays = np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:])
    ends = points + 2 * np.asarray(durations)
    least = importance(rows, points).max(initial=0) / 2
    # Each end of a regime is the best of n rows, which adds up to 2 ln n to a squared score.
    cutoff = mark_cutoff(len(rows)) ** 2 + 4 * np.log(n)

    # Brief regimes are too short for a score or a stay, but many sharp borders are no accident.
    restless = (
        borders.sharp.sum() >= _MANY_SHARP and shares[borders.sharp].sum() >= 2 * _PLAIN_SHARE
    )

    moves: list[dict[str, Any]] = []
    for m, (k, i, kind, share) in enumerate(
        zip(places, np.flatnonzero(inner), kinds, shares, strict=True)
    ):
        reach = max(stays[i] / 4, 2)
        if share < least or np.any((points - reach <= k) & (k <= ends + reach)):
            continue
        aspect = KINDS.index(kind) if kind in KINDS else 0
        squared, plain = found.scores[aspect, i] ** 2, np.zeros(len(rows), bool)
        if not aspect and restless and borders.sharp[m]:
            plain = shifts[i] >= 1
        elif not aspect and stays[i] >= _PLAIN_STAY * n:
            # Wander excuses any shift in standard errors, so that is judged by its size alone.
            plain = shifts[i] >= _PLAIN_SHIFT
        sure = plain | (squared >= cutoff)
        if sure.mean() >= _PLAIN_SERIES or ((squared >= cutoff).any() and share >= _PLAIN_SHARE):
            moved = sure | (squared >= _COUNTED**2)
            sizes = (found.spread_ratios if aspect else shifts)[i, moved]
            size = np.quantile(sizes, 0.5, method="lower")
            moves.append(
                {
                    "location": int(k),
                    "kind": kind,
                    "importance": float(f"{share:.2g}"),
                    "n_moved": int(moved.sum()),
                    "n_sampled": len(rows),
                    "size": float(f"{size:.2g}"),
                }
            )
    return sorted(moves, key=lambda move: -move["importance"])[:_MOST_NAMED]
