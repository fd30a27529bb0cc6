"""A change must stand out from what its series does nearby, and from what the others do."""

import numpy as np
import pytest
import reference_noise
import xarray as xr
from cases import autoregressive
from scipy.signal import lfilter

from upra_dask import UpraWarning, detect, detect_each
from upra_dask.compiled.readings import take_readings
from upra_dask.compiled.surroundings import Moves, count_spikes, local_variances, prominences

N = 600
TIMES = np.arange(N)[:, None]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::upra_dask.UpraWarning")


def share_right(x, truth, within):
    """Of the series, those that get exactly the true changes."""
    found = detect_each(x, remove_common=False).change_points.values.T
    found = [own[own >= 0] for own in found]
    return np.mean([len(own) == len(truth) and all(abs(own - truth) <= within) for own in found])


def on_and_off(locations):
    return np.searchsorted(locations, TIMES, side="right") % 2


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("jump", [0.0, 3.0])
def test_prominence_follows_its_definition(jump, sides):
    x = autoregressive(N, 3, 0.5).T * np.repeat([1, 2], 300) + np.repeat([0, 3], 300)
    x[2] += 10 * np.sin(np.arange(N) / 10)
    values = np.ascontiguousarray(x - np.repeat([0, jump], 300) + 0.5 * np.arange(N))
    places = np.tile([[300], [300], [0], [N]], 3)
    moves = Moves(np.arange(3), *places, np.array([20, 3, 1]), np.full(3, jump))
    readings = take_readings(values, np.zeros(N, bool))
    found = prominences(values, readings, np.full(3, 0.5), moves, sides == 2)
    for row, own, widths in zip(x, found, [(1, 2, 4, 8, 16), (1, 2), (1,)], strict=True):
        assert own == pytest.approx(reference_noise.prominence(row, 300, widths, sides))


def test_steady_noise_seldom_hides_a_step_that_only_wide_contrasts_show():
    values = np.random.default_rng(0).normal(size=(1000, N))
    places = np.tile([[300], [300], [0], [N]], 1000)
    moves = Moves(np.arange(1000), *places, np.full(1000, 300), np.ones(1000))
    readings = take_readings(values, np.zeros(N, bool))
    evidence = 2 * prominences(values, readings, np.zeros(1000), moves, False) ** 2
    assert np.mean(evidence < 30) < 0.02  # Its gain is 150.


def test_lone_jumps_of_walks_with_heavy_tails_draw_a_warning():
    rng = np.random.default_rng(0)
    for moves, warned in ((rng.standard_t(3, (N, 20)), True), (rng.normal(size=(N, 20)), False)):
        moves[300, 0] = 200
        result = detect(moves.cumsum(axis=0))
        assert 300 in result.change_points
        assert any("as prices do" in each for each in result.warnings) == warned


def test_the_local_variance_is_that_of_each_stretch():
    x = np.random.default_rng(0).normal(size=(1, 40_000)) * np.repeat([1, 5], 20_000)
    ends = np.array([[0, 20_000], [20_000, 40_000]])
    found = local_variances(x + 3 * np.arange(40_000), np.zeros(2, int), ends, np.full(2, 3.0))
    assert found == pytest.approx([1, 25], rel=0.05)


def test_spikes_are_counted_by_their_height():
    x = np.random.default_rng(0).uniform(size=(1, N))
    x[0, [100, 200, 300]] += 100, -100, 20
    readings = take_readings(x, np.zeros(N, bool))
    heights = np.array([10, 50, 200]) / readings.units
    assert count_spikes(readings, np.zeros(3, int), heights).tolist() == [3, 2, 0]


def test_an_oscillation_is_not_cut_into_ramps():
    x = lfilter([1], [1, -1.8, 0.9], np.random.default_rng(0).normal(size=(N, 100)), axis=0)
    assert share_right(x, [], 0) > 0.85


@pytest.mark.parametrize(
    ("course", "size"),
    [(TIMES, 6), (100 * TIMES, 6), (3000 * np.sin(TIMES / 40), 100)],
    ids=["line", "steep line", "curve"],
)
def test_a_step_is_found_however_steep_the_course_that_it_interrupts(course, size):
    assert share_right(autoregressive(N, 30, 0) + course + size * (TIMES >= 250), [250], 1) > 0.85


def test_another_run_is_no_part_of_the_surroundings():
    x = autoregressive(N, 1, 0)[:, 0] + 1000 * (np.arange(N) >= 300) + 10 * (np.arange(N) >= 310)
    data = xr.DataArray(x, dims="locus", coords={"arm": ("locus", np.repeat(["p", "q"], 300))})
    assert detect(data, by="arm").change_points.tolist() == [310]


def test_steps_are_found_when_the_spread_grows_with_the_level():
    x = (4 + autoregressive(N, 60, 0.15)) * (1 + 29 * on_and_off([150, 300, 450]))
    assert share_right(x, [150, 300, 450], 3) > 0.8


def test_the_end_of_a_burst_is_no_change_without_its_start():
    x = np.exp(autoregressive(N, 100, 0.6)) + 12 * (TIMES >= 250)
    assert share_right(x, [250], 3) > 0.7


def test_ramps_do_not_vanish_when_there_are_more():
    starts = np.array([100, 200, 330, 450])
    levels = np.clip((TIMES - starts) / 20, 0, 1) @ [20, -20, 20, -20]
    assert share_right(autoregressive(N, 60, 0) + levels[:, None], starts, 6) > 0.7


def test_a_shift_is_found_beside_a_wider_gap_between_two_modes():
    rng = np.random.default_rng(0)
    x = 20 * rng.integers(2, size=(N, 60)) + rng.normal(size=(N, 60))
    assert share_right(x, [], 0) > 0.9
    assert share_right(x + 6 * (TIMES >= 250), [250], 25) > 0.8
    assert detect(x[:, :1] + 6 * (TIMES >= 250)).shift.item() == pytest.approx(6, abs=2.5)


def test_jitter_does_not_hide_that_readings_are_rounded():
    rng = np.random.default_rng(0)
    rounded = np.round(rng.normal(0, 0.4, (N, 60)) - 0.8 * on_and_off([200, 400]))
    assert share_right(rounded + rng.normal(0, 0.003, (N, 60)), [200, 400], 20) > 0.8


def test_walks_that_jump_all_the_time_hide_neither_a_shared_change_nor_a_steady_series():
    rng = np.random.default_rng(0)
    jumps = (rng.random((N, 200)) < 0.002) & (abs(TIMES - 450) > 5) | (TIMES == 300)
    x = (rng.normal(size=(N, 200)) + 30 * jumps * rng.choice([-1, 1], (N, 200))).cumsum(axis=0)
    x[:, 0] = rng.normal(size=N) + 10 * (np.arange(N) >= 450)
    with pytest.warns(UpraWarning, match=r"leaves out 2\d\d of their own changes.*detect_each"):
        assert detect(x, alpha=0.005, n_boot=400).change_points.tolist() == [300, 450]


def test_one_walk_keeps_its_many_jumps():
    truth, rng = np.arange(15, N, 15), np.random.default_rng(0)
    x = (rng.normal(size=(N, 10)) + 20 * np.isin(TIMES, truth) * (np.arange(10) == 0)).cumsum(0)
    assert set(truth) <= set(detect(x).change_points)
