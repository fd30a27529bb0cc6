"""What the default method promises on data as it really comes."""

import warnings

import numpy as np
import pytest
import reference
import xarray as xr
from cases import autoregressive, step

from upra_dask import UpraWarning, detect, simulate
from upra_dask.stats.calibrated.peaks import pick_peaks

LEVEL_KERNELS = ["sign", "linear"]
KERNELS = [*LEVEL_KERNELS, "square", "sign_square", "covariance", "cdf"]
STRICT = {"alpha": 0.005, "n_boot": 400}  # So that a count of changes is not left to a 5% chance.

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")


def assert_found(result, truth, within=4):
    assert len(result.change_points) == len(truth), result.change_points
    np.testing.assert_allclose(result.change_points, truth, atol=within)


@pytest.mark.parametrize("noise", ["normal", "counts", "autocorrelated"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_units_and_offsets_do_not_matter(kernel, noise):
    rng = np.random.default_rng(0)
    x = {
        "normal": rng.normal(size=(300, 12)),
        "counts": rng.poisson(3, (300, 12)) - 3.0,
        "autocorrelated": autoregressive(300, 12, 0.5),
    }[noise]
    x[150:, :3] = 5 * x[150:, :3] + 5
    scales = np.geomspace(1e-6, 1e6, 12)[rng.permutation(12)]
    plain = detect(x, kernel=kernel)
    rescaled = detect((x + rng.normal(0, 1e3, 12)) * scales, kernel=kernel)
    assert plain.reject
    assert rescaled.change_points.tolist() == plain.change_points.tolist()
    assert rescaled.intervals.tolist() == plain.intervals.tolist()
    assert rescaled.p_value == plain.p_value
    np.testing.assert_array_equal(rescaled.changed, plain.changed)
    # Rounding can make or break one tie, which moves a rank sum by one.
    np.testing.assert_allclose(rescaled.dataset.scan, plain.dataset.scan, atol=0.005)


@pytest.mark.parametrize("column", [0, 20], ids=["same coordinate", "another"])
@pytest.mark.parametrize("bandwidths", [None, [60, 80, 100], 100])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_a_huge_jump_does_not_hide_a_modest_one(kernel, bandwidths, column):
    x = step(600, 100, 400, 1.2, slice(0, 5))
    x[200:, column] += 20
    assert_found(detect(x, kernel=kernel, bandwidths=bandwidths, **STRICT), [200, 400])


@pytest.mark.parametrize("size", [1e4, 1e9, 9.97e36])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_a_corrupt_frame_neither_hides_nor_makes_a_change(kernel, size):
    x = step(600, 50, 400, 1.5)
    clean = detect(x, kernel=kernel, **STRICT)
    x[100] = size
    with pytest.warns(UpraWarning, match="code for missing data"):
        result = detect(x, kernel=kernel, **STRICT)
    assert_found(result, [400])
    np.testing.assert_allclose(result.dataset.threshold, clean.dataset.threshold, atol=0.3)


@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_degenerate_coordinates_erase_nothing(kernel):
    x, rng = step(400, 30, 250, 1.5), np.random.default_rng(1)
    one_value, one_event = np.full(400, np.nan), np.zeros(400)
    one_value[7] = one_event[90] = 3
    odd = [np.full(400, 5.0), np.full(400, np.nan), one_value, one_event, rng.poisson(0.02, 400)]
    result = detect(np.column_stack([*odd, x, x[:, 0], x[:, 9]]), kernel=kernel, **STRICT)
    assert_found(result, [250])
    assert np.flatnonzero(result.changed[0]).tolist() == [5, 6, 7, 35]
    assert result.dataset.attrs["n_skipped"] == 3
    np.testing.assert_array_equal(result.jump[0, :2], [0, np.nan])


@pytest.mark.parametrize("truth", [[137], [50, 300], [100, 130, 333], [25], [390]])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_noiseless_steps_are_found_exactly(kernel, truth):
    x = 0.1 * (np.searchsorted(truth, np.arange(400), side="right") % 2)
    result = detect(x, kernel=kernel)
    assert result.change_points.tolist() == truth
    assert result.intervals.tolist() == [[k, k] for k in truth]


@pytest.mark.parametrize("phi", [-0.6, 0, 0.6])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_a_jump_that_separates_the_samples_is_placed_exactly(kernel, phi):
    for seed in range(25):
        x = autoregressive(300, 1, phi, seed)
        x[170:] += 30
        assert 170 in detect(x, kernel=kernel, bandwidths=40, dependence="ar").change_points


def test_a_patch_of_an_image_is_marked_on_its_own_dimensions():
    x, patch = np.random.default_rng(0).normal(size=(400, 80, 100)), np.zeros((80, 100), bool)
    patch[20:50, 40:70] = True
    x[230:] += patch
    image = xr.DataArray(x, dims=("time", "y", "x"), coords={"x": np.arange(100) / 2})
    result = detect(image, kernel="linear", **STRICT)
    assert result.change_points.tolist() == [230]
    assert result.changed.dims == ("change", "y", "x")
    assert result.changed.x.equals(image.x)
    marks = result.changed.values[0]
    assert marks[patch].mean() >= 0.95
    assert marks[~patch].sum() <= 0.05 * marks.sum()
    assert result.dataset.n_changed.values.tolist() == [marks.sum()]
    assert result.shift.values[0, patch].mean() == pytest.approx(1, abs=0.02)
    cutoff = reference.bonferroni_cutoff(STRICT["alpha"], 8000)
    np.testing.assert_array_equal(marks, np.abs(result.dataset.score[0]) >= cutoff)


@pytest.mark.parametrize("phi", [0, 0.6])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_the_shift_is_in_the_datas_units(kernel, phi):
    x = 10 * autoregressive(2000, 8, phi)
    x[1000:, 0] -= 30
    result = detect(x, kernel=kernel, **STRICT)
    assert float(result.shift[0, 0]) == pytest.approx(-30, abs=3)
    expected = -30 if kernel == "linear" else -0.94
    assert float(result.jump[0, 0]) == pytest.approx(expected, rel=0.1)


def spread_change(seed):
    return 100 + simulate.variance_changes(d=20, ratio=3.5, change_points=[300], seed=seed).data


def correlation_change(seed):
    x = np.random.default_rng(seed).normal(7, 1, (600, 8))
    x[300:, 5] = 7 + 0.9 * (x[300:, 2] - 7) + np.sqrt(0.19) * (x[300:, 5] - 7)
    return xr.DataArray(x, dims=("time", "sensor"), coords={"sensor": list("abcdefgh")})


def shape_change(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(600, 10))
    x[300:, :4] = rng.choice([-1, 1], (300, 4)) + 0.05 * x[300:, :4]
    return x


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ({"kernel": "square"}, spread_change),
        ({"kernel": "sign_square"}, spread_change),
        ({"kernel": "covariance"}, correlation_change),
        ({"kernel": "cdf", "thresholds": [-0.5, 0.5]}, shape_change),
    ],
)
def test_each_kernel_finds_what_the_linear_one_misses_and_holds_its_size(options, make):
    draws = [make(seed) for seed in range(20)]
    found = [detect(x, **options).change_points for x in draws]
    assert sum(np.any(abs(points - 300) <= 25) for points in found) >= 18
    # At a true rate of 5%, five or more of twenty has a chance of 0.3%.
    with warnings.catch_warnings(action="ignore", category=UpraWarning):  # Of the spread.
        assert sum(detect(x, kernel="linear").reject for x in draws) < 5
    assert sum(detect(x[:300], **options).reject for x in draws) < 5


