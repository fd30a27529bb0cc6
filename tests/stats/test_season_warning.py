import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from upra_dask.inputs import open_source, season_phase
from upra_dask.inputs.seasons import named_cycles
from upra_dask.stats.diagnostics.cycles import season_warnings
from upra_dask.stats.series.season import remove_season

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HOURS = pd.date_range("2024-01-01", periods=24 * 7 * 6, freq="h")
WEEKS = pd.date_range("2015", periods=340, freq="W")
IRREGULAR = np.sort(np.random.default_rng(0).uniform(2000, 2012, 500))


def source_of(times):
    return open_source(xr.DataArray(np.ones(len(times)), {"time": times}))


def warnings(rows, times, season=None):
    source = source_of(times)
    if season is not None:
        rows = remove_season(rows, np.arange(len(rows)), season_phase(source, season), True)
    return season_warnings(rows, named_cycles(source), season)


def advice(rows, times, season=None):
    """The option that the warning gives, which must then silence it."""
    (text,) = warnings(rows, times, season)
    option = json.loads(re.search(r"Pass season=(.*)\.$", text)[1])
    assert not warnings(rows, times, option)
    return option


def noise(n, count=8):
    return np.random.default_rng(1).normal(size=(count, n))


@pytest.mark.parametrize(
    ("times", "season", "option"),
    [
        (HOURS, None, ["day", "week"]),
        (HOURS, "day", ["day", "week"]),
        (np.arange(HOURS.size), None, 168),
        (np.arange(HOURS.size), 24, [24, 168]),
    ],
)
def test_days_and_weekends(times, season, option):
    cycle = 3 * np.sin(2 * np.pi * HOURS.hour.values / 24) - 3 * (HOURS.day_of_week >= 5)
    assert advice(noise(HOURS.size) + cycle, times, season) == option


def test_a_daily_cycle_is_not_called_weekly():
    assert advice(noise(HOURS.size) + 2 * (HOURS.hour > 8), HOURS) == "day"


def test_a_year_in_weekly_data_with_far_larger_waves():
    t = np.arange(340)
    waves = sum(size * np.exp(-(((t - at) / 4) ** 2)) for at, size in [(170, 25), (243, 30)])
    assert advice(noise(340, 50) + 2 * np.cos(2 * np.pi * t / 52.18) + waves, WEEKS) == "year"


def test_a_year_in_irregular_data_that_is_mostly_missing():
    rows = noise(500) + 2 * np.sin(2 * np.pi * IRREGULAR)
    rows[np.random.default_rng(2).random(rows.shape) < 0.65] = np.nan
    assert advice(rows, IRREGULAR) == "year"


def test_the_year_in_ndvi(test_data):
    with np.load(test_data / "ndvi_stack.npz") as stack:
        rows, years = stack["ndvi"].reshape(108, -1), stack["year"]
    assert advice(np.ascontiguousarray(rows[:, np.argsort(years)]), np.sort(years)) == "year"


@pytest.mark.parametrize("period", [2, 7, 12, 45.5, 10.37])
def test_a_period_in_steps_is_given_as_exactly_as_it_is_needed(period):
    t = np.arange(900)
    assert advice(noise(900) + 2 * np.cos(2 * np.pi * t / period), t) == period


def test_a_cycle_that_grows_is_not_advised_twice():
    t = np.arange(600)
    (text,) = warnings(noise(600) + t / 30 * np.sin(2 * np.pi * t / 12), t, 12)
    assert "after removing season=12" in text
    assert "logarithms" in text


@pytest.mark.parametrize("times", [HOURS, WEEKS, IRREGULAR], ids=["hours", "weeks", "irregular"])
@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda z, u, rng: z + 300 * u**2, id="trend"),
        pytest.param(lambda z, u, rng: z + 8 * (u > rng.random((4, 1))).sum(0), id="steps"),
        pytest.param(lambda z, u, rng: z + rng.normal(size=u.size).cumsum(), id="shared walk"),
        pytest.param(lambda z, u, rng: z.cumsum(1).cumsum(1), id="smooth walk"),
        pytest.param(lambda z, u, rng: lfilter([1], [1, -0.8], z), id="memory"),
        pytest.param(lambda z, u, rng: 0 * z + 0.1 * u, id="exact line"),
    ],
)
def test_what_is_no_cycle_draws_no_warning(make, count, times):
    rng, named = np.random.default_rng(3), named_cycles(source_of(times))
    u, winter = np.arange(len(times)) / len(times), [*named.values()][-1] < 0.3
    drawn = 0
    for run in range(20):
        rows = make(rng.normal(size=(count, u.size)), u, rng)
        drawn += len(season_warnings(np.where(winter & (run % 2), np.nan, rows), named, None))
    assert drawn <= 1


@pytest.mark.parametrize("start", [0, 160, 450])
def test_a_transient_that_rings_is_no_cycle(start):
    since = np.maximum(np.arange(960) - start, 0)
    ringing = 40 * np.exp(-since / 120) * np.sin(2 * np.pi * since / 40)
    assert not warnings(noise(960) + ringing, np.arange(960))


def test_a_year_is_seen_in_a_few_summers_of_cloudy_images():
    rng = np.random.default_rng(0)
    years = np.sort(2015 + 5.5 * rng.random(160) ** 0.6)
    years = years[(np.cos(2 * np.pi * years) < 0.5) | (rng.random(160) < 0.2)]
    haze = 6 * (rng.random(years.size) < 0.1)
    rows = 0.3 * noise(years.size) - np.maximum(4 * np.cos(2 * np.pi * years), -1) - haze
    rows[rng.random(rows.shape) < 0.3] = np.nan
    assert 'season="year"' in warnings(rows, years)[0]
