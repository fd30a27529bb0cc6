"""DataArrays, Datasets and their time labels."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import open_source

X = np.random.default_rng(1).normal(size=(40, 3, 2))
DAYS = pd.date_range("2020-01-01", periods=40)


def series(times, dim="time"):
    return open_source(xr.DataArray(np.arange(len(times)), {dim: times}, dim))


@pytest.fixture
def dataset():
    return xr.Dataset(
        {
            "a": (("time", "y", "x"), X, {"units": "K"}),
            "b": (("x", "y", "time"), 2 * X.T, {"units": "K"}),
            "mean": ("time", X[:, 0, 0]),
            "time_bnds": (("time", "nv"), np.zeros((40, 2))),
            "mask": (("y", "x"), X[0]),
            "remark": ("time", ["x"] * 40),
        },
        {"time": DAYS, "y": [5, 6, 7]},
    )


def test_a_dataarray_is_a_view_with_its_labels(dataset):
    source = open_source(dataset.b)
    assert np.shares_memory(source.values, dataset.b.values)
    assert (source.dim, source.coordinate_dims, source.units) == ("time", ("x", "y"), "K")
    assert_array_equal(source.coords["y"], [5, 6, 7])
    assert source.times.to_index().equals(DAYS)


def test_variables_are_stacked_without_computing(dataset):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        source = open_source(dataset.chunk(y=2))
    assert source.coordinate_dims == ("variable", "y", "x")
    assert source.values.chunks == ((40,), (1, 1), (2, 1), (2,))
    assert_array_equal(source.values, np.stack([X, 2 * X], axis=1))
    assert all(name in " ".join(source.notes) for name in ("time_bnds", "mask", "remark"))
    assert "left out 'mean'" in source.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "c"}, "use one of 'a', 'b'"),
        ({"variable": ["a", "mean"]}, "separate runs"),
        ({"variable": "remark"}, "not text"),
        ({"dim": "depth"}, "use one of 'time'"),
    ],
)
def test_bad_choices_are_named(dataset, options, message):
    with pytest.raises(InputError, match=message):
        open_source(dataset, **options)


def test_crossed_chunks_are_refused():
    one = xr.DataArray(np.ones((40, 40)), dims=("time", "x"))
    with pytest.raises(InputError, match="chunked so differently"):
        open_source(xr.Dataset({"a": one.chunk(time=1), "b": one.chunk(x=1)}))


@pytest.mark.parametrize("name", ["Time", "t", "date", "valid_time"])
def test_time_is_found_by_name(name):
    assert open_source(xr.DataArray(X.T, dims=("x", "y", name))).dim == name


def test_time_is_found_by_its_labels():
    source = open_source(xr.DataArray(X.T, {"when": ("obs", DAYS)}, ("x", "y", "obs")))
    assert source.dim == "obs"
    assert source.times.to_index().equals(DAYS)


def test_a_stacked_dimension_keeps_its_levels(dataset):
    assert set(open_source(dataset.a.stack(cell=("y", "x"))).coords) == {"y", "x"}


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=30, freq="ME"),
        pd.date_range("2020", periods=30, freq="QS"),
        pd.bdate_range("2020-03-02", periods=60).drop(["2020-04-10", "2020-04-13"]),
        pd.date_range("2020-03-20", periods=30, tz="Europe/Paris"),
        xr.date_range("2000", periods=30, freq="MS", calendar="360_day", use_cftime=True),
    ],
    ids=["monthly", "quarterly", "business days", "time zone", "360 days"],
)
def test_ordinary_steps_pass_without_remark(times):
    source = series(times)
    assert list(source.times.to_index()) == list(times)
    assert source.times.dtype == times.dtype
    assert (source.order, source.warnings, source.notes[1:]) == (None, (), ())


@pytest.mark.parametrize("times", [DAYS, DAYS.strftime("%d %b %Y"), DAYS.to_period(), DAYS.date])
@pytest.mark.parametrize("rows", [np.arange(40)[::-1], np.random.default_rng(0).permutation(40)])
def test_times_are_sorted_by_order_alone(times, rows):
    source = series(times[rows])
    assert_array_equal(source.values, np.arange(40))
    assert_array_equal(rows[source.order], np.arange(40))
    assert source.times.to_index().equals(DAYS)


def test_repeats_and_gaps_are_named():
    repeated, gap = series(DAYS.delete(range(10, 15)).insert(3, DAYS[3])).warnings
    assert "1 duplicated label, the first 2020-01-04" in repeated
    assert "1 gap, the longest from 2020-01-10 to 2020-01-16" in gap


def test_positions_that_restart_are_not_interleaved():
    source = series([*range(0, 100, 5), *range(2, 60, 5)], "position")
    assert source.order is None
    assert "start again" in source.warnings[0]


def test_a_missing_time_is_refused():
    with pytest.raises(InputError, match="first at position 2"):
        series(DAYS.insert(2, pd.NaT))


def test_a_static_variable_is_not_taken_for_a_series():
    data = xr.Dataset(
        {"sst": (("time", "y", "x"), np.ones((5, 4, 3))), "mask": (("y", "x"), np.ones((4, 3)))}
    )
    with pytest.raises(InputError, match="'mask' has no 'time' dimension"):
        open_source(data, variable="mask")
    assert open_source(data, variable="mask", dim="y").dim == "y"
