"""The warnings that a result keeps. Each names its remedy."""

from collections.abc import Iterator

import numpy as np

from upra_dask.stats.diagnostics.description import NOTABLE_SHARE, NoiseDescription
from upra_dask.stats.diagnostics.residuals import looks_gradual
from upra_dask.stats.diagnostics.spread import find_spread_changes, find_sticking
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.scan.leaders import Ranking
from upra_dask.stats.scan.method import Verdict
from upra_dask.stats.search.penalties import bonferroni_penalty
from upra_dask.stats.settings import Settings

_CLEARLY_DEPENDENT = 0.1
_LIKE_A_WALK = 0.9  # An autocorrelation, as in `like_walks`.
_LARGE_SHIFT = 2.5
_MANY_CHANGES = 10
_FEWEST_RISES = 20  # Fewer could be a staircase.


def stretches_of(flags: np.ndarray) -> list[list[int]]:
    """The first and last place of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return (edges - np.array([0, 1])).tolist()


def unscanned_stretches(scan: np.ndarray) -> list[list[int]]:
    """The first and last location of each stretch that no window could test."""
    untested = np.isnan(scan).all(axis=0)
    untested[0] = False
    return stretches_of(untested)


def about_testing(n_tested: int) -> Iterator[str]:
    if not n_tested:
        yield (
            "No change could have been detected: every series is constant, or missing too often "
            "to fill a window. Check the variable and the dimension, or use larger bandwidths."
        )


def about_power(settings: Settings, verdict: Verdict, noise: NoiseDescription) -> Iterator[str]:
    n, largest = settings.n, settings.bandwidths[-1]
    if not verdict.n_tested:
        return
    if not verdict.detectable:
        remedy = f"bandwidths up to {n // 2}, " if largest < 2 * n // 5 else ""
        yield (
            f"No change could have been detected, however large: windows of {largest} cannot reach "
            f"the threshold of {verdict.thresholds[-1]:.2f}. Use {remedy}a longer series, fewer "
            'coordinates, or method "calibrated".'
        )
    elif not verdict.reject and (shift := _smallest_shift(settings, noise)) > _LARGE_SHIFT:
        yield (
            "So short a series can show only a very large change: allowing for its memory, it "
            f"needs a shift of at least {shift:.0f} standard deviations. Finding none says little; "
            "use a longer series."
        )
    if verdict.reject and not verdict.candidates and settings.method == "paper":
        yield (
            "The test rejects, but the scan passes its threshold too briefly to locate a change. "
            'Lower eta, or use method "calibrated".'
        )
    inner = [
        (first, last)
        for first, last in unscanned_stretches(verdict.scan)
        if first > 1 and last < n - 1 and not any(first <= k <= last for k in settings.borders)
    ]
    if any(last - first >= settings.bandwidths[0] for first, last in inner):
        first, last = max(inner, key=lambda stretch: stretch[1] - stretch[0])
        yield (
            f"Too much is missing to test locations {first} to {last}, so a small change there "
            "would go unseen. Drop the empty times, or use larger bandwidths."
        )


def _smallest_shift(settings: Settings, noise: NoiseDescription) -> float:
    """Roughly the shift half way, in standard deviations of short-memory noise, that is found."""
    if settings.method == "paper" or settings.kernel.bends:
        return 0.0
    phi = noise.coefficient if settings.dependence != "none" else 0
    information = settings.n / 4 * (1 - phi) / (1 + phi + 1e-9) + phi / (1 - phi**2 + 1e-9)
    return float(
        np.sqrt(
            bonferroni_penalty(settings.n, settings.alpha / settings.n_series) / max(information, 1)
        )
    )


def about_assumptions(
    pilot: Pilot, leaders: np.ndarray, change_points: np.ndarray
) -> Iterator[str]:
    """What the data has that the user's choices do not allow for."""
    settings = pilot.series.settings
    paper = settings.method == "paper"
    if not paper and settings.dependence == "auto":
        return
    noise = pilot.survey_noise(change_points)
    remedy = 'method "calibrated"' if paper else 'dependence "auto"'
    slow = noise.slow_share > NOTABLE_SHARE and change_points.size and not settings.kernel.bends
    slow = slow and not pilot.has_steps_at(change_points)
    if slow or (paper and looks_gradual(leaders, change_points)):
        yield (
            "The data looks like a trend or a season rather than steps, so these changes may only "
            f"cut a smooth curve into pieces. Use {remedy}, which counts a trend as noise."
        )
    remembers = abs(noise.coefficient) > _CLEARLY_DEPENDENT or noise.memory_share > NOTABLE_SHARE
    if remembers and (paper or settings.dependence == "none"):
        effect = "changes may be missed" if noise.coefficient < -0.05 else "changes may be false"
        yield (
            f"The data is autocorrelated (pooled lag-one coefficient {noise.coefficient:.2f}) but "
            f"was analysed as independent, so {effect}. Use {remedy}."
        )