@pytest.mark.parametrize("kernel", ["square", "sign_square"])
def test_variance_kernels_give_the_change_of_spread(kernel):
    result = detect(spread_change(0), kernel=kernel, **STRICT)
    assert np.flatnonzero(result.changed[0]).tolist() == [0, 1, 2, 3, 4]
    median_deviation = 0.6745 if kernel == "sign_square" else 1
    expected = 2.5 * np.sqrt(0.3) * median_deviation
    assert float(result.shift[0, :5].mean()) == pytest.approx(expected, rel=0.15)


def test_the_covariance_kernel_names_the_pair():
    result = detect(correlation_change(0).chunk(sensor=3), kernel="covariance", **STRICT)
    marked = result.changed[0].to_series()
    assert marked[marked].index.tolist() == [("c", "f"), ("f", "c")]
    assert result.dataset.n_changed.values.tolist() == [1]
    assert float(result.jump[0].sel(sensor="c", sensor_2="f")) == pytest.approx(0.9, abs=0.25)


@pytest.mark.parametrize("thresholds", [None, [-0.5, 0.5]])
def test_the_cdf_kernel_names_the_coordinates(thresholds):
    x = np.vstack(
        [np.vstack([shape_change(0)[part], shape_change(1)[part]]) for part in np.s_[:300, 300:]]
    )
    result = detect(x, kernel="cdf", thresholds=thresholds, **STRICT)
    assert_found(result, [600], within=20)
    assert result.changed.dims[-1] == ("level" if thresholds else "quantile")
    assert np.flatnonzero(result.changed[0].any(axis=-1)).tolist() == [0, 1, 2, 3]


