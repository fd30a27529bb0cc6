"""The weighted sums that turn all the series into one for each change."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit

from upra_dask.compiled.difference import moments
from upra_dask.stats.calibrated.candidates import DENSE
from upra_dask.stats.calibrated.marks import SCORE, SHIFT, Ownership, within
from upra_dask.stats.noise.fit import Fit
from upra_dask.stats.noise.inflation import Inflation

if TYPE_CHECKING:
    from upra_dask.stats.calibrated.refinement import Projection

_SHORT_MEMORY = 8  # Rows.


class Levelled:
    """A batch's readings at their times, less their lines. Few rows are ever needed."""

    def __init__(self, fit: Fit, observed: np.ndarray) -> None:
        self._fit, self._observed, self._filled = fit, observed, np.zeros(len(observed), bool)
        self.rows = np.empty(observed.shape)

    def fill(self, chosen: np.ndarray) -> np.ndarray:
        if (new := chosen[~self._filled[chosen]]).size:
            lines = self._fit.slopes[new, None] * np.arange(self.rows.shape[1])
            self.rows[new], self._filled[new] = self._fit.in_time(new, self._observed[new]) - lines, True
        return self.rows


def project(
    step: "Projection",
    m: int,
    measured: np.ndarray,
    fit: Fit,
    levelled: "Levelled",
    owners: Ownership,
    inflation: Inflation,
    sums: np.ndarray,
) -> None:
    """Add a batch to one change's sums. Each series counts by its rise over its variance."""
    candidate, (before, after), span = step.candidates[m], step.stretches[m], step.spans[m]
    scores, cutoff = np.nan_to_num(measured[SCORE]), step.cutoff
    contends = np.abs(scores) > max(cutoff - 1.5, min(cutoff, 2.0))
    if not (candidate.faint or contends.any()):
        return
    # The odds that a series changed clearly, so that none is all in or all out, or else faintly.
    own, clear = owners.at(m), expit((scores**2 - cutoff**2) / 2) * contends
    clear[own.row] = 1
    odds = np.stack([clear, (1 - clear) * candidate.faint / (1 + candidate.faint)])[: len(sums)]
    chosen, readings = np.flatnonzero(odds.any(axis=0) & fit.modelled), fit.readings

    if not chosen.size:
        return
    rows = owners.confine(levelled.fill(chosen), m, candidate.location, span, chosen)
    rows = levelled.rows[chosen, span] if rows is None else rows
    (n_left, low, left), (n_right, high, right) = (
        moments(rows, side.start, side.stop).T for side in within(span, before, after)
    )
    sizes = np.full(clear.size, np.nan)
    sizes[own.row] = own.size
    sizes = ((measured[SHIFT] if step.settings.kernel.bends else sizes) / readings.units)[chosen]
    is_own = ~np.isnan(sizes)
    rises = np.nan_to_num(np.where(is_own, sizes, high - low))
    memory = inflation.at(_SHORT_MEMORY)[chosen]
    inflations = np.where(is_own, memory, inflation.at((after.stop - before.start) / 2)[chosen])
    variances = (left + right) / np.maximum(n_left + n_right, 1)
    variances = np.maximum(
        np.where(is_own, fit.variances[chosen], variances), readings.floors[chosen]
    )
    gains = np.where((n_left > 0) & (n_right > 0), odds[:, chosen] / (variances * inflations), 0)

    centred = rows - ((low + high) / 2)[:, None]
    present = ~np.isnan(centred)
    centred[~present] = 0
    sums[:, 0] += (gains * rises) @ centred
    sums[:, 1] += (gains * rises**2) @ present
    # Each time's own part in the jump is left out, or sums of noise would show a step too.
    leverage = gains * memory * (memory < _SHORT_MEMORY) * ~is_own
    for side, count, sign in ((before, n_left, -1), (after, n_right, 1)):
        part = slice(side.start - span.start, side.stop - span.start)
        errors = centred[:, part] - sign * rises[:, None] / 2
        sums[:, 0, part] -= (sign * leverage / np.maximum(count, 1)) @ (errors * centred[:, part])


def blend(step: "Projection", m: int, sums: np.ndarray) -> np.ndarray:
    """One change's projected series, in which it is a step of about 1.

    Beside a clear change the faint sum may be only the noise that the series share, so each sum
    counts by the step that it shows, over its variance.
    """
    candidate, start, weights = step.candidates[m], step.spans[m].start, np.ones(len(sums))
    with np.errstate(invalid="ignore", divide="ignore"):
        if candidate.faint and candidate.evidence != DENSE:
            series = np.where(sums[:, 1] > 0, sums[:, 0] / sums[:, 1], np.nan)
            (n_left, low, left), (n_right, high, right) = (
                moments(series, side.start - start, side.stop - start).T
                for side in step.stretches[m]
            )
            merits = (high - low) * (n_left + n_right) / (left + right) / sums[:, 1].max(axis=1)
            if np.isfinite(merits).all() and merits.max() > 0:
                weights = np.maximum(merits, 0)
        values, expected = np.tensordot(weights, sums, 1)
        return np.where(expected > 0, values / expected, np.nan)
