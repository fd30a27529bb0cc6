"""The fitted cycle, against the true one. Errors are in units of the noise."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from upra_dask.stats.series.season import remove_season

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COUNT = 60
HOURS = np.arange(24 * 7 * 6)
WEEK, DAY = HOURS % 168 / 168, HOURS % 24 / 24
WORKING = (HOURS % 24 >= 9) & (HOURS % 24 < 17) & (HOURS % 168 < 120)
SAMPLINGS = {
    "monthly": np.arange(247) % 12 / 12,
    "weekly": np.arange(340) * 7 / 365.25 % 1,
    "daily": np.arange(1300) % 365 / 365,
    "irregular": np.sort(np.random.default_rng(0).uniform(0, 12.4, 600)) % 1,
}
DISTURBANCES = {
    "step": lambda u, rng: 3 * (u > 0.55),
    "huge step": lambda u, rng: 1e4 * (u > 0.3),
    "many steps": lambda u, rng: 10 * (np.searchsorted([0.1, 0.33, 0.4, 0.62, 0.9], u) % 2),
    "outage": lambda u, rng: -50 * ((u > 0.6) & (u < 0.62)),
    "trend": lambda u, rng: 100 * u,
    "trend and step": lambda u, rng: 10 * u + 8 * (u > 0.55),
    "kink": lambda u, rng: 10 * np.maximum(u - 0.6, 0),
    "growth": lambda u, rng: 30 * u**2,
    "clouds": lambda u, rng: -10 * (rng.random((COUNT, u.size)) < 0.02),
    "fill value": lambda u, rng: 1e30 * (u == u[100]),
    "offset": lambda u, rng: 1e9,
}


def removed(rows, phases, ordinal=True):
    return remove_season(rows, np.arange(len(rows)), phases, ordinal)


def errors(rest, cycle, phases, ordinal=True):
    """The fitted cycle's typical error, and the largest that the series share."""
    error = removed(rest + cycle, phases, ordinal) - rest
    error = np.ma.masked_where(~(np.abs(rest) < 1e20), error)
    error -= error.mean(axis=1, keepdims=True)
    return np.sqrt(np.mean(error**2)), np.abs(error.mean(axis=0)).max()


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=(COUNT, n))


