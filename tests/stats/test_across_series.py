"""Evidence that is spread over series, a common signal, slopes, runs and least shifts."""

import warnings

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from cases import assert_same_answer, autoregressive, step

from upra_dask import InputError, UpraWarning, detect, detect_each

STRICT = {"alpha": 0.005, "n_boot": 400}

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")


def evidence(result):
    return result.dataset.change_evidence.values.tolist()


def test_each_pattern_finds_its_own_kind():
    x = step(600, 1000, 200, 0.2 * np.random.default_rng(1).choice([-1, 1], 1000), slice(None))
    x[450:, 0] += 6
    found = {name: detect(x, pattern=name, **STRICT) for name in ("any", "sparse", "dense")}
    assert found["any"].change_points == pytest.approx([200, 450], abs=2)
    assert 450 in found["sparse"].change_points
    assert "dense" not in evidence(found["sparse"])
    assert found["dense"].change_points == pytest.approx([200], abs=2)
    assert evidence(found["dense"]) == ["dense"]
    low, high = found["dense"].intervals[0]
    assert low <= 200 <= high < low + 10


def test_a_faint_change_gives_one_answer_on_any_chunking():
    x = step(300, 700, 140, 0.2, slice(None))
    result = detect(x)
    assert result.change_points == pytest.approx([140], abs=3)
    assert_same_answer(detect(da.from_array(x, chunks=(100, 111))), result)


def test_a_cut_is_found_among_series_too_restless_to_show_it():
    rng = np.random.default_rng(0)
    moves = rng.laplace(size=(300, 400))
    moves[170] = rng.normal(0, 3.5, 400)
    result = detect(moves.cumsum(axis=0), **STRICT)
    assert (result.change_points.tolist(), evidence(result)) == ([170], ["leap"])
    moves[171] -= moves[170]  # A flash, which goes again.
    assert not detect(moves.cumsum(axis=0), **STRICT).reject


def test_brief_states_are_found_though_each_series_takes_them_for_memory():
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.integers(6, 14, 30))
    levels = rng.normal(0, 1.3, (31, 150))
    x = levels[np.searchsorted(truth, np.arange(truth[-1] + 6), side="right")]
    found = detect(x + rng.normal(size=x.shape)).change_points
    assert found == pytest.approx(truth, abs=1)


def test_the_moves_of_a_common_factor_are_seldom_leaps():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(12):
        x = rng.normal(size=(400, 1)).cumsum(axis=0) + rng.normal(size=(400, 30))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UpraWarning)
            rejected += "leap" in evidence(detect(x))
    assert rejected <= 1


def test_wild_frames_of_opposite_signs_are_no_leap():
    x = step(300, 50, 0, 0)
    x[100] += 6
    x[101] -= 6
    assert not detect(x, **STRICT).reject


def stations(factors, d=24, seed=0):
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(6, 10, (factors, d)) * rng.choice([-1, 1], (factors, d))
    common = autoregressive(400, factors, 0.6, seed + 1) @ loadings
    return common + rng.normal(size=(400, d))


@pytest.mark.parametrize("gaps", [0, 0.25])
@pytest.mark.parametrize("factors", [1, 3])
def test_a_step_is_found_beneath_a_common_signal(factors, gaps):
    x = stations(factors)
    x[220:, 5] += 3
    x[np.random.default_rng(2).random(x.shape) < gaps] = np.nan
    assert not detect(x, pattern="sparse", **STRICT).reject
    result = detect(x, remove_common=True, **STRICT)
    assert result.change_points == pytest.approx([220], abs=2)
    assert np.flatnonzero(result.changed[0]).tolist() == [5]
    assert float(result.shift[0, 5]) == pytest.approx(3, abs=0.6)
    assert result.dataset.attrs["n_factors"] == factors
    assert result.dataset.attrs["common_change_points"] == []
    assert_same_answer(
        detect(da.from_array(x, chunks=(90, 7)), remove_common=True, **STRICT), result
    )
    assert detect_each(x, remove_common=factors).dataset.change_point[0, 5] == pytest.approx(
        220, abs=2
    )


def test_a_change_of_the_common_signal_is_reported_apart():
    x = step(400, 20, 0, 0) + 5 * step(400, 1, 150, 6, seed=1)
    result = detect(x, remove_common=True, **STRICT)
    assert not result.reject
    assert result.dataset.attrs["common_change_points"] == [150]


def test_nothing_is_removed_from_independent_series():
    x = step(400, 40, 200, 2)
    result = detect(x, remove_common=True)
    assert result.dataset.attrs["n_factors"] == 0
    assert_same_answer(result, detect(x))


def test_a_bend_is_found_with_its_change_of_slope():
    times = np.arange(400)[:, None]
    x = step(400, 20, 0, 0) + 0.02 * times * np.random.default_rng(1).normal(size=20)
    assert not detect(x, kernel="slope", **STRICT).reject
    x[:, :2] += 0.05 * np.maximum(times - 250, 0)
    result = detect(x, kernel="slope", **STRICT)
    assert result.change_points == pytest.approx([250], abs=10)
    assert np.flatnonzero(result.changed[0]).tolist() == [0, 1]
    np.testing.assert_allclose(result.shift[0, :2], 0.05, rtol=0.15)
    each = detect_each(x, kernel="slope").dataset
    np.testing.assert_allclose(each.change_point[0, :2], 250, atol=15)
    np.testing.assert_allclose(each["shift"][0, :2], 0.05, rtol=0.15)


