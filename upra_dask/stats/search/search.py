"""The search from end to end: select each series' changes, weigh them, and describe them."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import ShapeTable
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.spectra import slowness
from upra_dask.stats.search import evidence, selection
from upra_dask.stats.search.likelihood import Likelihood
from upra_dask.stats.search.own_changes import OwnChanges, describe
from upra_dask.stats.search.penalties import location_quantiles, penalty_of_each


class Criteria(NamedTuple):
    """What the search looks for."""

    shapes: ShapeTable
    penalty: float
    """The evidence that a change needs."""
    miss: float
    """The chance that an interval may miss."""
    discounts: np.ndarray | None = None
    """By location: the evidence that a prior over locations adds to a change."""

    @property
    def drops(self) -> tuple[float, float, float]:
        return *location_quantiles(self.miss, self.shapes.kind), self.penalty


class Found(NamedTuple):
    """In some rows."""

    parts: OwnChanges
    """Of the changes. There are also tentative steps, which beat a wander but not the penalty."""
    slowness: np.ndarray
    """By row, that of its noise if it had no change. NaN for a row that is yet to be searched."""

    @classmethod
    def unsearched(cls, size: int) -> "Found":
        return cls(OwnChanges.none(), np.full(size, np.nan))

    def settled(self) -> "Found":
        """With the rows that needed no search counted as searched."""
        return self._replace(slowness=np.nan_to_num(self.slowness))

    def including(self, marked: np.ndarray, other: "Found") -> "Found":
        """With what was found in the marked rows, which the other counts from 0."""
        if not (rows := np.flatnonzero(marked)).size:
            return self
        slowness, added = self.slowness.copy(), other.parts._replace(row=rows[other.parts.row])
        slowness[rows] = other.slowness
        parts = OwnChanges(*(np.concatenate(pair) for pair in zip(self.parts, added, strict=True)))
        return Found(parts.take(np.argsort(parts.row, kind="stable")), slowness)

    def take(self, rows: np.ndarray) -> "Found":
        """Of these rows, in their order. One at −1 is unsearched."""
        places = np.full(self.slowness.size, -1)
        places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        parts = self.parts._replace(row=places[self.parts.row])
        parts = parts.take(np.argsort(parts.row, kind="stable")[np.count_nonzero(parts.row < 0) :])
        return Found(parts, np.append(self.slowness, np.nan)[rows])


def search(readings: Readings, marked: np.ndarray, borders: np.ndarray, spectra: Spectra, criteria: Criteria) -> Found:
    """Each marked row is judged by its own noise. They are counted from 0 in what is found."""
    if not marked.any():
        return Found.unsearched(0)
    likelihood = Likelihood(readings if marked.all() else readings.take(marked), borders, spectra, criteria.shapes)
    null = selection.without_changes(likelihood, np.ones(marked.sum(), bool))
    models, parts = selection.select(likelihood, null, criteria.penalty), OwnChanges.none()
    if models.changes.row.size:
        parts = describe(likelihood, models, evidence.weigh(likelihood, models, null, criteria.drops))
        # A tentative curve would explain a wander away.
        tentative = (parts.shape == 0) & ~parts.sequel
        tentative &= parts.evidence > penalty_of_each(likelihood.lengths, models.counts)[parts.row]
        if criteria.discounts is not None:
            starts = parts.location[~parts.sequel][np.cumsum(~parts.sequel) - 1]
            parts = parts._replace(evidence=parts.evidence + criteria.discounts[starts])
        parts = parts.take(tentative | (parts.evidence > criteria.penalty))
    return Found(parts, slowness(spectra)[null.spectrum].astype(float))
