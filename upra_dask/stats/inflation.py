"""How much larger the statistic's variance is than an AR(1) filter accounts for.

Longer memory, outliers and ties all leave some. It is measured on the statistic itself: the mean
squared score over the sample, at short bandwidths, against the same for the sample in shuffled
order. A low quantile over the locations is used, which changes do not reach.
"""

import numpy as np

from upra_dask.compiled.difference import moments
from upra_dask.stats.autocorrelation import Estimates, Pool
from upra_dask.stats.dependence import LARGEST_INFLATION, Adjusted, Inflation
from upra_dask.stats.kernels.comparisons import Comparison, Difference, Pairwise
from upra_dask.stats.robust import medians

_PROBE = 16
_QUIET = 0.2
_LONGEST = 2**17
_ATYPICAL = 3.0
_FEW = 10


def find_inflation(pool: Pool, sample: Adjusted, comparison: Comparison) -> Inflation:
    # In a few series the measure is noisy, and changes reach its quantile. It is then believed only
    # if the short lags show memory too. In widened series, its short windows saturate.
    few = len(sample.rows) < _FEW
    if few and pool == Pool():
        return Inflation()
    measured = _measure(sample, comparison)
    if measured.limit > 1 and not few and np.median(sample.widenings) == 1:
        return measured
    return max(measured, Inflation.implied_by(pool), key=lambda each: each.limit)


def _measure(sample: Adjusted, comparison: Comparison) -> Inflation:
    sample = sample._replace(rows=_middle(sample.rows))
    # A series without noise has nothing but its changes to show.
    sample = sample.take(Estimates.of(comparison.influence(sample.rows)).precision > 0)
    n = sample.rows.shape[1]
    short = min(_PROBE, n // 16)
    if short < 4 or not len(sample.rows):
        return Inflation()
    rows, probes = comparison.encode_unitless(sample.rows), (short, 2 * short)
    squares = [
        each / sample.widenings[:, None] for each in _squared_scores(rows, probes, comparison)
    ]
    # One series with a trend must not raise the bar for all the others.
    levels = moments(squares[0], 0, squares[0].shape[1])[:, 1]
    typical = levels <= _ATYPICAL * medians(levels[None])[0]
    if not typical.any():
        return Inflation()
    rows, observed = rows[typical], [each[typical] for each in squares]
    # The shuffle is not a draw that the answer should depend on, so the user's seed has no part.
    order = np.random.default_rng(0).permutation(n - 1)

    # Shuffled steps are free of the changes, and shuffled values keep the ties. Each can be too
    # quiet where the other is right, so both must show an excess.
    steps = np.diff(comparison.influence(rows) / 2, axis=1).take(order, axis=1)
    on_steps = Difference() if isinstance(comparison, Pairwise) else comparison
    by_steps = _compare(observed, _squared_scores(steps, probes, on_steps), short)
    if by_steps.limit == 1:
        return by_steps
    shuffled = _squared_scores(rows.take(order, axis=1), probes, comparison)
    return min(by_steps, _compare(observed, shuffled, short), key=lambda each: each.limit)


def _middle(rows: np.ndarray) -> np.ndarray:
    """Short probes need only so much of a long series: its middle."""
    spare = max(rows.shape[1] - _LONGEST, 0) // 2
    return np.ascontiguousarray(rows[:, spare : spare + _LONGEST])


def _compare(observed: list[np.ndarray], independent: list[np.ndarray], short: int) -> Inflation:
    rows = len(observed[0])
    observed, independent = (list(map(_mean_by_location, each)) for each in (observed, independent))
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
    limit = min(np.clip(2 * far - near, near, 1 + 3 * (near - 1)), LARGEST_INFLATION)
    return Inflation(float(limit), float(max(limit - near, 0) * short))


def _squared_scores(
    rows: np.ndarray, bandwidths: tuple[int, ...], comparison: Comparison
) -> list[np.ndarray]:
    """For each bandwidth, by row and location. NaN where a window is constant or too thin."""
    squares = []
    for bandwidth, windows in zip(bandwidths, comparison.windows(rows, bandwidths), strict=True):
        scanned = np.s_[:, : rows.shape[1] - 2 * bandwidth + 1]
        totals, variances = windows.totals[scanned], windows.variances[scanned]
        squares.append(np.where(np.isfinite(variances), totals / variances * totals, np.nan))
    return squares


def _mean_by_location(squares: np.ndarray) -> np.ndarray:
    counts = np.isfinite(squares).sum(axis=0)
    return np.nansum(squares, axis=0)[counts > 0] / counts[counts > 0]