def test_a_faint_bend_need_not_beat_a_wander_that_no_other_series_has():
    def count(seed, walks):
        rng = np.random.default_rng(seed)
        x = autoregressive(500, 60, 0.6, seed)
        x[:, 0] += 0.025 * np.maximum(np.arange(500) - 300, 0) * (not walks)
        x[:, :walks] += 0.3 * rng.normal(size=(500, walks)).cumsum(axis=0)
        return detect(x, kernel="slope").change_points.size

    assert sum(count(seed, walks=0) == 1 for seed in range(8)) >= 6
    assert sum(count(seed, walks=3) > 0 for seed in range(8)) <= 1


def test_a_running_total_is_sent_to_the_slope_kernel():
    total = np.random.default_rng(0).poisson(np.repeat([10, 16], 150)).cumsum()
    with pytest.warns(UpraWarning, match='running total.*"slope"'):
        detect(total)
    result = detect(total, kernel="slope", **STRICT)
    assert result.change_points == pytest.approx([149], abs=4)
    assert float(result.shift[0]) == pytest.approx(6, abs=1)


def test_a_bend_in_a_walk_brings_no_others_with_it():
    rates = np.repeat([10, 16], 150)[:, None]
    totals = np.random.default_rng(1).poisson(rates, (300, 40)).cumsum(axis=0)
    counts = [detect(total, kernel="slope", **STRICT).change_points.size for total in totals.T]
    assert counts.count(1) >= 36


def chromosomes():
    labels = np.repeat(["1", "2", "X"], [300, 200, 40])
    x = step(540, 20, 0, 0) + np.random.default_rng(1).normal(0, 5, (3, 20)).repeat(
        [300, 200, 40], 0
    )
    return xr.DataArray(x, dims=("locus", "sample"), coords={"chromosome": ("locus", labels)})


def test_a_border_is_no_change_and_no_window_spans_one():
    data = chromosomes()
    assert {300, 500} <= set(detect(data).change_points)
    result = detect(data, by="chromosome", **STRICT)
    assert not result.reject
    for bandwidth, scan in zip(
        result.dataset.bandwidth.values, result.dataset.scan.values, strict=True
    ):
        assert np.isnan(scan[301 - bandwidth : 300 + bandwidth]).all()
        assert not np.isnan(scan[300 - bandwidth])
    assert detect_each(data, by="chromosome", alpha=0.005).dataset.attrs["n_changed"] == 0


def test_changes_are_found_within_runs():
    data = chromosomes()
    data[150:300, :4] += 1
    data[305:500, 7] += 8
    data[520:, 9] += 8
    result = detect(data, by="chromosome", **STRICT)
    assert result.change_points == pytest.approx([150, 305, 520], abs=3)
    assert [np.flatnonzero(marks).tolist() for marks in result.changed.values] == [
        [0, 1, 2, 3],
        [7],
        [9],
    ]


@pytest.mark.parametrize("kernel", ["sign", "linear"])
def test_changes_below_the_least_shift_are_left_out(kernel):
    x = step(600, 30, 150, 1, slice(0, 4))
    x[400:, 10:13] += [2, 5, 6]
    assert detect(x, kernel=kernel, **STRICT).change_points.size == 2
    result = detect(x, kernel=kernel, min_shift=3, **STRICT)
    assert result.change_points.tolist() == [400]
    assert np.flatnonzero(result.changed[0]).tolist() == [11, 12]
    assert result.dataset.n_changed.values.tolist() == [2]
    nothing = detect(x, kernel=kernel, min_shift=10, **STRICT)
    assert not nothing.reject
    assert nothing.p_value > 0.005
    assert np.flatnonzero(detect_each(x, min_shift=3).dataset.n_changes).tolist() == [11, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "many"}, "pattern must be"),
        ({"min_shift": -1}, "min_shift must be"),
        ({"remove_common": 1.5}, "remove_common must be"),
        ({"remove_common": 3}, "at least 7 varying series"),
        ({"kernel": "slope", "method": "paper"}, 'use method "calibrated"'),
        ({"kernel": "slope", "pattern": "dense"}, 'use pattern "any"'),
        ({"remove_common": True, "method": "paper"}, "remove_common is no part"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        detect(step(100, 5, 0, 0), **options)


def test_a_least_shift_of_zero_leaves_a_dense_change():
    x = step(300, 700, 140, 0.2, slice(None))
    assert detect(x, min_shift=0).change_points.tolist() == detect(x).change_points.tolist() != []


@pytest.mark.parametrize("unit", [1e-300, 1e60])
def test_duplicate_columns_in_extreme_units_have_a_common_signal(unit):
    x = np.repeat(stations(1, d=4), 2, axis=1)
    assert detect(x * unit, remove_common=True).dataset.attrs["n_factors"] >= 1


@pytest.mark.parametrize("kernel", ["sign", "square", "sign_square", "cdf", "covariance", "any"])
def test_marked_series_have_finite_shifts_and_levels_that_they_reach(kernel):
    rng = np.random.default_rng(0)
    levels = np.repeat(rng.choice([0.01, 1, 30], (12, 4)), rng.integers(4, 120, 12), axis=0)
    latencies = (
        levels * rng.uniform(0.2, 1.8, levels.shape) + np.linspace(3, 0, len(levels))[:, None]
    )
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        shared, own = detect(latencies, kernel=kernel), detect_each(latencies, kernel=kernel)
    for table in (shared.changed_series(), own.to_dataframe()):
        assert len(table)
        assert np.isfinite(table["shift"]).all()
        assert kernel != "sign" or (table[["level_before", "level_after"]] > 0).all(axis=None)
