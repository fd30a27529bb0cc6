"""How much larger the statistic's variance is than an AR(1) filter accounts for.

Longer memory, outliers and ties all leave some. It is measured on the statistic itself: the mean
squared score over the sample, at short bandwidths, against the same for the sample in shuffled
order. A low quantile over the locations is used, which changes do not reach.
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
    # The shuffle is not a draw that the answer should depend on, so the user's seed has no part.
    order = np.random.default_rng(0).permutation(n - 1)
    unit = np.ones(len(rows))

    # Shuffled steps are free of the changes, and shuffled values keep the ties. Each can be too
    # quiet where the other is right, so both must show an excess.
    steps = np.diff(comparison.influence(rows) / 2, axis=1).take(order, axis=1)
    on_steps = Difference() if isinstance(comparison, Pairwise) else comparison
    by_steps = _compare(observed, _mean_squares(steps, probes, on_steps, unit), short, len(rows))
    if by_steps.limit == 1:
        return by_steps
    shuffled = _mean_squares(rows.take(order, axis=1), probes, comparison, unit)
    return min(
        by_steps, _compare(observed, shuffled, short, len(rows)), key=lambda each: each.limit
    )


def _compare(
    observed: list[np.ndarray], independent: list[np.ndarray], short: int, rows: int
) -> Inflation:
    if min(squares.size for squares in observed + independent) < 4 * short:
        return Inflation()
    baselines = [np.quantile(squares, _QUIET) for squares in independent]
    if min(baselines) <= 0:
        return Inflation()
    near, far = (np.quantile(x, _QUIET) / y for x, y in zip(observed, baselines, strict=True))
    # Sparse series take so few values that their quantiles agree by accident.
    spread = max(np.log(np.median(independent[0]) / baselines[0]), np.sqrt(2 / rows))
    if near <= np.exp(4 * spread * np.sqrt(short / independent[0].size) + 0.02):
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
