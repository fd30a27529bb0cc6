"""The names that xarray and Zarr do not promise to keep still do what is relied on."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import xarray as xr

from upra_dask.inputs import close_files, internals, open_source


@pytest.fixture
def paths(tmp_path):
    paths = [str(tmp_path / name) for name in ("a.nc", "b.nc")]
    for path in paths:
        xr.Dataset({"a": ("time", np.arange(5.0))}).to_netcdf(path)
    return paths


def test_a_variable_says_whether_it_is_loaded_and_how_it_was_cut(paths):
    with xr.open_dataset(paths[0]) as dataset:
        variable = dataset.a.variable[[1, 3]]
        assert not internals.is_loaded(variable)
        assert [[1, 3]] in internals.lazy_indexers(variable)
        assert internals.is_loaded(variable.load())


def test_the_files_behind_a_derived_variable_are_found(paths):
    with xr.open_mfdataset(paths, combine="nested", concat_dim="time") as dataset:
        assert sorted(open_source(dataset.a - 1).open_files) == paths
    with xr.open_dataset(paths[1]) as dataset:
        assert open_source(dataset).open_files == (paths[1],)


def test_the_zarr_array_behind_a_variable_is_found(tmp_path):
    xr.Dataset({"a": ("time", np.arange(5.0))}).to_zarr(tmp_path, consolidated=False)
    variable = xr.open_zarr(tmp_path, consolidated=False).a.variable
    assert [array.path for array in internals.arrays_behind(variable[1:] - 1)] == ["a"]
    assert internals.unchunked(variable - 1) is None
    plain = internals.unchunked(variable)
    assert plain.chunks is None and not internals.is_loaded(plain) and plain.equals(variable)


def test_the_lock_is_the_one_that_xarray_reads_under(paths):
    store = xr.backends.NetCDF4DataStore.open(paths[0])
    with internals.NETCDF_LOCK, ThreadPoolExecutor(1) as other_thread:
        assert not other_thread.submit(store.lock.acquire, blocking=False).result()
    store.close()


def test_only_the_files_named_are_closed_and_they_open_again(paths):
    with xr.open_dataset(paths[0]) as first, xr.open_dataset(paths[1]):
        close_files(paths[:1])
        assert {file.path for file in psutil.Process().open_files()} & set(paths) == {paths[1]}
        assert first.a.sum() == 10


def test_a_coroutine_runs_in_zarrs_loop():
    async def answer():
        return 42

    assert internals.run_in_zarr_loop(answer()) == 42
