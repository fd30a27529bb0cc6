"""Each series' own changes of spread or rhythm, joined to its changes of level."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.evidence.sizes import placing
from upra_dask.stats.evidence.sizes.batch import Sized
from upra_dask.stats.evidence.sizes.intervals import OVERLAP, Found
from upra_dask.stats.evidence.sizes.joining import name_kinds, pair_up
from upra_dask.stats.evidence.sizes.maps import FAR_MISS, compare_sides, limits_of, squared_moves
from upra_dask.stats.evidence.sizes.scan import NOTABLE
from upra_dask.stats.kernels.catalogue import SIZES_SHARE
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.settings import Settings


class Joined(NamedTuple):
    changes: OwnChanges
    kinds: np.ndarray
    ratios: np.ndarray
    """Of spread. NaN where only the level changed."""


def with_own_sizes(
    steps: OwnChanges, sized: Sized, ids: np.ndarray, settings: Settings, penalty: float
) -> Joined:
    """All evidence is put on the scale of one search of n rows, with the whole of α.

    The series of a joint group are searched as one. Any other is a group by itself.
    """
    groups = ids if settings.joint is None else settings.group_and_band(ids)[0]
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    evidence, gains = _score(sized, firsts, settings.n)
    steps = steps._replace(evidence=steps.evidence + 2 * np.log(settings.kernel.share))
    changed, stops = evidence.max(axis=0, initial=0) > penalty, np.append(firsts[1:], len(ids))
    of_step = np.searchsorted(firsts, steps.row, side="right") - 1
    parts = [_of_level(steps.take(~changed[of_step]))]
    for group in np.flatnonzero(changed):
        own, rows = steps.take(of_step == group), np.arange(firsts[group], stops[group])
        found = sized.layout.intervals.select(gains[:, group], evidence[:, group] > penalty)
        for change, limits in zip(found, limits_of(found), strict=True):
            if measured := _measure(sized, rows, change, limits, own.location, settings):
                measured[0].evidence[:] = evidence[change.split, group]
                part, own = _join(*measured, own, settings)
                parts.append(part)
        parts.append(_of_level(own))

    columns = zip(*((*each.changes, *each[1:]) for each in parts), strict=True)
    *fields, kinds, ratios = map(np.concatenate, columns)
    changes = OwnChanges(*fields)
    order = np.unique(changes.row * settings.n + changes.location, return_index=True)[1]
    return Joined(changes.take(order), kinds[order], ratios[order])


def _of_level(steps: OwnChanges) -> Joined:
    return Joined(steps, np.zeros(len(steps.row), int), np.full(len(steps.row), np.nan))


def _score(sized: Sized, firsts: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The evidence and the gain, by split and group, given each group's first row."""
    splits = sized.layout.intervals.splits
    largest, gains = np.zeros((2, splits.shape[1], len(sized.rows)), np.float32)
    tests = np.zeros(len(sized.rows))
    for band in sized.bands:
        squares = (rises := band.compare(splits)).squares
        np.maximum(largest, squares, out=largest)
        gains += np.maximum(squares - NOTABLE, 0)
        tests += np.count_nonzero(rises.tested, axis=0)
    if len(firsts) < len(tests):
        largest = np.maximum.reduceat(largest, firsts, axis=1)
        gains, tests = np.add.reduceat(gains, firsts, axis=1), np.add.reduceat(tests, firsts)
    return largest - 2 * np.log(np.maximum(tests / OVERLAP, 1) / SIZES_SHARE / n), gains


def _measure(
    sized: Sized,
    rows: np.ndarray,
    change: Found,
    limits: tuple[int, int],
    steps: np.ndarray,
    settings: Settings,
) -> tuple[OwnChanges, np.ndarray, np.ndarray] | None:
    """Each row's change but for its evidence, its ratio, and their moves; if it is of interest."""
    kernel, difference = settings.kernel, sized.differ(change)
    squares = difference.scores[rows] ** 2
    leading = rows[4 * squares >= squares.max()]
    if not settings.matters(difference.widening[leading]).any():
        return None
    profile = sum(
        placing.profile(band, leading[each[leading] >= NOTABLE], change)
        for band, each in zip(sized.bands, difference.squares, strict=True)
    )
    miss = 1 - settings.confidence
    k, (interval, plausible) = placing.place(
        np.asarray(profile), change, limits, (miss, min(miss, FAR_MISS))
    )
    levels = compare_sides(kernel, sized.rows[rows], change.sides_within(steps))[2:]
    shifts = np.zeros(len(sized.rows))
    level, shifts[rows] = kernel.shift(np.zeros(1), levels[0]), kernel.shift(*levels)
    whole = np.repeat(np.array([k, *interval, *plausible, k, 0])[:, None], len(rows), axis=1)
    duration, evidence = np.zeros((2, len(rows)))
    new = OwnChanges._make(
        [rows, *whole, duration, level, shifts[rows], evidence, whole[0], rows < 0]
    )
    moves = squared_moves(sized, change, difference, shifts, NOTABLE)[:, rows].sum(
        axis=1, keepdims=True
    )
    return new, difference.ratios[rows], moves


def _join(
    new: OwnChanges, ratios: np.ndarray, moves: np.ndarray, steps: OwnChanges, settings: Settings
) -> tuple[Joined, OwnChanges]:
    """One change of a group, with any of its steps that is the same event; and its other steps."""
    ranges = np.column_stack([steps.earliest, np.maximum(steps.latest, steps.end)])
    plausible = np.array([[new.earliest[0], new.latest[0]]])
    (partner,) = pair_up(steps.location, ranges, new.location[:1], plausible)
    (kind,) = name_kinds(moves, partner >= 0)
    if partner >= 0:
        same = steps.location == steps.location[partner]
        step, steps = steps.take(same), steps.take(~same)
        step.evidence[:] = new.evidence[:] = max(step.evidence[0], new.evidence[0])
        theirs = step.row - new.row[0]
        if not settings.kernel.compares_levels:  # Ours took each side about its own centre.
            step = step._replace(level=new.level[theirs], size=new.size[theirs])
        if not (kind and settings.kernel.compares_levels):
            new, ratios = step, ratios[theirs]
        elif step.upper[0] - step.lower[0] <= new.upper[0] - new.lower[0]:
            new.location[:], new.lower[:], new.upper[:] = (
                step.location[0],
                step.lower[0],
                step.upper[0],
            )
    return Joined(new, np.full(len(ratios), kind), ratios), steps