def test_a_users_kernel_agrees_with_the_built_in_one():
    x = simulate.mean_changes(300, 20).data.values
    x[40:60, 3] = np.nan
    own = detect(x, kernel=lambda x, y: np.sign(y - x), dependence="none")
    built_in = detect(x, kernel="sign", dependence="none")
    # Own steps are sought in the values for one, and in their scores under h for the other.
    assert_found(own, built_in.change_points, within=2)
    assert own.change_points.size == 3
    assert own.changed.equals(built_in.changed)
    np.testing.assert_allclose(own.dataset.threshold, built_in.dataset.threshold, rtol=1e-5)
    np.testing.assert_allclose(own.dataset.scan[0, :60], built_in.dataset.scan[0, :60], rtol=1e-5)


def test_p_values_agree_with_the_threshold():
    result = detect(simulate.mean_changes(strength=6).data, alpha=0.2, n_boot=99)
    found = result.dataset
    assert result.p_value <= found.change_p_value.min()
    assert (found.change_p_value <= 0.2).all()
    by_the_maximum = found.change_evidence == "sparse"
    assert (found.change_statistic > found.threshold[0])[by_the_maximum].all()
    assert len(set(found.threshold.values)) == 1
    at_its_level = detect(step(200, 5, 100, 0), n_boot=99)
    for alpha, rejects in [(at_its_level.p_value, True), (at_its_level.p_value - 0.005, False)]:
        assert detect(step(200, 5, 100, 0), n_boot=99, alpha=alpha).reject == rejects


def test_default_bandwidths_find_close_and_weak_changes():
    x = np.random.default_rng(0).normal(size=(6000, 40))
    x[1000:1040, :5] += 3
    x[4000:, 10:20] += 0.25
    result = detect(x, **STRICT)
    assert_found(result, [1000, 1040, 4000], within=60)
    assert result.change_points[:2].tolist() == [1000, 1040]
    smallest = int(result.dataset.bandwidth[0])
    assert result.dataset.attrs["unscanned"] == [[1, smallest - 1], [6001 - smallest, 5999]]


@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_forty_observations_are_enough(kernel):
    assert_found(detect(step(40, 10, 20, 4), kernel=kernel), [20], within=1)


