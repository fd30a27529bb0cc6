"""How much larger the statistic's variance is than an AR(1) filter accounts for.

Longer memory, outliers and ties all leave some. It is measured on the statistic itself: the mean
squared score over the sample, at short bandwidths, against the same for the sample's steps in
shuffled order. A low quantile over the locations is used, which changes do not reach.
"""

import numpy as np

from upra_dask.compiled import autoregression
from upra_dask.stats.comparisons import Comparison, Difference, Pairwise
from upra_dask.stats.dependence import Adjusted, Inflation

_PROBE = 16
_QUIET = 0.2
_LARGEST = 4.0


def measure_inflation(sample: Adjusted, comparison: Comparison) -> Inflation:
    # A series without noise has nothing but its changes to show.
    sample = sample.take(autoregression.estimate(comparison.influence(sample.rows))[1] > 0)
    rows = comparison.encode_unitless(sample.rows)
    n = rows.shape[1]
    short = min(_PROBE, n // 16)
    if short < 4 or not len(rows):
        return Inflation()
    probes = (short, 2 * short)
    observed = _mean_squares(rows, probes, comparison, sample.widenings)
    # Steps keep the correlation across series but not the levels. The shuffle is not a draw that
    # the answer should depend on, so the user's seed has no part in it.
    steps = np.diff(comparison.influence(rows) / 2, axis=1)
    shuffled = np.ascontiguousarray(steps[:, np.random.default_rng(0).permutation(n - 1)])
    if isinstance(comparison, Pairwise):  # Its influence is already on the scale of h.
        comparison = Difference()
    independent = _mean_squares(shuffled, probes, comparison, np.ones(len(rows)))
    if min(squares.size for squares in observed + independent) < 4 * short:
        return Inflation()

    quiet, middle = np.quantile(independent[0], [_QUIET, 0.5])
    baselines = [np.quantile(squares, _QUIET) for squares in independent]
    if min(baselines) <= 0:
        return Inflation()
    near, far = (np.quantile(x, _QUIET) / y for x, y in zip(observed, baselines, strict=True))
    error = 1.3 * np.log(middle / quiet) * np.sqrt(short / independent[0].size)
    if near <= np.exp(3 * error + 0.02):
        return Inflation()
    # Two probes extrapolate to the limit, but only so far, since the longer meets more changes.
    limit = min(np.clip(2 * far - near, near, 1 + 3 * (near - 1)), _LARGEST)
    return Inflation(float(limit), float(max(limit - near, 0) * short))


def _mean_squares(
    rows: np.ndarray, bandwidths: tuple[int, ...], comparison: Comparison, widenings: np.ndarray
) -> list[np.ndarray]:
    """For each bandwidth, the mean squared score at each location that has one."""
    means = []
    for bandwidth, windows in zip(bandwidths, comparison.windows(rows, bandwidths), strict=True):
        scanned = np.s_[:, : rows.shape[1] - 2 * bandwidth + 1]
        totals, variances = windows.totals[scanned], windows.variances[scanned]
        usable = np.isfinite(variances)
        squares = np.where(usable, totals / variances * totals, 0) / widenings[:, None]
        counts = usable.sum(axis=0)
        means.append(squares.sum(axis=0)[counts > 0] / counts[counts > 0])
    return means
