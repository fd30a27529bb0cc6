"""The search from end to end: select each series' changes, weigh them, and describe them."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.curves import ShapeTable
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.whittle import Spectra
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
    date_weights: np.ndarray | None = None
    """How many times likelier than the average each time is to hold a change."""
    both_sides: bool = False
    """Whether a change must stand out from the moves after it too. The start of a louder regime
    is then left to the test of spread and rhythm."""

    @property
    def drops(self) -> tuple[float, float, float]:
        return *location_quantiles(self.miss, self.shapes.kind), self.penalty


class Found(NamedTuple):
    """In some rows."""

    parts: OwnChanges
    """Of the changes. There are also tentative steps, which beat a wander but not the penalty."""
    searched: np.ndarray
    """By row."""

    @classmethod
    def unsearched(cls, size: int) -> "Found":
        return cls(OwnChanges.none(), np.zeros(size, bool))

    def settled(self) -> "Found":
        """With the rows that needed no search counted as searched."""
        return self._replace(searched=np.ones_like(self.searched))

    def including(self, marked: np.ndarray, added: OwnChanges) -> "Found":
        """With what was found in the marked rows, which it counts from 0."""
        added = added._replace(row=np.flatnonzero(marked)[added.row])
        parts = OwnChanges(*(np.concatenate(pair) for pair in zip(self.parts, added, strict=True)))
        return Found(parts.take(np.argsort(parts.row, kind="stable")), self.searched | marked)

    def take(self, rows: np.ndarray) -> "Found":
        """Of these rows, in their order. One at −1 is unsearched."""
        places = np.full(self.searched.size, -1)
        places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        parts = self.parts._replace(row=places[self.parts.row])
        parts = parts.take(np.argsort(parts.row, kind="stable")[np.count_nonzero(parts.row < 0) :])
        return Found(parts, np.append(self.searched, False)[rows])


def search(
    readings: Readings,
    marked: np.ndarray,
    borders: np.ndarray,
    spectra: Spectra,
    criteria: Criteria,
    least_tentative: float,
) -> OwnChanges:
    """Each marked row is judged by its own noise. They are counted from 0 in what is found.

    Steps with less evidence than ``least_tentative`` may be left out.
    """
    if not marked.any():
        return OwnChanges.none()
    likelihood = Likelihood(
        readings if marked.all() else readings.take(marked), borders, spectra, criteria.shapes
    )
    null = selection.without_changes(likelihood, np.ones(marked.sum(), bool))
    models, weights = selection.select(likelihood, null, criteria.penalty), criteria.date_weights
    each = penalty_of_each(likelihood.lengths, models.counts)
    least = np.clip(each, least_tentative, criteria.penalty)
    if weights is not None:  # The most that `_given_dates` could add.
        least -= 2 * np.log(weights.max() * weights.size / likelihood.lengths)
    # No change at all is among the rivals, so a row that barely beats it need not be weighed.
    lead = likelihood.penalised(null) - likelihood.penalised(models)
    models = models.adopt(null, lead + each < least)
    if not models.changes.row.size:
        return OwnChanges.none()
    weighed = evidence.weigh(likelihood, models, null, criteria.drops, criteria.both_sides, least)
    parts = describe(likelihood, models, weighed)
    if weights is not None:
        parts = parts._replace(evidence=_given_dates(parts, weights, likelihood.lengths))
    # A tentative curve would explain a wander away.
    tentative = (parts.shape == 0) & ~parts.sequel & (parts.evidence > each[parts.row])
    return parts.take(tentative | (parts.evidence > criteria.penalty))


def _given_dates(parts: OwnChanges, weights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The evidence, with the prior odds of each change's interval. Only readings can start one."""
    sums = np.append(0, np.cumsum(weights))
    odds = (sums[parts.upper + 1] - sums[parts.lower]) / (parts.upper + 1 - parts.lower)
    odds *= weights.size / counts[parts.row]
    first = np.maximum.accumulate(np.arange(odds.size) * ~parts.sequel)
    return parts.evidence + 2 * np.log(odds[first]) * (parts.evidence > 0)
