"""A fit as a curve through a series, for plots."""

import numpy as np

from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.robust import tamed_means
from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.shapes import draw_shape

_TAMEABLE = 20  # Among fewer values, none lies outside the central 90%.


def draw_fit(rows: np.ndarray, model: NoiseModel, kernel: Kernel) -> np.ndarray:
    """Each row's line and own changes."""
    fit = model.fit(kernel.modelled(rows))
    slopes = fit.data_slopes * kernel.compares_levels
    return draw_own(rows, fit, fit.cuts(model.borders), slopes, model, kernel)


def draw_own(
    rows: np.ndarray,
    fit: Fit,
    cuts: np.ndarray,
    slopes: np.ndarray,
    model: NoiseModel,
    kernel: Kernel,
) -> np.ndarray:
    """Each row's line and curves, at a level of its own between each two of its other cuts."""
    parts = fit.found.parts.take(fit.found.parts.evidence > model.criteria.penalty)
    in_data_units = kernel.compares_levels & ~fit.rescaled[parts.row]
    curved = (parts.shape > 0) | parts.sequel | kernel.bends
    parts, cuts = parts.take(curved & in_data_units), cuts.copy()
    cuts[parts.row, parts.location] = False
    lines = slopes[:, None] * fit.clock
    return _through(rows, lines + draw_changes(parts, len(rows), fit.clock, kernel.bends), cuts)


def draw_changes(changes: OwnChanges, n_rows: int, clock: np.ndarray, bends: bool) -> np.ndarray:
    """The sum of each row's changes, at every time."""
    curves = np.zeros((n_rows, clock.size))
    for row, k, kind, duration, size in zip(
        changes.row, changes.location, changes.shape, changes.duration, changes.size, strict=True
    ):
        since = clock[k:] - clock[k]
        curves[row, k:] += size * (since if bends else draw_shape(kind, duration, since))
    return curves


def draw_levels(rows: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Each row's level between each two of its cuts."""
    return _through(rows, np.zeros(rows.shape), cuts)


def _through(rows: np.ndarray, curves: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    residuals, opens = (rows - curves).ravel(), cuts.copy()
    opens[:, :1] = True
    firsts, known = np.flatnonzero(opens), ~np.isnan(residuals)
    lengths = np.diff(firsts, append=residuals.size)
    with np.errstate(invalid="ignore"):
        levels = np.add.reduceat(np.where(known, residuals, 0), firsts) / np.add.reduceat(
            known, firsts, dtype=int
        )
    for i in np.flatnonzero(lengths > _TAMEABLE):
        levels[i] = tamed_means(residuals[None, firsts[i] : firsts[i] + lengths[i]]).item()
    return curves + np.repeat(levels, lengths).reshape(rows.shape)
