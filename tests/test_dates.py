"""What the time labels change: seasons that nobody named, and uneven steps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upra_dask
from upra_dask.inputs import read_clock

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def dated(x, days):
    return pd.DataFrame(x, pd.Timestamp("2012") + pd.to_timedelta(days, "D"))


@pytest.fixture(scope="module")
def seasonal():
    rng = np.random.default_rng(0)
    days = np.sort(rng.choice(365 * 8, 300, replace=False))
    x = 5 * np.sin(2 * np.pi * days / 365.25)[:, None] + rng.normal(size=(300, 6))
    x[170:, :3] -= 4
    return dated(x, days)


def test_a_year_is_removed_unasked(seasonal):
    result = upra_dask.detect(seasonal)
    assert result.change_points.tolist() == [170]
    assert "season removed (year)" in str(result)
    named = upra_dask.detect(seasonal, season="year")
    np.testing.assert_array_equal(result.dataset["shift"], named.dataset["shift"])
    assert upra_dask.detect_each(seasonal).n_changes.values.tolist() == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("options", [{"season": None}, {"method": "paper"}])
def test_a_year_that_is_left_in_draws_a_warning(seasonal, options):
    result = upra_dask.detect(seasonal, **options)
    assert result.dataset.attrs["season"] is None
    assert any('season="year"' in text for text in result.warnings)


@pytest.mark.parametrize(("weekend", "season"), [(0, "day"), (2, ["day", "week"])])
def test_each_clear_cycle_is_removed_and_no_other(weekend, season):
    hours = np.arange(24 * 7 * 5)
    cycles = 20 * np.sin(2 * np.pi * hours / 24) + weekend * (hours // 24 % 7 >= 5)
    x = np.random.default_rng(0).normal(size=(hours.size, 3)) + cycles[:, None]
    result = upra_dask.detect(dated(x, hours / 24))
    assert (result.dataset.attrs["season"], result.change_points.size) == (season, 0)


def test_repeated_steps_without_dates_are_changes():
    x = np.random.default_rng(0).normal(size=(400, 3)) + 8 * (np.arange(400) // 50 % 2)[:, None]
    assert upra_dask.detect(x).change_points.tolist() == list(range(50, 400, 50))


CAMPAIGNS = np.concatenate([start + np.arange(60) for start in (0, 200, 330, 600)])


@pytest.mark.parametrize("resolution", [1e-9, 1])
def test_a_trend_sampled_in_campaigns_is_a_trend(resolution):
    x = 0.04 * CAMPAIGNS[:, None] + np.random.default_rng(0).normal(size=(240, 4))
    data = dated(resolution * np.round(x / resolution), CAMPAIGNS)
    assert upra_dask.detect(data).change_points.size == 0
    each = upra_dask.detect_each(data).dataset
    assert not each["n_changes"].any()
    np.testing.assert_allclose(each["slope"], 0.04, rtol=0.03)


def test_a_step_inside_a_gap_lies_between_the_observations_either_side():
    x = 0.01 * CAMPAIGNS[:, None] + np.random.default_rng(0).normal(size=(240, 3))
    data = dated(x + 12 * (CAMPAIGNS[:, None] > 300), CAMPAIGNS)
    for result in (upra_dask.detect(data), upra_dask.detect_each(data)):
        table = result.to_dataframe()[["change_point", "time_lower", "time", "time_upper"]]
        assert table.drop_duplicates().values.tolist() == [[120, *data.index[[119, 120, 120]]]]
        assert str(data.index[119].date()) in str(result)


def test_a_fade_goes_on_through_a_gap():
    since = CAMPAIGNS[:, None] - 230.0
    x = np.random.default_rng(0).normal(size=(240, 3)) + 20 * (since >= 0) * np.exp(-since / 70)
    table = upra_dask.detect_each(dated(x, CAMPAIGNS)).to_dataframe()
    assert table[["change_point", "shape"]].values.tolist() == [[90, "fade"]] * 3
    np.testing.assert_allclose(table["duration"], 70, rtol=0.2)


@pytest.mark.parametrize(
    ("dim", "labels", "clock"),
    [
        ("time", pd.date_range("2020", periods=30, freq="MS"), None),
        ("time", pd.bdate_range("2020", periods=30), None),
        ("position", [1, 2, 3, 4, 90, 91], None),
        ("year", [1990, 1991, 1992, 1993, 2000, 2001], [0, 1, 2, 3, 10, 11]),
        ("time", [0.0, 1, 4, 6, 12], [0, 1 / 3, 4 / 3, 2, 4]),
    ],
)
def test_the_clock(dim, labels, clock):
    found = read_clock(xr.Variable(dim, labels), dim)
    assert found is None if clock is None else found == pytest.approx(clock)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_among_missing_values_could_be_anywhere_in_them(seed):
    x = np.random.default_rng(seed).normal(size=(600, 12))
    x[300:400, 0] = np.nan
    x[400:, 0] += 8
    assert upra_dask.detect(x).intervals[0].tolist() == [300, 400]
