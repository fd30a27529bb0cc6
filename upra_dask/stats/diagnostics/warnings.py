"""The warnings that a result keeps. Each names its remedy."""

from collections.abc import Iterator

import numpy as np

from upra_dask.stats.diagnostics.cycles import find_period
from upra_dask.stats.diagnostics.residuals import looks_gradual
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.scan.method import Verdict

_CLEARLY_DEPENDENT = 0.1
_WANDERING = 0.9
_LONG_MEMORY = 2.0
_MARGINAL = 1.25  # Times the threshold.
_LARGE_SHIFT = 2.5
# A change that only a perfect separation of the windows could show is not one that can be found.
_HEADROOM = 1.05


def is_detectable(verdict: Verdict) -> bool:
    """Whether any change, however large, could have passed the threshold."""
    if verdict.reject:
        return True
    return bool(verdict.n_tested and np.any(verdict.ceiling > _HEADROOM * verdict.thresholds))


def unscanned_stretches(scan: np.ndarray) -> list[list[int]]:
    """The first and last location of each stretch that no window could test."""
    untested = np.isnan(scan[:, 1:]).all(axis=0)
    edges = np.flatnonzero(np.diff(untested, prepend=False, append=False)).reshape(-1, 2)
    return (edges + np.array([1, 0])).tolist()


def about_power(pilot: Pilot, verdict: Verdict) -> Iterator[str]:
    settings = pilot.method.settings
    n, largest = settings.n, settings.bandwidths[-1]
    if not verdict.n_tested:
        yield (
            "No change could have been detected: every series is constant, or missing too often "
            "to fill a window. Check the variable and the dimension, or use larger bandwidths."
        )
        return
    if not is_detectable(verdict):
        remedy = f"bandwidths up to {n // 2}, " if largest < 2 * n // 5 else ""
        yield (
            f"No change could have been detected, however large: windows of {largest} give scores "
            f"of at most {verdict.ceiling.max():.2f}, against a threshold of "
            f"{verdict.thresholds[-1]:.2f}. Use {remedy}a longer series, or fewer coordinates."
        )
    elif not verdict.reject and (shift := _smallest_shift(pilot, verdict)) > _LARGE_SHIFT:
        yield (
            f"So short a series can show only a very large change: allowing for its memory, "
            f"windows of {largest} need a shift of at least {shift:.0f} standard deviations. "
            "Finding none says little; use a longer series, or larger bandwidths if they fit."
        )
    if verdict.reject and not verdict.candidates:
        yield (
            "The test rejects, but the scan passes its threshold too briefly to locate a change. "
            'Lower eta, or use method "calibrated".'
        )
    inner = [(a, b) for a, b in unscanned_stretches(verdict.scan) if a > 1 and b < n - 1]
    if any(last - first >= settings.bandwidths[0] for first, last in inner):
        first, last = max(inner, key=lambda stretch: stretch[1] - stretch[0])
        yield (
            f"Too much is missing to test locations {first} to {last}, so a change there would go "
            "unseen. Drop the empty times, or use larger bandwidths."
        )


def _smallest_shift(pilot: Pilot, verdict: Verdict) -> float:
    """Roughly the shift, in standard deviations of the noise, that reaches the threshold."""
    settings = pilot.method.settings
    if settings.method == "paper":  # Its threshold is in the kernel's units.
        return 0.0
    phi = pilot.pool.coefficient if pilot.allows_for_dependence else 0
    long_run = pilot.inflation * (1 + phi) / (1 - phi)
    return float(verdict.thresholds[-1] * np.sqrt(2 * long_run / settings.bandwidths[-1]))


def about_dependence(pilot: Pilot, verdict: Verdict) -> Iterator[str]:
    settings, coefficient = pilot.method.settings, pilot.pool.coefficient
    if settings.method == "paper" or settings.dependence == "none":
        if abs(coefficient) > _CLEARLY_DEPENDENT or pilot.has_dependent_series:
            remedy = 'method "calibrated"' if settings.method == "paper" else 'dependence "auto"'
            effect = "changes may be missed" if coefficient < -0.05 else "changes may be false"
            yield (
                f"The data is autocorrelated (pooled lag-one coefficient {coefficient:.2f}) but "
                f"was analysed as independent, so {effect}. Use {remedy}."
            )
    elif coefficient > _WANDERING or pilot.inflation > _LONG_MEMORY:
        yield (
            f"The data has a long memory (lag-one coefficient {coefficient:.2f}, further variance "
            f"inflation {pilot.inflation:.1f}), as a trend, a slow season or very many changes "
            "would give it, so changes may be missed or false. Remove any trend or season, or, if "
            'the noise is known to be independent, use dependence "none".'
        )
    elif pilot.has_memory_beyond_one_lag and (count := _count_marginal(verdict)):
        yield (
            f"The noise wanders more slowly than can be fully allowed for, and {count} of the "
            "changes only just passed the threshold, so may be false. Compare their statistics, "
            "or average the data over longer steps."
        )


def _count_marginal(verdict: Verdict) -> int:
    return sum(each.statistic < _MARGINAL * verdict.thresholds[0] for each in verdict.candidates)


def about_shape(
    pilot: Pilot, leaders: np.ndarray, change_points: np.ndarray, autocorrelation: np.ndarray
) -> Iterator[str]:
    """The autocorrelation is the typical series' residual one, by lag, after any filter."""
    period = find_period(pilot.coordinates)
    if period is not None:
        yield (
            f"The data looks seasonal, with a cycle of about {period:.3g} steps, which can hide "
            'changes or pass for them. Remove it with the season option, as "year" or a period.'
        )
    elif looks_gradual(leaders, change_points):
        yield (
            "The data looks like a trend or a season rather than steps, so these changes may only "
            "cut a smooth curve into pieces. Remove the trend, or use the season option."
        )
    elif change_points.size:
        yield from _about_echoes(autocorrelation, pilot.method.settings.n)


def _about_echoes(autocorrelation: np.ndarray, n: int) -> Iterator[str]:
    if autocorrelation.size < 3:
        return
    lag = 3 + int(np.argmax(autocorrelation[2:]))
    beyond_the_short_lags = autocorrelation[lag - 1] - max(*autocorrelation[:2], 0)
    if beyond_the_short_lags > max(_CLEARLY_DEPENDENT, 5 / np.sqrt(n)):
        yield (
            f"The noise echoes after {lag} steps (autocorrelation {autocorrelation[lag - 1]:.2f}), "
            f"which is not allowed for, so changes may be false. Remove a season of {lag}, or "
            f"average the data in blocks of {lag}."
        )


def about_marks(change_points: np.ndarray, n_changed: np.ndarray) -> Iterator[str]:
    """A note, rather than a warning."""
    if unmarked := change_points[n_changed == 0].tolist():
        yield (
            f"no series is marked at {', '.join(map(str, unmarked))}: the scan shows a change, but "
            "no one series passes the stricter test for a mark; see the variable score"
        )
