import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from upra_dask import InputError
from upra_dask.inputs import open_source, season_phase
from upra_dask.inputs.seasons import named_cycles

MONTHS = pd.date_range("2019-01-01", periods=24, freq="MS")


def phase(times, season):
    return season_phase(open_source(xr.DataArray(np.ones(len(times)), {"time": times})), season)


@pytest.mark.parametrize(
    "times",
    [
        MONTHS,
        MONTHS[::-1],
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS + pd.to_timedelta(MONTHS.days_in_month / 2, "D"),
        xr.date_range("0001", periods=24, freq="ME", calendar="360_day", use_cftime=True),
        2019 + np.arange(24) / 12,
    ],
    ids=["starts", "reversed", "ends", "middles", "360 days", "decimal years"],
)
def test_months_have_twelve_phases(times):
    phases = phase(times, "year")
    assert np.unique(phases).size == 12
    assert_allclose(phases, np.arange(24) % 12 / 12, atol=1e-8)


def test_quarters_have_four_phases():
    assert set(phase(pd.date_range("2019", periods=12, freq="QS"), "year")) == {0, 0.25, 0.5, 0.75}


@pytest.mark.parametrize(("calendar", "length"), [("standard", 365), ("360_day", 360)])
@pytest.mark.parametrize("use_cftime", [None, True])
def test_a_date_has_one_phase_in_every_year(calendar, length, use_cftime):
    days = xr.date_range("2019", "2021-12-30", calendar=calendar, use_cftime=use_cftime)
    phases = phase(days, "year")
    assert np.unique(phases).size == length
    assert np.unique(phases[(days.month == 7) & (days.day == 4)]).size == 1


def test_days_and_weeks_follow_local_time():
    hours = pd.date_range("2021-03-15", periods=24 * 21, freq="h", tz="Europe/Berlin")
    assert_allclose(phase(hours, "day"), hours.hour / 24, atol=1e-8)
    assert_allclose(phase(hours, "week"), (hours.day_of_week + hours.hour / 24) / 7, atol=1e-8)


def test_several_cycles_give_a_row_each():
    hours = pd.date_range("2021-03-15", periods=24 * 21, freq="h")
    assert_allclose(phase(hours, ["day", 4]), [hours.hour / 24, hours.hour % 4 / 4], atol=1e-8)


@pytest.mark.parametrize(
    ("times", "names"),
    [
        (pd.date_range("2021", periods=24 * 5, freq="h"), ["day"]),
        (pd.date_range("2021", periods=24 * 21, freq="h"), ["day", "week"]),
        (pd.date_range("2021", periods=800, freq="D"), ["week", "year"]),
        (pd.date_range("2021", periods=200, freq="W"), ["year"]),
        (2019 + np.arange(24) / 12, ["year"]),
        (np.arange(1950, 2000), []),
        (np.arange(50), []),
    ],
)
def test_the_labels_decide_which_named_cycles_are_possible(times, names):
    cycles = named_cycles(open_source(xr.DataArray(np.ones(len(times)), {"time": times})))
    assert list(cycles) == names
    for name in names:
        assert_allclose(cycles[name], phase(times, name))


def test_a_period_in_steps():
    assert list(season_phase(open_source(np.ones(6)), 2.5)) == [0, 0.4, 0.8, 0.2, 0.6, 0]


@pytest.mark.parametrize(
    ("times", "season", "message"),
    [
        (MONTHS[:23], "year", "two whole cycles"),
        (MONTHS, 12.5, "two whole cycles"),
        (MONTHS, "day", "several observations a day"),
        (MONTHS, "month", "season must be"),
        (MONTHS, 1, "season must be"),
        (MONTHS, [], "empty list"),
        (MONTHS, ["year", ["year"]], "season must be"),
        (MONTHS, ["year", "day"], "several observations a day"),
        (np.arange(50), "year", "dates or decimal years"),
        (np.arange(1950, 2000), "year", "several observations a year"),
    ],
)
def test_impossible_seasons_are_named(times, season, message):
    with pytest.raises(InputError, match=message):
        phase(times, season)
