"""The signal that series share: when `detect_each` removes it unasked, and what survives that."""

import numpy as np
import pytest

from upra_dask import detect, detect_each

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def stations(count=20, n=300):
    rng = np.random.default_rng(0)
    return 4 * rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, count))


def suggests(result):
    return any("remove_common=True" in text for text in result.warnings)


def test_a_step_is_found_beneath_the_weather_and_the_trend_is_kept():
    x = stations() + 0.05 * np.arange(300)[:, None]
    x[170:, 3] += 2
    result = detect_each(x)
    assert result.to_dataframe()[["coordinate", "change_point"]].values.tolist() == [[3, 170]]
    assert "remove_common=False" in str(result)
    np.testing.assert_allclose(result.dataset["slope"], 0.05, rtol=0.15)
    assert not detect_each(x, remove_common=False).n_changes.any()


@pytest.mark.parametrize("count", [4, 12, 20])
def test_a_change_that_many_share_stays_theirs(count):
    x = stations()
    x[170:, :count] += 15
    result = detect_each(x)
    assert result.n_changes.values.tolist() == [1] * count + [0] * (20 - count)
    assert suggests(result) or result.dataset.attrs["n_factors"]


def test_a_faint_change_in_most_series_is_not_laid_on_the_others():
    x = stations()
    x[170:, :12] += 1.5
    result = detect_each(x)
    assert suggests(result)
    assert not result.n_changes[12:].any()


def test_few_series_get_advice_and_independent_ones_none():
    few, apart = detect_each(stations(6)), detect_each(np.random.default_rng(0).random((300, 20)))
    assert (suggests(few), suggests(apart)) == (True, False)
    assert few.dataset.attrs["n_factors"] == apart.dataset.attrs["n_factors"] == 0


@pytest.mark.parametrize("options", [{"remove_common": True}, {"season": 12}])
def test_a_station_that_sticks_after_a_gap_does_not_vanish(options):
    x = stations(12, 600) + 5 * np.sin(2 * np.pi * np.arange(600) / 12)[:, None]
    x[300:400, 0], x[400:, 0] = np.nan, 0.0
    result = detect(x, **options)
    assert result.change_points.size == 0
    assert any("near location 400, as a sensor does when it sticks" in t for t in result.warnings)