def test_a_coarse_flank_or_plateau_is_not_another_change():
    def tent(centre, bandwidth, height):
        return height * np.maximum(1 - np.abs(np.arange(1000) - centre) / bandwidth, 0)

    def scan(*changes):
        rows = [np.abs(sum(tent(k, g, size * g**0.5) for k, size in changes)) for g in (20, 200)]
        for row, g in zip(rows, (20, 200), strict=True):
            row[:g] = row[1001 - g :] = np.nan
        return [peak.location for peak in pick_peaks(np.array(rows), (20, 200), 4.5)]

    assert scan((50, 3)) == [50]
    assert scan((400, 3), (440, -3)) == [400, 440]
    assert scan((400, 2), (700, 0.5)) == [400, 700]


@pytest.mark.parametrize("phi", [0, 0.6])
@pytest.mark.parametrize("kernel", LEVEL_KERNELS)
def test_a_gap_is_not_a_change(kernel, phi):
    x = 1000 + autoregressive(600, 40, phi)
    x[np.random.default_rng(1).random(x.shape) < 0.2] = np.nan
    x[200:230], x[:300, :5], x[450:, 5:10] = np.nan, np.nan, np.nan
    assert not detect(x, kernel=kernel, **STRICT).reject


@pytest.mark.parametrize("kernel", [*LEVEL_KERNELS, lambda x, y: y - x])
def test_values_far_apart_still_set_the_threshold(kernel):
    x = np.full((3650, 5), np.nan)
    x[::31] = step(118, 5, 60, 3)
    result = detect(x, kernel=kernel, bandwidths=[310, 620], **STRICT)
    assert result.intervals.tolist() == [[59 * 31 + 1, 60 * 31]]
    assert 3 < result.dataset.threshold[0] < 4.5


def test_ranks_survive_values_that_span_many_decades():
    exponents = step(600, 1, 0, 0)[:, 0] + np.repeat([0, 0, 0, 0, -15, -20], 100)
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        result = detect(10**exponents, dependence="none", **STRICT)
    assert result.change_points.tolist() == [400, 500]
    on_logs = detect(exponents, dependence="none", **STRICT)
    np.testing.assert_array_equal(result.dataset.scan, on_logs.dataset.scan)


@pytest.mark.parametrize("kernel", ["square", "sign_square", "covariance"])
def test_a_wild_value_does_not_move_the_centre(kernel):
    x = step(600, 1, 0, 0)
    x[300:] *= 3
    x[50] = -9999
    with pytest.warns(UpraWarning, match="code for missing data"):
        assert_found(detect(x, kernel=kernel, **STRICT), [300], within=15)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_extreme_units_reach_the_maps(unit, method):
    x = step(300, 4, 0, 0)
    x[150:, :2] *= 4
    plain, scaled = (detect(x * u, kernel="square", method=method) for u in (1, unit))
    assert scaled.changed.equals(plain.changed)
    np.testing.assert_allclose(scaled.jump, plain.jump * unit**2, rtol=1e-5)


def test_a_change_within_a_gap_gets_an_interval_that_covers_it():
    x = step(600, 20, 300, 3)
    x[280:330] = np.nan
    result = detect(x, **STRICT)
    assert result.intervals.tolist() == [[280, 330]]


def test_a_gap_too_long_to_bridge_is_reported():
    x = step(600, 20, 300, 3)
    x[250:350] = np.nan
    with pytest.warns(UpraWarning, match="Too much is missing"):
        assert detect(x, bandwidths=30).dataset.attrs["unscanned"][1] == [241, 359]


@pytest.mark.parametrize(
    ("x", "bandwidths", "remedy"),
    [
        (np.full((100, 4), np.nan), None, "Check the variable"),
        (np.ones(100), None, "constant"),
    ],
)
def test_a_test_without_power_says_so(x, bandwidths, remedy):
    with pytest.warns(UpraWarning, match=f"No change could have been detected.*{remedy}"):
        result = detect(x, bandwidths=bandwidths)
    assert not result.dataset.attrs["detectable"]
    assert not result.change_points.size


def test_windows_too_short_to_show_anything_do_not_hide_a_large_change():
    assert_found(detect(step(200, 2000, 100, 50), bandwidths=6), [100], within=0)
