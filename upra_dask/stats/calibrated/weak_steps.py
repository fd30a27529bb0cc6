"""Steps that stand out from a steady pool's noise, but not from every noise that a series may have.

Two windows of the scan cover at most half of a series, so they show about half of such a step's
gain, and none once it has passed for a line or a wander. Like the scan's peaks, these steps are
only candidates: the second pass judges each series by its own noise again.
"""

from dataclasses import dataclass

import numpy as np

from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.polishing import Shapes, polish
from upra_dask.stats.search.proposals import best_shock
from upra_dask.stats.search.search import search
from upra_dask.stats.shapes import only_steps


@dataclass(frozen=True)
class WeakSteps:
    noise: NoiseModel
    rivals: Spectra
    """In which a line, wander and memory cost as much as they are rare."""
    shortest: int
    """In readings. Briefer levels are too many to be searched at no further penalty."""

    def find(self, rows: np.ndarray, fit: Fit) -> OwnChanges:
        """The tentative steps that pass the penalty under the pool's noise, with that evidence."""
        fit, criteria = self._with_more_steps(rows, fit), self.noise.criteria
        parts, readings = fit.found.parts, fit.readings
        tentative = (parts.evidence <= criteria.penalty) & ~fit.unusual[parts.row]
        if not tentative.any():
            return OwnChanges.none()
        changes = parts.in_readings(readings.units, readings.spacings, criteria.shapes.kind)
        as_pooled = self.noise.unchanging(fit, residuals=False)
        _, evidence, first, stop, *_ = polish(*as_pooled, changes, Shapes.OWN, wanted=tentative)
        lasting = np.minimum(parts.start - first, stop - parts.start) >= self.shortest
        passing = tentative & lasting & (evidence > criteria.penalty)
        return parts._replace(evidence=evidence).take(passing)

    def _with_more_steps(self, rows: np.ndarray, fit: Fit) -> Fit:
        """Series with no change, that are unlike the pool or gain by a step, are searched again."""
        noise, every, penalty = self.noise, np.arange(len(rows)), self.noise.criteria.penalty
        if not (tried := fit.suspect & ~np.isin(every, fit.changes.row)).any():
            return fit
        gaining = best_shock(*noise.unchanging(fit), tried, penalty).row
        tried &= fit.unusual | np.isin(every, gaining)
        criteria = noise.criteria._replace(shapes=only_steps())
        steps = search(fit.readings, tried, noise.borders, self.rivals, criteria, 0)
        if not steps.row.size:
            return fit
        steps = steps._replace(evidence=np.minimum(steps.evidence, penalty))
        others = fit.found.parts.take(~np.isin(fit.found.parts.row, every[tried][steps.row]))
        return noise.fit(rows, fit.found._replace(parts=others).including(tried, steps).settled())
