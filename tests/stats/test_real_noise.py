"""Slow movement and wild noise are not changes; a step on top of them, however brief, is one."""

import warnings

import dask.array as da
import numpy as np
import pytest
from cases import assert_same_answer, autoregressive, step
from scipy.signal import lfilter

from upra_dask import UpraWarning, detect, simulate

STRICT = {"alpha": 0.005, "n_boot": 400}
N, D = 400, 30

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")

TIMES = np.linspace(0, 1, N)[:, None]
SLOW = {
    "slopes": lambda rng: rng.normal(size=(N, D)) + TIMES * rng.normal(0, 3, D),
    "curves": lambda rng: rng.normal(size=(N, D)) + 8 * np.sin(5 * TIMES + rng.uniform(0, 6, D)),
    "drift": lambda rng: rng.normal(size=(N, D)) + 0.1 * rng.normal(size=(N, D)).cumsum(axis=0),
    "walks": lambda rng: rng.normal(size=(N, D)).cumsum(axis=0),
    "common drift": lambda rng: rng.normal(size=(N, D)) + 0.1 * rng.normal(size=(N, 1)).cumsum(0),
    "rising counts": lambda rng: rng.poisson(1 + 3 * TIMES, (N, D)) * 1.0,
}
WILD = {
    "spikes": lambda rng: rng.normal(size=(N, D)) + 40 * (rng.random((N, D)) < 0.02),
    "decaying shocks": lambda rng: lfilter([1], [1, -0.7], rng.standard_t(3, (N, D)), axis=0),
    "skewed memory": lambda rng: np.exp(0.8 * autoregressive(N, D, 0.6, rng)),
    "storms": lambda rng: rng.normal(size=(N, D)) * np.exp(0.1 * autoregressive(N, 1, 0.97, rng)),
    "held readings": lambda rng: np.repeat(rng.normal(size=(N // 8, D)), 8, axis=0),
}


@pytest.mark.parametrize("kind", SLOW | WILD)
def test_noise_is_not_change(kind):
    alarms = sum(
        detect((SLOW | WILD)[kind](np.random.default_rng(seed))).reject for seed in range(6)
    )
    assert alarms <= 2  # At a true rate of 5%, three or more has a chance of 0.2%.


@pytest.mark.parametrize("kernel", ["sign", "linear"])
@pytest.mark.parametrize("kind", SLOW)
def test_a_step_on_slow_movement_is_found_and_measured(kind, kernel):
    x = SLOW[kind](np.random.default_rng(0))
    x[250:, :2] += 15
    result = detect(x, kernel=kernel, **STRICT)
    assert result.change_points.tolist() == [250]
    assert np.flatnonzero(result.changed[0]).tolist() == [0, 1]
    np.testing.assert_allclose(result.shift[0, :2], 15, atol=3)


def test_the_result_says_what_moved_when_nothing_changed():
    rng = np.random.default_rng(0)
    x = np.hstack([step(N, D, 0, 0) + 6 * TIMES, SLOW["walks"](rng), rng.normal(size=(N, D))])
    result = detect(x, **STRICT)
    attrs = result.dataset.attrs
    assert not result.reject
    assert attrs["n_wandering"] == pytest.approx(D, abs=4)
    assert D <= attrs["n_trending"] < 1.5 * D
    assert "wander" in attrs["noise"]
    assert "trend" in attrs["noise"]
    assert attrs["shortest_change"] == 3
    assert detect(WILD["held readings"](rng)).dataset.attrs["shortest_change"] == 24


@pytest.mark.parametrize("dependence", ["ar", "none"])
def test_slow_movement_is_change_if_the_user_says_so(dependence):
    with pytest.warns(UpraWarning, match="trend"):
        assert detect(step(N, 5, 0, 0) + 10 * TIMES, dependence=dependence).reject


@pytest.mark.parametrize("phi", [0, 0.9])
@pytest.mark.parametrize("truth", [[3], [N - 3], [200, 203], [100, 105, 110]])
def test_large_changes_are_found_however_brief_or_near_an_end(truth, phi):
    x = autoregressive(N, D, phi)
    x[:, :2] += 25 * (np.searchsorted(truth, np.arange(N), side="right") % 2)[:, None]
    result = detect(x, **STRICT)
    assert result.change_points.tolist() == truth
    assert result.dataset.change_evidence.values.tolist() == ["own step"] * len(truth)


@pytest.mark.parametrize("length", [1, 2])
def test_a_lone_spike_is_no_change(length):
    x = step(N, D, 0, 0)
    x[200 : 200 + length] += 30 * (1 + np.arange(D))
    assert not detect(x, **STRICT).reject


def test_one_heavy_move_of_a_walk_is_seldom_a_step():
    """With that move out, a short walk passes for an AR(1), in which it would have decayed."""
    moves = np.random.default_rng(0).laplace(size=(300, 300))
    moves[np.arange(300) // 2 + 75, np.arange(300)] = 12
    with pytest.warns(UpraWarning, match="as prices do"):
        assert detect(moves.cumsum(axis=0), **STRICT).changed.sum() < 0.03 * 300


def test_series_are_marked_only_at_their_own_changes():
    x = step(N, D, 0, 0)
    for j, k in enumerate([200, 204, 208, 300]):
        x[k:, j] += 10
    result = detect(x, **STRICT)
    assert result.change_points.tolist() == [200, 204, 208, 300]
    np.testing.assert_array_equal(result.changed, np.eye(4, D))


def test_a_weak_change_is_found_beside_drift_and_a_large_step():
    x = step(600, 100, 300, 1, slice(0, 4))
    x[:, 50] = x[:, 50].cumsum()
    x[345:, 60] += 12
    result = detect(x, **STRICT)
    assert result.change_points == pytest.approx([300, 345], abs=4)
    assert [np.flatnonzero(marks).tolist() for marks in result.changed.values] == [
        [0, 1, 2, 3],
        [60],
    ]


def test_many_own_times_suggest_detect_each():
    x = step(N, 100, 0, 0) + 8 * (np.arange(N)[:, None] >= 50 + 10 * np.arange(100))
    with pytest.warns(UpraWarning, match="detect_each"):
        assert detect(x, **STRICT).change_points.size == 35


def test_a_stuck_sensor_names_the_kernel_to_try():
    x = step(N, D, 0, 0)
    x[250:, 7] = 0.1
    with pytest.warns(UpraWarning, match=r'spread near location 25\d.*"sign_square"'):
        detect(x, **STRICT)
    assert detect(x, kernel="sign_square", **STRICT).change_points == pytest.approx([250], abs=5)


@pytest.mark.parametrize("phi", [0, 0.6, 0.95])
def test_a_stuck_stretch_makes_no_change_elsewhere(phi):
    x = autoregressive(N, D, phi)
    x[120:] = x[119]
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        assert np.all(np.abs(detect(x, **STRICT).change_points - 120) <= 10)


def test_large_steps_are_found_in_a_short_series():
    x = step(30, 500, 0, 0)
    x[9:, :25] += 7
    result = detect(x, **STRICT)
    assert result.change_points.tolist() == [9]
    assert result.dataset.change_evidence.item() == "own step"


@pytest.mark.parametrize("noise", [{"noise": "contaminated"}, {"noise": "t", "df": 2}], ids=str)
def test_wild_rows_do_not_move_a_change(noise):
    errors = []
    for seed in range(12):
        signal = simulate.mean_changes(strength=15, seed=seed, **noise)
        found = detect(signal.data, **STRICT).change_points
        errors += [np.abs(found - k).min() for k in signal.change_points]
    assert np.mean(errors) < 0.7


def test_a_change_of_level_is_no_change_of_spread():
    assert not detect(step(N, D, 100, 10), kernel="square", **STRICT).reject


def test_the_missing_values_are_counted_and_placed():
    x = step(N, D, 0, 0)
    x[:, :10], x[100:200, 10:15] = np.nan, np.nan
    attrs = detect(x).dataset.attrs
    assert attrs["missing_share"] == pytest.approx(1 / 16)
    note = (
        "6.25% of the values are missing, in 5 of 20 coordinates (mainly coordinate 10, "
        "coordinate 11, coordinate 12), mostly at locations 100 to 199"
    )
    assert note in attrs["notes"]


def test_the_plotted_fit_has_the_line_and_the_step():
    truth = 8 * TIMES[:, 0] - 6 * (np.arange(N) >= 250)
    found = detect(step(N, 1, 0, 0)[:, 0] + truth, **STRICT).dataset
    np.testing.assert_allclose(found.leader_fit[0], truth, atol=0.4)


def test_one_answer_on_any_chunking_of_restless_data():
    rng = np.random.default_rng(0)
    x = np.hstack([make(rng)[:, :8] for make in (SLOW | WILD).values()])
    x[100:, ::9] += 20
    x[300:306, 3] -= 20
    assert_same_answer(detect(da.from_array(x, chunks=(77, 13))), detect(x))


@pytest.mark.parametrize("slope", [0.1, 1, 1 / 3, 7e-5])
def test_an_exact_line_changes_only_where_it_steps(slope):
    x = slope * np.arange(300)
    with pytest.warns(UpraWarning, match="only ever rises"):
        assert not detect(x).reject
        x[120:] += 20 * slope
        assert detect(x).change_points.tolist() == [120]