def about_echoes(autocorrelation: np.ndarray, n: int) -> Iterator[str]:
    """The autocorrelation is the typical series' residual one, by lag, after its filter."""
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


def about_spread(pilot: Pilot, change_points: np.ndarray) -> Iterator[str]:
    settings = pilot.series.settings
    if not (pilot.noise and settings.kernel.compares_levels) or settings.tests_sizes:
        return
    model, fit = pilot.noise[:2]
    unseen = [
        k
        for k in [*find_sticking(pilot.rows, fit), *find_spread_changes(model, fit)]
        if not np.any(np.abs(change_points - k) <= settings.bandwidths[0])
    ]
    if unseen:
        yield (
            f"A series changes its spread near location {unseen[0]}, as a sensor does when it "
            f'sticks, and kernel "{settings.kernel.name}" cannot see that. '
            'Try kernel "sign_square". If gaps were filled with one value, leave them missing '
            "instead, since the fills can pass for changes."
        )


def about_totals(pilot: Pilot) -> Iterator[str]:
    kernel = pilot.series.settings.kernel
    if not (pilot.noise and kernel.compares_levels) or kernel.bends:
        return
    fit = pilot.noise.fit
    moves = np.diff(pilot.rows[fit.slopes > 0])
    totals = ((moves < 0).sum(axis=1) == 0) & ((moves > 0).sum(axis=1) >= _FEWEST_RISES)
    if totals.any():
        yield (
            "At least one series only ever rises, as a running total does, and a change of its "
            'rate is not a step. To find one, use kernel "slope".'
        )


def about_own_times(ranking: Ranking, verdict: Verdict) -> Iterator[str]:
    """Many changes, each in a small part of the series, and mostly led by different ones."""
    leaders, counts = np.unique(ranking.ids[ranking.counts > 0, 0]), ranking.counts
    many = leaders.size >= max(_MANY_CHANGES, 0.75 * counts.size)
    if verdict.n_unshared:
        yield (
            "Some series that wander jump at almost any time, so only the times at which many do "
            f"are reported. That leaves out {verdict.n_unshared:,} of their own changes. To date "
            "each series, use detect_each (--each)."
        )
    elif many and 4 * counts.max() <= min(counts.sum(), verdict.n_tested):
        yield (
            "The series seem to change at their own times, and changes that are too close to tell "
            "apart are reported as one. To date each series, use detect_each (--each)."
        )


def about_lone_jumps(
    settings: Settings, noise: NoiseDescription, lone: np.ndarray
) -> Iterator[str]:
    """``lone`` has the locations at which only one series is marked."""
    walks = noise.heavy_tails and noise.coefficient > _LIKE_A_WALK
    if walks and lone.size and not settings.kernel.bends:
        yield (
            "The data moves like a random walk with heavy tails, as prices do. A step in one "
            f"series alone, as at {lone[0]}, may then be only one of its largest moves. To find "
            "where the moves themselves change, analyse the differences."
        )


def about_weather(pilot: Pilot) -> Iterator[str]:
    if pilot.keeps_weather:
        yield (
            "The series plainly share a signal, such as weather, which can hide their own changes. "
            "It was left in, since a change that they share would go with it. To look beneath it, "
            "pass remove_common=True."
        )


def about_truncation(n_truncated: int, max_changes: int) -> Iterator[str]:
    if n_truncated:
        yield (
            f"{n_truncated:,} series have more than {max_changes} changes, and only the strongest "
            "of each are kept; n_changes counts them all. Raise max_changes to keep more."
        )


def about_marks(change_points: np.ndarray, n_changed: np.ndarray) -> Iterator[str]:
    """A note, rather than a warning."""
    if unmarked := change_points[n_changed == 0].tolist():
        yield (
            f"no series is marked at {', '.join(map(str, unmarked))}: together they show a change, "
            "but no one series passes the stricter test for a mark; see the variable score"
        )
