"""Labels besides the times: runs such as chromosomes, and the coordinate reference system."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import find_runs, open_source

X = np.random.default_rng(6).normal(size=(30, 3))
RUNS = np.repeat([7, 2, 5], [8, 12, 10])
POSITIONS = np.concatenate([np.arange(size) ** 2 + 5 for size in (8, 12, 10)])
DAYS = pd.date_range("2020", periods=30)
DATASET = xr.Dataset({"a": (("pos", "x"), X), "arm": ("pos", RUNS)}, {"pos": POSITIONS})
FRAME = pd.DataFrame(X, columns=list("abc")).assign(arm=RUNS)


def saved(path):
    {
        ".nc": lambda: DATASET.to_netcdf(path),
        ".zarr": lambda: DATASET.to_zarr(path, consolidated=False),
        ".npz": lambda: np.savez(path, a=X, arm=RUNS),
        ".csv": lambda: FRAME.assign(date=DAYS)[::-1].to_csv(path, index=False),
    }[path.suffix]()
    return path


@pytest.mark.parametrize(
    "data",
    [DATASET, DATASET.set_coords("arm").a, FRAME, "a.nc", "a.zarr", "a.npz", "a.csv"],
    ids=range(7),
)
def test_a_label_gives_its_runs_and_is_not_data(tmp_path, data):
    source = open_source(saved(tmp_path / data) if isinstance(data, str) else data, by="arm")
    labels, starts = find_runs(source, "arm")
    assert_array_equal(labels, RUNS)
    assert (labels.dims, list(starts), source.warnings) == ((source.dim,), [0, 8, 20], ())
    assert_array_equal(np.asarray(source.values)[source.order].reshape(X.shape), X)


def test_times_that_start_again_in_each_run_do_not_mix_the_runs():
    frame = FRAME.assign(time=np.concatenate([np.arange(size) for size in (8, 12, 10)]))
    source = open_source(frame, by="arm")
    assert (source.order, source.warnings) == (None, ())
    assert list(find_runs(source, "arm")[1]) == [0, 8, 20]


def test_runs_follow_joined_files(tmp_path):
    dated = DATASET.assign_coords(pos=DAYS)
    dated.isel(pos=slice(15)).to_netcdf(tmp_path / "b.nc")
    dated.isel(pos=slice(15, 30)).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(find_runs(open_source(tmp_path / "*.nc", by="arm"), "arm")[0], RUNS)


@pytest.mark.parametrize(
    ("data", "by", "message"),
    [
        (DATASET.set_coords("arm"), "leg", "not a label along 'pos'; use one of 'arm'"),
        (X, "arm", "not a label"),
        (FRAME, "leg", "not a column"),
        (FRAME, "a", "changes 29 times in 30 .* stays the same"),
        (FRAME.assign(arm=[1, 2] * 15), "arm", "sort the rows"),
        (FRAME.assign(arm=["p"] * 29 + [None]), "arm", "missing .* position 29"),
    ],
    ids=range(6),
)
def test_a_label_without_runs_is_refused(data, by, message):
    with pytest.raises(InputError, match=message):
        find_runs(open_source(data, by=by), by)


@pytest.mark.parametrize("route", ["object", "derived", "nc", "nc3", "zarr", "opened"])
@pytest.mark.parametrize("as_coordinate", [False, True])
def test_the_reference_system_reaches_the_source(tmp_path, route, as_coordinate):
    crs = {"crs_wkt": 'PROJCS["UTM 33N"]', "false_easting": 500000.0}
    data = xr.Dataset({"a": (("time", "x"), X, {"grid_mapping": "utm"}), "utm": ((), 0, crs)})
    data, path = data.set_coords("utm") if as_coordinate else data, tmp_path / "a"
    if route == "zarr":
        data.to_zarr(path, consolidated=False)
    else:
        data.to_netcdf(path, format="NETCDF3_64BIT" if route == "nc3" else "NETCDF4")
    if route == "derived":
        data.a.attrs.clear()
    elif route == "opened":
        data = xr.open_dataset(path, decode_coords="all").a
    elif route != "object":
        data = path
    source = open_source(data)
    assert (source.coords["utm"].dims, source.coords["utm"].attrs) == ((), crs)
    assert source.values.shape == X.shape
