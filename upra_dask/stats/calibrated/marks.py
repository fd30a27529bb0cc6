"""Each series' shift and score at each change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.difference import moments
from upra_dask.compiled.rows import confine_rows
from upra_dask.compiled.studentise import deflate
from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.kernels.comparisons import Contrast, Sign
from upra_dask.stats.noise.inflation import Inflation
from upra_dask.stats.scan.refinement import Candidate, Stretches
from upra_dask.stats.search.own_changes import OwnChanges

JUMP, SHIFT, SCORE, LEVEL = range(4)


class Ownership(NamedTuple):
    """Which shared change each of a batch's own changes belongs to."""

    own: OwnChanges
    change: np.ndarray
    """−1 for one that is no part of any."""

    @classmethod
    def of(cls, own: OwnChanges, candidates: list[Candidate]) -> "Ownership":
        if not own.row.size:
            return cls(own, own.row)
        places, first, last = np.array([(each.location, *each.plausible) for each in candidates]).T
        after = np.searchsorted(places, own.location)
        near = np.clip([after - 1, after], 0, places.size - 1)
        fits = (own.earliest <= places[near]) & (places[near] <= own.latest)
        fits |= (first[near] <= own.location) & (own.location <= last[near])
        distances = np.where(fits, np.abs(places[near] - own.location), np.inf)
        change = np.take_along_axis(near, distances.argmin(axis=0)[None], axis=0)[0]
        return cls(own, np.where(fits.any(axis=0), change, -1))

    def by_strength(self) -> tuple[OwnChanges, np.ndarray]:
        """Those that belong to a change, with the strongest last, and their changes."""
        order = np.argsort(self.own.evidence, kind="stable")
        order = order[self.change[order] >= 0]
        return self.own.take(order), self.change[order]

    def confine(
        self, rows: np.ndarray, m: int, k: int, span: slice, chosen: np.ndarray | None = None
    ) -> tuple[np.ndarray, bool]:
        """A change's span of the chosen rows, made missing beyond any other changes of theirs.

        Also says whether any row has such others. If none has, and none is chosen, it is a view.
        """
        own, others = self.own, self.change != m
        others &= (own.end > span.start) & (own.location < span.stop)
        if chosen is None and not others.any():
            return rows[:, span], False
        chosen = np.arange(len(rows)) if chosen is None else chosen
        bounds = np.repeat([[span.start], [span.stop]], len(rows), axis=1)
        if is_confined := bool(others.any()):
            earlier, later = others & (own.location < k), others & (own.location >= k)
            np.maximum.at(bounds[0], own.row[earlier], own.end[earlier])
            np.minimum.at(bounds[1], own.row[later], own.location[later])
        return confine_rows(rows, chosen, span, bounds), is_confined


@dataclass(frozen=True)
class StepMaps:
    """The kernel's comparison of each series across each change."""

    kernel: Kernel
    candidates: list[Candidate]
    stretches: Stretches
    cutoff: float

    def measure(
        self,
        rows: np.ndarray,
        whitened: np.ndarray,
        scanned: np.ndarray,
        owners: Ownership,
        inflation: Inflation,
    ) -> np.ndarray:
        """The maps. The rows that are ``scanned`` are the whitened ones less their lines."""
        kernel = self.kernel
        measured = np.empty((LEVEL + 1, len(self.candidates), len(rows)))
        comparison, last_stretch, later = kernel.comparison, None, None
        for m, (before, after) in enumerate(self.stretches):
            k, span = self.candidates[m].location, slice(before.start, after.stop)
            (left, right), size = within(span, before, after), (after.stop - before.start) / 2
            values, confined = owners.confine(scanned, m, k, span)
            # A stretch that two changes share is sampled once.
            earlier = (
                later
                if before == last_stretch and not confined
                else comparison.sample(values, left)
            )
            last_stretch, later = None if confined else after, comparison.sample(values, right)
            contrast = comparison.contrast(earlier, later)
            scores = contrast.score
            # With unequal stretches, skewed data can fool the pooled variance but not each side's.
            if (
                not isinstance(comparison, Sign)
                and (high := np.flatnonzero(np.abs(scores) > self.cutoff - 1)).size
            ):
                limit = np.abs(welch_scores(comparison.influence(values[high]), left, right))
                scores[high] = np.sign(scores[high]) * np.fmin(np.abs(scores[high]), limit)
            measured[SCORE, m] = deflate(scores, inflation.at(size), size)
            if whitened is not rows:  # Sizes are reported as they are in the data.
                values = owners.confine(rows, m, k, span)[0]
                contrast = self._contrast(values, left, right)
            if confined and (lost := np.isnan(contrast.jump)).any():  # Its other changes took all.
                whole = self._contrast(rows[lost], before, after)
                for mine, unconfined in zip(contrast, whole, strict=True):
                    mine[lost] = unconfined
            measured[JUMP, m], measured[SHIFT, m] = contrast.jump, kernel.shift(*contrast[2:])
            measured[LEVEL, m] = kernel.shift(np.zeros(1), contrast.level_before)
        measured[SCORE][~np.isfinite(measured[SHIFT])] = np.nan
        return measured

    def _contrast(self, rows: np.ndarray, before: slice, after: slice) -> Contrast:
        comparison = self.kernel.comparison
        return comparison.contrast(comparison.sample(rows, before), comparison.sample(rows, after))


def within(span: slice, before: slice, after: slice) -> tuple[slice, slice]:
    """The stretches, counted from the start of the span."""
    left, right = (
        slice(side.start - span.start, side.stop - span.start) for side in (before, after)
    )
    return left, right


def welch_scores(rows: np.ndarray, before: slice, after: slice) -> np.ndarray:
    """The difference of means over its standard error, with each side's own variance."""
    n_left, low, left = moments(rows, before.start, before.stop).T
    n_right, high, right = moments(rows, after.start, after.stop).T
    with np.errstate(invalid="ignore", divide="ignore"):
        return (high - low) / np.sqrt(left / n_left**2 + right / n_right**2)
