"""Every series' own changes."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import reference_noise
import xarray as xr
from cases import step
from click.testing import CliRunner

from upra_dask import EachResult, InputError, UpraWarning, detect_each, load
from upra_dask.cli import main
from upra_dask.stats.noise.dates import learn_date_weights
from upra_dask.stats.search.own_changes import OwnChanges

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")

MAPS = ["change_point", "lower", "upper", "level_before", "shift", "change_p_value", "n_changes"]


def own_dates(n=120, shape=(20, 30), size=-6, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.where(rng.random(shape) < 0.2, rng.integers(10, n - 10, shape), -1)
    after = (np.arange(n).reshape(-1, *[1] * len(shape)) >= truth) & (truth >= 0)
    values = 10 + rng.normal(size=(n, *shape)) + size * after
    times = {"time": pd.date_range("2001-01-01", periods=n, freq="MS")}
    return xr.DataArray(values, times, ("time", "y", "x")[: 1 + len(shape)]), truth


def test_each_pixel_gets_its_date_and_levels():
    data, truth = own_dates()
    found, changed = detect_each(data).dataset, truth >= 0
    assert found.change_point.dims == ("change", "y", "x")
    first = found.isel(change=0)
    assert np.mean(first.change_point.values[changed] == truth[changed]) > 0.95
    assert np.sum(first.change_point.values[~changed] >= 0) <= 0.1 * changed.sum()
    assert np.mean(((first.lower <= truth) & (truth <= first.upper)).values[changed]) > 0.95
    np.testing.assert_allclose(first.level_before.values[changed], 10, atol=1.5)
    np.testing.assert_allclose(first.level_after.values[changed], 4, atol=1.5)
    points = found.change_point.values
    np.testing.assert_array_equal(
        found.changes_over_time, np.bincount(points[points >= 0], minlength=120)
    )
    assert found.attrs["n_changed"] == (points[0] >= 0).sum()


@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_the_series_reported_are_benjamini_and_hochbergs(alpha):
    # Steps this weak give p-values on both sides of the cutoff. The default takes them for drift.
    found = detect_each(own_dates(shape=(3000,), size=1)[0], alpha=alpha, dependence="ar").dataset
    reported, p_values = found.n_changes.values > 0, found.p_value.values
    # The p-values are counted in bins 5% wide.
    assert (reported <= reference_noise.benjamini_hochberg(p_values, alpha)).all()
    assert (reported >= reference_noise.benjamini_hochberg(p_values, alpha / 1.05)).all()
    assert 20 < reported.sum() < (p_values < 1).sum() + (alpha > 0.1)


def test_one_answer_whatever_the_chunks_or_storage(tmp_path, monkeypatch):
    data, _ = own_dates()
    data[30:50, 3], data[:, 0, 0] = np.nan, np.nan
    expected = detect_each(data).dataset
    monkeypatch.setattr("upra_dask.graph.planning.plan.Plan.largest_eager_maps", 0)
    for _ in range(2):
        lazy = detect_each(data.chunk(time=50, y=7, x=11), checkpoint=tmp_path / "work")
        assert isinstance(lazy.dataset.change_point.data, da.Array)
        for name in [*MAPS, "changes_over_time"]:
            np.testing.assert_allclose(lazy.dataset[name], expected[name], rtol=1e-6)
    lazy.save(tmp_path / "each.zarr")
    loaded = load(tmp_path / "each.zarr")
    assert isinstance(loaded, EachResult)
    pd.testing.assert_frame_equal(loaded.to_dataframe(), lazy.to_dataframe())


def test_too_many_changes_keep_the_strongest_and_say_so():
    x = step(200, 5, 0, 0)
    x[:, 2] += np.repeat([0, 8, 38, 30, 0], 40)
    with pytest.warns(UpraWarning, match="1 series have more than 2 changes"):
        found = detect_each(x, max_changes=2).dataset
    assert found.change_point.values[:, 2].tolist() == [80, 160]
    assert found.n_changes.values.tolist() == [0, 0, 4, 0, 0]


def test_seasons_trends_clouds_and_gaps():
    data, truth = own_dates(n=240, shape=(300,))
    rng, months = np.random.default_rng(1), np.arange(240)[:, None]
    data += 3 * np.sin(np.pi * months / 6) + 0.01 * months - 9 * (rng.random(data.shape) < 0.02)
    found = detect_each(data.where(rng.random(data.shape) > 0.3), season="year").dataset
    points, changed = found.change_point.values[0], truth >= 0
    assert np.mean(np.abs(points - truth)[changed] <= 3) > 0.9
    assert np.sum(points[~changed] >= 0) <= 0.15 * changed.sum()
    assert np.median(found.slope) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("kernel", ["square", "sign_square"])
def test_changes_of_spread(kernel):
    x = step(400, 20, 0, 0)
    x[150:, 3] *= 5
    x[300:, 8] *= 5
    found = detect_each(x, kernel=kernel).dataset
    np.testing.assert_allclose(found.change_point[0, [3, 8]], [150, 300], atol=5)
    expected = 4 * (0.6745 if kernel == "sign_square" else 1)
    np.testing.assert_allclose(found["shift"][0, [3, 8]], expected, rtol=0.25)


def test_a_skewed_series_is_measured_in_its_own_units():
    found = detect_each(np.exp(step(400, 1, 200, 3)[:, 0])).dataset
    assert int(found.change_point[0]) == pytest.approx(200, abs=2)
    assert float(found.level_before[0]) == pytest.approx(1, rel=0.25)
    assert float(found.level_after[0]) == pytest.approx(np.exp(3), rel=0.25)


@pytest.mark.parametrize("kernel", ["sign", "covariance", "cdf"])
def test_any_series_can_be_read_again_for_a_plot(kernel):
    x = step(200, 4, 100, 5)
    x[:, 3] = 2
    result = detect_each(da.from_array(x, chunks=(50, 2)), kernel=kernel)
    rows, fits, *_ = result._reader(np.append(result.dataset.leader_index, 3))
    np.testing.assert_allclose(rows[:-1], result.dataset.leader_series)
    np.testing.assert_allclose(fits[:-1], result.dataset.leader_fit)


@pytest.mark.parametrize("value", [0, 2.5, None])
def test_a_bad_count_is_refused(value):
    with pytest.raises(InputError, match="max_changes must be"):
        detect_each(step(50, 3, 0, 0), max_changes=value)


def test_from_a_table_to_a_spreadsheet_with_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = step(150, 60, 0, 0)
    x[40:, 7] += 9
    x[100:, 33] -= 7
    index = pd.date_range("2024-01-01", periods=150, name="time")
    pd.DataFrame(x, index, [f"{j:03}" for j in range(60)]).to_csv("wide.csv")

    def run(*words):
        return CliRunner().invoke(main, words)

    done = run("detect", "wide.csv", "--each", "--min-shift", "2", "--output", "r.zarr", "--json")
    assert json.loads(done.stdout)
    assert run("export", "r.zarr", "changes.xlsx").exit_code == 0
    table = pd.read_excel("changes.xlsx", dtype=str)
    assert table["column"].tolist() == ["007", "033"]
    assert table["change_point"].tolist() == ["40", "100"]
    assert "each" in run("detect", "wide.csv", "--each", "--dry-run").stdout
    assert "does not apply" in run("detect", "wide.csv", "--each", "--seed", "1").stderr
    assert "needs --each" in run("detect", "wide.csv", "--max-changes", "2").stderr
    assert run("detect", "wide.csv", "--pattern", "sparse", "--remove-common").exit_code == 0


def test_the_weights_of_dates_are_the_shares_of_all_but_one_change():
    lower, upper = np.array([[20] * 6 + [21, 70], [20] * 6 + [24, 70]])
    weights = learn_date_weights(OwnChanges.none()._replace(lower=lower, upper=upper), 100)
    expected = np.full(100, 0.25)
    expected[20] += 75  # The lone changes lend their own dates nothing.
    np.testing.assert_allclose(weights, expected)
    scattered = np.random.default_rng(0).integers(100, size=40)
    changes = OwnChanges.none()._replace(lower=scattered, upper=scattered)
    assert (learn_date_weights(changes, 100) == 1).all()


def test_a_weak_change_is_found_more_often_on_a_date_that_many_series_share(monkeypatch):
    x = np.random.default_rng(0).normal(size=(120, 400))
    x[60:, :100] += 0.95
    x[60:, 100:160] += 5
    weighted = np.nan_to_num(detect_each(x).dataset.change_p_value.values[0], nan=1)
    monkeypatch.setattr("upra_dask.stats.pilot.learn_date_weights", lambda *_: None)
    even = np.nan_to_num(detect_each(x).dataset.change_p_value.values[0], nan=1)
    assert np.median(weighted[:100] / even[:100]) < 1 / 3
    assert np.sum(weighted[:100] < 1) > np.sum(even[:100] < 1)
    assert np.sum(weighted[160:] < 1) <= 0.05 * np.sum(weighted < 1)


def test_a_fade_is_not_excused_by_the_memory_that_it_lends_a_short_series():
    rng = np.random.default_rng(0)
    x = rng.standard_t(3, (80, 40))
    x[45:] -= 9 * np.exp(-np.arange(35) / 10)[:, None]
    dated = [45 in detect_each(x[:, [j]]).change_points for j in range(0, 40, 2)]
    assert sum(dated) >= 15


def test_the_false_discovery_rate_holds_where_all_series_drift_faintly():
    """Judged alone, a third of these series look steady, and their drift like a step."""
    data, truth = own_dates(240, (4000,), size=-3)
    truth[2000:] = -1
    rng = np.random.default_rng(1)
    x = np.where(truth >= 0, data, 10 + rng.normal(size=data.shape))
    reported = detect_each(x + 0.08 * rng.normal(size=x.shape).cumsum(axis=0)).n_changes.values > 0
    assert reported[truth >= 0].mean() > 0.9
    assert (truth[reported] < 0).mean() < 0.075  # The 5% that is asked for, and two of its errors.
