"""What the time labels change: seasons that nobody named, and uneven steps."""

import numpy as np
import pandas as pd
import pytest

import upra_dask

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
