import warnings

import numpy as np
import pytest
from cases import autoregressive, step
from scipy.signal import lfilter

from upra_dask import UpraWarning, detect, simulate

STRICT = {"alpha": 0.005, "n_boot": 400}

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")


WILD = {
    "lognormal": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "squares": lambda rng, shape: rng.chisquare(1, shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
}


def arma(n, d, *ar, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n + 200, d))
    return lfilter([1], [1, *np.negative(ar)], noise, axis=0)[200:]


def quietly(x, **options):
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        return detect(x, **options)


@pytest.mark.parametrize("size", [1, 3, 20, 1e6])
def test_changes_and_outliers_do_not_pass_for_memory(size):
    x = autoregressive(600, 60, 0.3)
    x[170:290] += size
    x[450] += size
    assert quietly(x).dataset.attrs["ar_coefficient"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("noise", WILD)
def test_wild_tails_do_not_pass_for_memory(noise):
    x = WILD[noise](np.random.default_rng(0), (600, 400))
    assert detect(x, kernel="linear").dataset.attrs["dependence_used"] == "none"
    detect(x[:, :50], method="paper", bandwidths=50)  # A warning would fail the test.


def test_skew_costs_the_sign_kernel_no_power():
    x = step(600, 100, 300, 0.8)
    normal, skewed = detect(x), detect(np.exp(1.5 * x))
    assert normal.change_points.size == 1
    assert skewed.dataset.scan.equals(normal.dataset.scan)
    assert skewed.dataset.threshold.equals(normal.dataset.threshold)
    assert skewed.p_value == normal.p_value
    assert skewed.initial_change_points == normal.initial_change_points
    # The test sees only ranks. The place is refined on the values, or their logs, which tell more.
    assert skewed.change_points == pytest.approx(normal.change_points, abs=3)
    assert skewed.changed.equals(normal.changed)


@pytest.mark.parametrize("kernel", ["sign", "linear"])
@pytest.mark.parametrize(("n", "spacing", "size"), [(100, 25, 8), (585, 45, 50)])
def test_huge_jumps_in_most_pieces_do_not_pass_for_memory(n, spacing, size, kernel):
    x = np.random.default_rng(0).normal(size=(n, 200))
    x += size * (np.arange(n) // spacing % 2)[:, None]
    assert quietly(x[:, :40]).dataset.attrs["ar_coefficient"] == pytest.approx(0, abs=0.08)
    x[:, 3:] = np.random.default_rng(1).normal(size=(n, 197))
    found = detect(x[:, :20], kernel=kernel).change_points
    assert set(found) >= set(range(spacing, n, spacing))


def test_independent_data_pays_nothing():
    x = simulate.mean_changes().data
    result = detect(x)
    assert result.dataset.attrs["dependence_used"] == "none"
    # Own changes are cut out of the scan, and a wander is their rival, so these data have none.
    steady = simulate.mean_changes(strength=0).data
    assert detect(steady).dataset.scan.equals(detect(steady, dependence="none").dataset.scan)
    assert detect(x, dependence="ar").dataset.attrs["dependence_used"] == "ar"


@pytest.mark.parametrize("kernel", ["sign", "linear", "cdf", lambda x, y: y - x])
def test_autocorrelation_is_not_mistaken_for_change(kernel):
    x = autoregressive(600, 40, 0.7)
    x[300:, :5] += 4
    result = detect(x, kernel=kernel, **STRICT)
    assert result.change_points == pytest.approx([300], abs=3)
    assert result.dataset.attrs["dependence_used"] == "ar"
    with pytest.warns(UpraWarning):
        naive = detect(x, kernel=kernel, dependence="none", **STRICT)
    assert naive.change_points.size > 3
    assert 'Use dependence "auto"' in naive.warnings[0]


@pytest.mark.parametrize("kernel", ["square", "sign_square", "covariance"])
def test_second_order_kernels_filter_before_they_multiply(kernel):
    x = autoregressive(600, 12, 0.8)
    assert not detect(x, kernel=kernel, **STRICT).reject
    x[300:, :3] *= 3
    assert detect(x, kernel=kernel, **STRICT).change_points == pytest.approx([300], abs=10)


def test_one_trending_coordinate_does_not_hide_the_changes_of_others():
    x = np.random.default_rng(0).normal(size=(300, 8))
    x[130:170, :3] += 4
    result = detect(np.column_stack([x, np.arange(300) % 100]))
    assert result.dataset.attrs["variance_inflation"] == 1
    assert {130, 170} <= set(result.change_points)


def test_the_result_shows_the_autocorrelation_before_and_after():
    found = detect(autoregressive(600, 60, 0.6), **STRICT).dataset
    assert found.attrs["ar_coefficient"] == pytest.approx(0.6, abs=0.02)
    medians = found.autocorrelation.sel(percentile=50, lag=[1, 2])
    np.testing.assert_allclose(medians, [[0.6, 0.36], [0, 0]], atol=0.03)


def test_a_few_autocorrelated_coordinates_outside_the_sample_are_allowed_for():
    x = np.random.default_rng(0).normal(size=(600, 3000))
    x[:, 100:110] = autoregressive(600, 10, 0.8)
    assert not detect(x, **STRICT).reject
    assert detect(x, dependence="none", **STRICT).reject


def test_the_scan_allows_for_the_memory_of_sparse_counts():
    counts = [np.maximum(autoregressive(400, 30, 0.5, seed) - 1, 0).round() for seed in range(12)]
    assert sum(detect(each).reject for each in counts) <= 4  # Taken for independent, over half do.


@pytest.mark.filterwarnings("ignore:A series changes its spread")
@pytest.mark.parametrize("decimals", [0, 6])
def test_the_wet_spells_of_rainfall_are_seldom_steps_but_a_lasting_one_is(decimals):
    rain = np.maximum(autoregressive(400, 200, 0.7) - 1.5, 0).round(decimals)
    rain[200:260, 0] += 3
    result = detect(rain)
    assert {200, 260} <= set(result.change_points)
    assert result.change_points.size - 2 <= 0.02 * rain.shape[1]  # The longest spells still pass.
    assert not any("hold each reading" in note for note in result.dataset.attrs["notes"])


@pytest.mark.parametrize("kernel", ["sign", "linear", "cdf"])
@pytest.mark.parametrize("flaw", ["ties", "outliers"])
def test_flawed_autocorrelated_data_is_not_mistaken_for_change(flaw, kernel):
    x, rng = autoregressive(400, 100, 0.7), np.random.default_rng(1)
    spikes = (rng.random(x.shape) < 0.05) * rng.normal(0, 15, x.shape)
    flawed = np.maximum(x - 1.5, 0).round() if flaw == "ties" else x + spikes
    assert not detect(flawed, kernel=kernel, **STRICT).reject


def test_memory_beyond_one_lag_widens_the_variance():
    x = arma(600, 200, 0.3, 0.3)
    result = detect(x, **STRICT)
    phi = result.dataset.attrs["ar_coefficient"]
    response = lfilter([1, -phi], [1, -0.3, -0.3], np.eye(1, 200)[0])
    left_by_the_filter = response.sum() ** 2 / (response**2).sum()
    assert result.dataset.attrs["variance_inflation"] == pytest.approx(left_by_the_filter, rel=0.2)
    assert not result.reject


@pytest.mark.parametrize(("lasting", "d"), [(1, 1), (5, 100)])
def test_memory_beyond_one_lag_is_allowed_for_in_a_few_series(lasting, d):
    alarms = 0
    for seed in range(20):
        x = np.random.default_rng(seed).normal(size=(600, d))
        x[:, :lasting] = arma(600, lasting, 0.5, 0.3, seed=seed + 100)
        alarms += quietly(x).reject
    assert alarms <= 4  # With the first lag alone, most runs reject.


def test_a_slow_factor_is_not_mistaken_for_change():
    alarms = 0
    for seed in range(30):
        rng = np.random.default_rng([seed, 1])
        factor = 0.3 * arma(600, 1, 0.8, seed=seed) * rng.normal(size=100)
        alarms += detect(rng.normal(size=(600, 100)) + factor).reject
    assert alarms < 6  # At a true rate of 5%, six or more has a chance of 0.3%.


def test_an_echo_at_a_distant_lag_is_warned_of_beside_any_change():
    x = arma(600, 50, *[0] * 11, 0.6)
    x[300:, 0] += 8
    with pytest.warns(UpraWarning, match="echoes after 12 steps"):
        detect(x)


@pytest.mark.parametrize("kernel", ["sign", "linear"])
def test_rounding_autocorrelated_readings_hides_no_change(kernel):
    x = autoregressive(600, 100, 0.6)
    x[180:300, :5] += 2.5
    assert detect(x.round(), kernel=kernel, **STRICT).change_points == pytest.approx(
        [180, 300], abs=3
    )


def test_intervals_cover_under_the_default_noise_model():
    covered = 0
    for seed in range(40):
        x = autoregressive(400, 3, 0.6, seed)
        x[200:] += 2.5
        low, high = quietly(x).intervals.T
        covered += np.any((low <= 200) & (high >= 200))
    assert covered >= 35  # At 95%, fewer have a chance of 1.4%.


def test_intervals_allow_for_memory_that_no_filter_removes():
    """Three switches alone can pass for wander, so the default reports nothing in a third."""
    covered = 0
    for seed in range(60):
        x = autoregressive(600, 3, 0.8, seed)
        x[300:] += 3
        low, high = quietly(x > 1.5, bandwidths=150, dependence="ar").intervals.T
        covered += np.any((low <= 300) & (high >= 300))
    assert covered >= 53


@pytest.mark.parametrize("spacing", [45, 60, 120])
def test_many_changes_in_every_coordinate_are_not_taken_for_dependence(spacing):
    x = (
        np.random.default_rng(0).normal(size=(720, 50))
        + 3 * (np.arange(720) // spacing % 2)[:, None]
    )
    with pytest.MonkeyPatch.context() as patch:
        # So regular a pattern is fairly called a season, which is not what is tested here.
        patch.setattr("upra_dask.assemble.labelling.season_warnings", lambda *_: [])
        assert detect(x).change_points.tolist() == list(range(spacing, 720, spacing))


@pytest.mark.parametrize("options", [{"dependence": "none"}, {"method": "paper"}])
@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(lambda t: t / 60, id="trend"),
        pytest.param(lambda t: 2 * np.sin(t / 40), id="slow season"),
        pytest.param(lambda t: np.sin(2 * np.pi * t / 12), id="months"),
    ],
)
def test_a_trend_or_season_is_warned_of_where_it_is_not_modelled(shape, options):
    x = np.random.default_rng(0).normal(size=(600, 30)) + shape(np.arange(600))[:, None]
    with pytest.warns(UpraWarning) as caught:
        result = detect(x, **options)
    assert any("season" in text for text in result.warnings)
    assert result.warnings == [str(warning.message) for warning in caught]


def test_a_short_series_with_long_memory_says_how_little_it_can_show():
    with pytest.warns(UpraWarning, match="So short a series can show only a very large change"):
        assert not detect(autoregressive(40, 1000, 0.8), **STRICT).reject