@pytest.mark.parametrize(("period", "pieces"), [(7, 3), (45.5, 2)])
def test_plain_noise_gets_least_squares_on_what_is_observed(period, pieces):
    rng, t = np.random.default_rng(0), np.arange(300)
    phases = t % period / period
    rows = rng.normal(size=(5, 300)) + 9 * np.cos(2 * np.pi * phases)
    rows[rng.random(rows.shape) < 0.3] = np.nan
    angles = 2 * np.pi * phases[:, None] * np.arange(1, 7)
    terms = np.eye(7)[t % 7] if period == 7 else np.hstack([np.cos(angles), np.sin(angles)])
    drift = [(t * pieces // 300 == i) * (t / 300) ** k for i in range(pieces) for k in range(3)]
    design = np.column_stack([terms, *drift])
    for row, anomalies in zip(rows, removed(rows, phases, False), strict=True):
        seen = ~np.isnan(row)
        cycle = terms @ np.linalg.lstsq(design[seen], row[seen])[0][: terms.shape[1]]
        # The iteration stops at a fifth of the fit's own standard error.
        assert_allclose(anomalies, row - cycle + cycle[seen].mean(), atol=0.05)


@pytest.mark.parametrize("ordinal", [True, False])
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_nothing_leaks_into_the_cycle(disturbance, sampling, ordinal):
    phases, rng = SAMPLINGS[sampling], np.random.default_rng(1)
    n, cycle = phases.size, 3 * np.sin(2 * np.pi * phases + 1)
    rest = noise(n) + DISTURBANCES[disturbance](np.arange(n) / n, rng)
    rest[rng.random(rest.shape) < 0.2] = np.nan
    typical, shared = errors(rest, cycle, phases, ordinal)
    ideal = np.sqrt(12 / (0.8 * n))
    assert typical < 1.35 * ideal
    assert shared < ideal * (2 if disturbance == "kink" else 1)  # Steps only approximate a kink.


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_season_that_is_never_observed_biases_nothing(sampling):
    phases = SAMPLINGS[sampling]
    rest = np.where(phases < 0.3, np.nan, noise(phases.size) + np.linspace(0, 20, phases.size))
    typical, shared = errors(rest, 5 * np.sin(2 * np.pi * phases), phases)
    assert typical < 1.2 * np.sqrt(12 / (0.7 * phases.size))
    assert shared < 0.25  # At the edge of the gap, where the harmonics are least determined.


@pytest.mark.parametrize(
    "cycle",
    [4 * WORKING, 3 * np.sin(2 * np.pi * DAY) - 4 * (HOURS % 168 >= 120), 12 * (HOURS % 168 == 50)],
    ids=["working hours", "days and weekends", "weekly backup"],
)
@pytest.mark.parametrize("phases", [WEEK, np.stack([DAY, WEEK])], ids=["week", "day and week"])
def test_sharp_edges_are_held(cycle, phases):
    typical, shared = errors(noise(HOURS.size) + 5 * (HOURS > 540), cycle, phases)
    assert typical < 1.1 / np.sqrt(6)
    assert shared < 0.35


def test_sharp_edges_are_held_when_the_times_jitter():
    phases = (HOURS + 0.5 + np.random.default_rng(0).uniform(-0.2, 0.2, HOURS.size)) / 168 % 1
    typical, shared = errors(noise(HOURS.size), 6 * WORKING, phases)
    assert typical < 0.55
    assert shared < 0.35


def test_each_series_gets_the_detail_that_it_shows():
    cycles = np.array([np.sin(2 * np.pi * WEEK), np.sin(2 * np.pi * DAY), 4 * WORKING])
    rest = noise(HOURS.size).reshape(3, -1, HOURS.size)
    left = removed((rest + cycles[:, None]).reshape(COUNT, -1), WEEK).reshape(rest.shape) - rest
    terms_fitted = HOURS.size * left.var(axis=2).mean(axis=1)
    assert_allclose(terms_fitted, [12, 14, 167], rtol=0.3)


@pytest.mark.parametrize("period", [5.02, 12.1, 30.44])
def test_a_fractional_period_takes_no_slow_wave_for_its_own(period):
    t = np.arange(2000)
    rest = noise(2000) + 2 * np.sin(t / 30)
    typical, _ = errors(rest, np.sin(2 * np.pi * t / period), t / period % 1)
    assert typical < 1.3 * np.sqrt(12 / 2000)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_counter_with_gaps_has_no_cycle(sampling):
    phases = SAMPLINGS[sampling]
    rows = np.where(noise(phases.size) < 0, np.nan, np.arange(phases.size))
    assert_allclose(removed(rows, phases), rows, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "ordinal"), [("rain", True), ("rain", False), ("flow", True), ("flow", False)]
)
def test_skewed_noise_is_left_with_no_cycle_in_what_the_kernel_sees(kind, ordinal):
    rng, phases = np.random.default_rng(0), np.arange(1460) % 365 / 365
    year, rows = np.sin(2 * np.pi * phases), rng.exponential(size=(200, 1460))
    rows *= rng.random(rows.shape) < 0.2 + 0.3 * year if kind == "rain" else 2 + year
    left = removed(rows, phases, ordinal)
    left = left.argsort().argsort() if ordinal else left
    assert abs(np.mean([np.corrcoef(row, year)[0, 1] for row in left])) < 0.025


def test_cycles_that_share_no_period_are_removed_together():
    days = np.arange(1500)
    phases = np.stack([days % 7 / 7, days % 365 / 365])
    cycle = 3 * (days % 7 > 4) + 5 * np.cos(2 * np.pi * phases[1])
    typical, _ = errors(noise(1500) + 4 * (days > 600), cycle, phases)
    assert typical < 1.2 * np.sqrt(18 / 1500)


@pytest.mark.parametrize("ordinal", [True, False])
@pytest.mark.parametrize("phases", [*SAMPLINGS.values(), WEEK], ids=[*SAMPLINGS, "hourly"])
def test_a_series_does_not_depend_on_its_batch(phases, ordinal):
    rng, n = np.random.default_rng(2), phases.size
    u, plain = np.arange(n) / n, noise(n) + 3 * np.sin(2 * np.pi * phases)
    rows = [(plain + disturb(u, rng))[i] for i, disturb in enumerate(DISTURBANCES.values())]
    rows += [plain[20] + 5 * (phases > 0.7), rng.poisson(1, n), rng.standard_cauchy(n)]
    rows += [
        np.full(n, np.nan),
        np.ones(n),
        np.where(u == 0, 1, np.nan),
        phases,
        plain[21].cumsum(),
    ]
    rows = np.where(rng.random((len(rows), n)) < 0.1, np.nan, rows)
    ids = np.arange(len(rows))
    alone = [remove_season(rows[[j]], ids[[j]], phases, ordinal)[0] for j in ids]
    together = removed(rows, phases, ordinal)
    assert np.array_equal(together, alone, equal_nan=True)
    assert np.array_equal(np.isnan(together), np.isnan(rows))


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    rows = noise(HOURS.size) + 4 * WORKING + 5 * (HOURS > 300) - 30 * (HOURS == 77)
    assert_allclose(removed(unit * rows, WEEK) / unit, removed(rows, WEEK), atol=1e-8)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_an_exact_cycle_and_step_leave_two_values(sampling):
    phases = SAMPLINGS[sampling]
    after = np.arange(phases.size) >= 150
    left = removed((np.sin(2 * np.pi * phases + 0.1) + 2 * after)[None], phases)[0]
    assert np.unique(left).size == 2
    assert_allclose(left - left[0], 2 * after, atol=1e-6)


def test_a_long_series_takes_a_few_times_its_own_memory():
    n, rng = 10**6, np.random.default_rng(0)
    phases = np.sort(rng.uniform(0, 30, n)) % 1
    rest = rng.normal(size=(1, n))
    rows = rest + np.sin(2 * np.pi * phases)
    removed(rows[:, :2000], np.arange(2000) / 99.7 % 1)  # Compiling takes memory too.
    tracemalloc.start()
    left = removed(rows, phases)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * rows.nbytes
    assert np.std(left - rest) < 0.01
