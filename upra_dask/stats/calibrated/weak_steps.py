"""Steps that stand out from a steady pool's noise, but not from every noise that a series may have.

Two windows of the scan cover at most half of a series, so they show about half of such a step's
gain, and none once it has passed for a line or a wander.
"""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.polishing import Shapes, polish
from upra_dask.stats.search.proposals import best_shock
from upra_dask.stats.search.search import Found, search
from upra_dask.stats.shapes import only_steps


@dataclass(frozen=True)
class WeakSteps:
    noise: NoiseModel
    rivals: Spectra | None
    """In which a line, wander and memory cost as much as they are rare. None unless they are."""

    def fit(self, rows: np.ndarray, known: Found | None) -> Fit:
        """The model's fit, with the further tentative steps that beat these rivals."""
        noise, fit = self.noise, self.noise.fit(rows, known)
        every, penalty = np.arange(len(rows)), noise.criteria.penalty
        tried = fit.suspect & ~np.isin(every, fit.changes.row)
        if self.rivals is None or not tried.any():
            return fit
        gaining = best_shock(*noise.unchanging(fit), tried, penalty).row
        tried &= fit.unusual | np.isin(every, gaining)
        criteria = noise.criteria._replace(shapes=only_steps())
        steps = search(fit.readings, tried, noise.borders, self.rivals, criteria, 0)
        if not steps.row.size:
            return fit
        steps = steps._replace(evidence=np.minimum(steps.evidence, penalty))
        others = fit.found.parts.take(~np.isin(fit.found.parts.row, every[tried][steps.row]))
        found = fit.found._replace(parts=others).including(tried, steps)
        del fit  # Long series leave no room for two.
        return noise.fit(rows, found.settled())

    def significant(self, fit: Fit, shortest: int) -> OwnChanges:
        """The tentative steps that pass the penalty under the pool's noise, with that evidence.

        Both levels must last so many readings, since briefer ones are too many to search for free.
        """
        parts, readings, criteria = fit.found.parts, fit.readings, self.noise.criteria
        tentative = (parts.evidence <= criteria.penalty) & ~fit.unusual[parts.row]
        if self.rivals is None or not tentative.any():
            return OwnChanges.none()
        changes = parts.in_readings(readings.units, readings.spacings, criteria.shapes.kind)
        as_pooled = self.noise.unchanging(fit, residuals=False)
        _, evidence, first, stop, *_ = polish(*as_pooled, changes, Shapes.OWN, wanted=tentative)
        lasting = np.minimum(parts.start - first, stop - parts.start) >= shortest
        passing = tentative & lasting & (evidence > criteria.penalty)
        return parts._replace(evidence=evidence).take(passing)
