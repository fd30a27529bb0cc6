"""Each series' shift and score at each change."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.difference import moments
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.scan.refinement import Candidate

JUMP, SHIFT, SCORE, LEVEL = range(4)


class Ownership(NamedTuple):
    """Which change each of a batch's own steps belongs to."""

    steps: OwnChanges
    change: np.ndarray
    """−1 for a step that is no part of any."""

    @classmethod
    def of(cls, steps: OwnChanges, candidates: list[Candidate]) -> "Ownership":
        if not steps.row.size:
            return cls(steps, steps.row)
        places, first, last = np.array([(each.location, *each.plausible) for each in candidates]).T
        after = np.searchsorted(places, steps.location)
        near = np.clip([after - 1, after], 0, places.size - 1)
        fits = (steps.earliest <= places[near]) & (places[near] <= steps.latest)
        fits |= (first[near] <= steps.location) & (steps.location <= last[near])
        distances = np.where(fits, np.abs(places[near] - steps.location), np.inf)
        change = np.take_along_axis(near, distances.argmin(axis=0)[None], axis=0)[0]
        return cls(steps, np.where(fits.any(axis=0), change, -1))

    def at(self, m: int) -> OwnChanges:
        """The steps of one change, with each row's strongest last."""
        steps = self.steps.take(self.change == m)
        return steps.take(np.argsort(steps.evidence, kind="stable"))

    def confine(self, rows: np.ndarray, m: int, k: int, span: slice, chosen: np.ndarray | None = None) -> np.ndarray | None:
        """A change's span of the rows, made missing beyond any other changes of theirs within it.

        The rows are the batch's, or those that are chosen. Returns None if there are no others.
        """
        steps = self.steps
        inside = (self.change != m) & (steps.end > span.start) & (steps.location < span.stop)
        if not inside.any():
            return None
        row, location, end = steps.row[inside], steps.location[inside], steps.end[inside]
        first, stop = np.zeros(len(rows), int), np.full(len(rows), span.stop)
        np.maximum.at(first, row[location < k], end[location < k])
        np.minimum.at(stop, row[location >= k], location[location >= k])
        chosen_rows = slice(None) if chosen is None else chosen
        times = np.arange(span.start, span.stop)
        own = (first[chosen_rows, None] <= times) & (times < stop[chosen_rows, None])
        return np.where(own, rows[chosen_rows, span], np.nan)


def within(span: slice, *stretches: slice) -> tuple[slice, ...]:
    """The stretches, counted from the start of the span."""
    return tuple(slice(each.start - span.start, each.stop - span.start) for each in stretches)


def welch_scores(rows: np.ndarray, before: slice, after: slice) -> np.ndarray:
    """The difference of means over its standard error, with each side's own variance."""
    n_left, low, left = moments(rows, before.start, before.stop).T
    n_right, high, right = moments(rows, after.start, after.stop).T
    with np.errstate(invalid="ignore", divide="ignore"):
        return (high - low) / np.sqrt(left / n_left**2 + right / n_right**2)
