"""Whether a sampled series changes its spread, which a kernel of levels cannot see."""

import numpy as np

from upra_dask.compiled.readings import STUCK, spread_out
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.search.penalties import bonferroni_penalty
from upra_dask.stats.shapes import only_steps

_EXAMINED = 3
_ALPHA = 0.05
_COARSE = 0.02  # A rounding variance at which a series stands still by chance.
_RATIO = 2.0  # A lesser change of spread is not worth one.


def find_sticking(rows: np.ndarray, fit: Fit) -> list[int]:
    """Where the runs of one value begin and end that the model took for a stuck sensor."""
    observed = ~np.isnan(rows)
    shortened = fit.readings.counts < observed.sum(axis=1)
    readings = fit.readings.take(shortened)
    kept = ~np.isnan(spread_out(readings.values, readings.times, readings.counts))
    dropped = observed[shortened] & ~kept
    edges = np.diff(dropped.astype(np.int8))
    places = {*np.nonzero(edges > 0)[1] + 1 - STUCK, *np.nonzero(edges < 0)[1] + 1 + STUCK}
    return sorted(int(k) for k in places if 0 < k < rows.shape[1])


def find_spread_changes(model: NoiseModel, fit: Fit) -> list[int]:
    """Steps in the root of the absolute differences, in the series whose CUSUM of it is largest."""
    readings, n = fit.readings, model.borders.size
    moves = np.zeros(readings.values.shape)
    with np.errstate(all="ignore"):  # What lies beyond each row's count is never used.
        moves[:, 1:] = np.sqrt(np.abs(np.diff(readings.values)))
    moves[:, 0] = np.nan
    roots = spread_out(moves, readings.times, readings.counts)[
        fit.modelled & (readings.floors < _COARSE)
    ]
    if not len(roots):
        return []
    relative = np.nan_to_num(
        roots / np.maximum(np.nanmean(roots, axis=1, keepdims=True), 1e-30) - 1, copy=False
    )
    times = np.arange(1, n)
    cusums = np.max(np.cumsum(relative[:, :-1], axis=1) ** 2 * (n / (times * (n - times))), axis=1)
    # Twice the penalty, since the differences of wild or autocorrelated noise are far from normal.
    penalty = 2 * bonferroni_penalty(n, _ALPHA / len(roots))
    order = np.argsort(-cusums, kind="stable")[:_EXAMINED]
    # In normal noise the root has a coefficient of variation of 0.42, and a long-run one of 0.5.
    if not (order := order[cusums[order] > penalty / 4]).size:
        return []
    criteria = model.criteria._replace(shapes=only_steps(), penalty=penalty)
    steps = (
        NoiseModel.alone(make_family(n, "auto", False), criteria, model.borders)
        .fit(roots[order])
        .changes
    )
    low, high = np.sort([steps.level, steps.level + steps.size], axis=0)
    return sorted(set(steps.location[high > _RATIO**0.5 * low].tolist()))
