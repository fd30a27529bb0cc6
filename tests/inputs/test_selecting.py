"""Picking labels with select, and variables with wildcards and exclude."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import fingerprint, open_source

X = np.random.default_rng(10).normal(size=(36, 5, 4))
MONTHS = pd.date_range("2010-01-15", periods=36, freq=pd.DateOffset(months=1))
LABELS = {
    "time": MONTHS,
    "lat": np.float32([60.1, 50.1, 40.1, 30.1, 20.1]),
    "site": ["north", "south", "sea", "a,b"],
    "height": ("site", [5, 80, 0, 7]),
}
FIELD = xr.DataArray(X, LABELS, ("time", "lat", "site"), "a")


def selected(data, select, **options):
    return open_source(data, read_options={"select": select}, **options)


@pytest.mark.parametrize(
    ("select", "positions"),
    [
        ("lat=30.1..50.1", {"lat": [1, 2, 3]}),
        ("lat=55:35", {"lat": [1, 2]}),
        ("lat=..25,60.1", {"lat": [0, 4]}),
        ("time=2011", {"time": range(12, 24)}),
        ("time=2011-11..", {"time": range(22, 36)}),
        ("time=2010-03:2011", {"time": range(2, 24)}),
        ("site=s*", {"site": [1, 2]}),
        (["site=a,b", "site=north"], {"site": [0, 3]}),
        (["height=..6", "site=s*", "time=..2010"], {"site": [2], "time": range(12)}),
        ({"lat": slice(None, 35), "site": ["sea", "north"]}, {"lat": [3, 4], "site": [0, 2]}),
        ({"time": slice(MONTHS[3], 2010)}, {"time": range(3, 12)}),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_labels_are_selected(select, positions, lazy):
    backwards = FIELD.isel(time=slice(None, None, -1))
    source = selected(backwards.chunk(time=7, lat=2) if lazy else backwards, select)
    expected = FIELD.isel({dim: list(each) for dim, each in positions.items()})
    assert_array_equal(np.asarray(source.values)[source.order], expected)
    for name, labels in (source.coords | {"time": source.times}).items():
        assert_array_equal(labels, expected[name])


@pytest.mark.parametrize(
    "times",
    [
        xr.date_range("2010", periods=36, freq="MS", calendar="360_day", use_cftime=True),
        pd.date_range("2010", periods=36, freq="MS", tz="Asia/Tokyo"),
        MONTHS.strftime("%d %b %Y"),
    ],
    ids=range(3),
)
def test_any_kind_of_date(times):
    assert_array_equal(selected(FIELD.assign_coords(time=times), "time=2011").values, X[12:24])


def test_positions_where_there_are_no_labels():
    source = selected(X, ["time=10..29", "dim_2=1,3"])
    assert_array_equal(source.values, X[10:30, :, 1::2])
    assert (source.times.values[0], list(source.coords["dim_2"].values)) == (10, [1, 3])


def test_a_selection_is_part_of_the_fingerprint(tmp_path):
    FIELD.to_netcdf(path := tmp_path / "a.nc")
    assert fingerprint(selected(path, "lat=60.1")) != fingerprint(selected(path, "lat=50.1"))


def test_a_tables_rows(tmp_path):
    frame = pd.DataFrame(X[:, 0], columns=list("abcd"))
    genome = frame.assign(chrom=np.repeat(["1", "7", "X"], 12), pos=np.tile(np.arange(12) ** 2, 3))
    source = selected(genome, ["chrom=7", "pos=4..100"])
    assert_array_equal(source.values, X[14:23, 0])
    assert_array_equal(source.times, np.arange(2, 11) ** 2)
    frame.assign(date=MONTHS, line=[1, 2] * 18).to_csv(tmp_path / "a.csv", index=False)
    source = selected(tmp_path / "a.csv", ["line=2", "time=2012"])
    assert_array_equal(source.values, X[25::2, 0])


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ("lat", "NAME=LOW..HIGH"),
        ("depth=1", "not a label; use one of 'time', 'lat', 'site'"),
        ("lat=70..80", "matches nothing; its labels are 20.1 to 60.1"),
        ("site=north,suoth", "site=suoth, which matches nothing"),
        ("height=80..5", "matches nothing"),
        ("time=01/02/2011..", "matches nothing; its labels are 2010-01-15 to"),
        (["site=north", "height=80"], "meets all"),
        ({"lat": slice(0, 90, 2)}, "no step"),
    ],
)
def test_a_slip_is_named(select, message):
    with pytest.raises(InputError, match=message):
        selected(FIELD, select)


NAMES = ["temp_a", "temp_b", "temp_qc", "flow [l/s]"]


@pytest.mark.parametrize("kind", ["dataset", "npz", "table", "across"])
@pytest.mark.parametrize(
    ("variable", "exclude", "kept"),
    [
        ("temp_*", None, [0, 1, 2]),
        ("*", "*_qc", [0, 1, 3]),
        (None, ["temp_a", "flow [l/s]"], [1, 2]),
        (["flow [l/s]", "*b"], None, [1, 3]),
    ],
)
def test_wildcards_and_exclude(tmp_path, kind, variable, exclude, kept):
    frame = pd.DataFrame(X[:, 0], MONTHS.rename("time"), NAMES)
    np.savez(tmp_path / "a.npz", time=MONTHS, **frame.to_dict("series"))
    data = {"dataset": frame.to_xarray(), "table": frame.reset_index(), "across": frame.T}
    data = data.get(kind, tmp_path / "a.npz")
    source = open_source(data, variable=variable, read_options={"exclude": exclude})
    assert_array_equal(source.values, X[:, 0, kept])
    with pytest.raises(InputError, match=r"exclude='p\*' is not .* 'temp_a'"):
        open_source(data, read_options={"exclude": "p*"})
