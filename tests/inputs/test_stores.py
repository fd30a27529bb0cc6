"""Zarr stores and NetCDF files, on disk and behind URLs."""

import pickle
import shutil
import tracemalloc

import dask
import fsspec
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import fingerprint, open_source

X = np.random.default_rng(2).integers(0, 4, (12, 6)).astype(float)
DAYS = pd.date_range("2020-01-01", periods=12)
DATASET = xr.Dataset({"a": (("time", "x"), X)}, {"time": DAYS, "x": list("uvwxyz")})
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])
pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")


def computed(source):
    return pickle.loads(pickle.dumps(source.values)).compute()


@both_formats
def test_a_group_keeps_its_chunks_and_labels(tmp_path, zarr_format):
    DATASET.transpose().chunk(time=5, x=4).to_zarr(
        tmp_path, zarr_format=zarr_format, consolidated=False
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        source = open_source(tmp_path)
    assert source.values.chunks == ((5, 5, 2), (4, 2))
    assert_array_equal(computed(source), X)
    assert list(source.times.to_index()) == list(DAYS)
    assert list(source.coords["x"].values) == list("uvwxyz")
    assert (source.locations, source.warnings) == ((str(tmp_path),), ())


@both_formats
def test_zeros_stay_zeros(tmp_path, zarr_format):
    names = {"dimension_names": ["time", "x"]} if zarr_format == 3 else {}
    group = zarr.open_group(tmp_path, zarr_format=zarr_format)
    array = group.create_array("a", data=X.astype("i2"), fill_value=0, **names)
    array.attrs["_ARRAY_DIMENSIONS"] = ["time", "x"]
    for path in (tmp_path, tmp_path / "a"):
        assert open_source(path).values.dtype == "i2"
        assert_array_equal(computed(open_source(path)), X)
    opened = open_source(xr.open_zarr(tmp_path, consolidated=False))
    assert any("every 0 as missing" in text for text in opened.warnings) == (zarr_format == 2)


@both_formats
@pytest.mark.parametrize("fill", [-9999, 0])
def test_absent_chunks_are_missing_or_named(tmp_path, zarr_format, fill):
    array = zarr.create_array(
        tmp_path, shape=X.shape, chunks=(6, 6), dtype="i2", fill_value=fill, zarr_format=zarr_format
    )
    array[:6] = X[:6]
    source = open_source(tmp_path)
    assert_array_equal(computed(source), np.vstack([X[:6], np.full((6, 6), fill and np.nan)]))
    assert any("1 of 2 chunks" in text for text in source.warnings) == (fill == 0)


@pytest.mark.parametrize("kind", ["zarr 2", "zarr 3", "bare", "netcdf"])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_packed_values(tmp_path, kind, dtype):
    packing = {"scale_factor": 0.5, "add_offset": 270.0, "_FillValue": -99}
    expected = np.where(X == 3, np.nan, 270 + X / 2)
    dataset, path = DATASET.copy(data={"a": expected}), tmp_path / "packed"
    encoding = {"a": packing | {"dtype": dtype}}
    if kind == "bare":
        zarr.create_array(path, data=np.where(X == 3, -99, X).astype(dtype), attributes=packing)
    elif kind == "netcdf":
        dataset.to_netcdf(path, encoding=encoding)
    else:
        dataset.to_zarr(path, encoding=encoding, zarr_format=int(kind[-1]), consolidated=False)
    assert_array_equal(computed(open_source(path)), expected)


def test_sharded_and_zipped(tmp_path):
    zarr.create_array(tmp_path / "a", data=X, chunks=(4, 2), shards=(12, 4))
    for path in (tmp_path / "a", shutil.make_archive(tmp_path / "a", "zip", tmp_path / "a")):
        source = open_source(path)
        assert (source.values.chunksize, source.warnings) == ((12, 4), ())
        assert_array_equal(computed(source), X)


def test_a_group_without_dimension_names(tmp_path):
    group = zarr.open_group(tmp_path)
    group["signal"], group["time"] = X.T, np.arange(12) / 2
    source = open_source(tmp_path)
    assert_array_equal(computed(source), X)
    assert_array_equal(source.times, np.arange(12) / 2)


def test_a_billion_coordinates_open_without_their_labels(tmp_path):
    group = zarr.open_group(tmp_path)
    like = {"dtype": "f4", "fill_value": np.nan}
    group.create_array(
        "a", shape=(600, 10**9), chunks=(600, 10**5), dimension_names=["time", "x"], **like
    )
    group.create_array("x", shape=(10**9,), chunks=(10**6,), dimension_names=["x"], **like)
    tracemalloc.start()
    source = open_source(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert source.values.numblocks == (1, 10**4)
    assert source.coords["x"].chunks is not None


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_files_join_in_time_order_whatever_their_names(tmp_path, suffix):
    for name, rows in {"c": slice(0, 5), "a": slice(5, 6), "b": slice(6, 12)}.items():
        part, path = DATASET.isel(time=rows), tmp_path / f"{name}.{suffix}"
        part.to_netcdf(path) if suffix == "nc" else part.to_zarr(path, consolidated=False)
    for data in (tmp_path / f"*.{suffix}", sorted(tmp_path.iterdir())):
        source = open_source(data)
        assert_array_equal(computed(source), X)
        assert list(source.times.to_index()) == list(DAYS)
        assert (source.order, len(source.locations)) == (None, 3)


def test_files_of_one_moment_each(tmp_path):
    for step in range(3):
        DATASET.isel(time=step).to_netcdf(tmp_path / f"{9 - step}.nc")
    assert_array_equal(computed(open_source(tmp_path / "*.nc")), X[:3])


def test_files_on_other_grids_are_refused(tmp_path):
    DATASET.isel(time=slice(6)).to_netcdf(tmp_path / "a.nc")
    DATASET.isel(time=slice(6, 12), x=slice(None, None, -1)).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="'x' labels differ"):
        open_source(tmp_path / "*.nc")


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_netcdf_cells_never_written_are_missing(tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 12), file.createDimension("x", 6)
        file.createVariable("a", dtype, ("time", "x"))[:9] = X[:9]
    for data in (tmp_path / "a.nc", xr.open_dataset(tmp_path / "a.nc")):
        assert_array_equal(computed(open_source(data)), np.vstack([X[:9], X[9:] * np.nan]))
        assert open_source(data).locations == (str(tmp_path / "a.nc"),)


def test_tiny_netcdf_chunks_are_grouped_whole(tmp_path):
    wide = xr.Dataset({"a": (("time", "x"), np.zeros((50, 60_000), "f4"))})
    wide.to_netcdf(tmp_path / "a.nc", encoding={"a": {"chunksizes": (1, 3000), "zlib": True}})
    assert open_source(tmp_path / "a.nc").values.chunks == ((50,), (24_000, 24_000, 12_000))


def test_a_netcdf_group_and_calendar(tmp_path):
    times = xr.date_range("2000", periods=12, freq="MS", calendar="360_day", use_cftime=True)
    DATASET.assign_coords(time=times).to_netcdf(tmp_path / "a.nc", group="model")
    with pytest.raises(InputError, match="group/name"):
        open_source(tmp_path / "a.nc")
    assert list(open_source(tmp_path / "a.nc", variable="model/a").times.to_index()) == list(times)


def test_real_sea_surface_temperatures():
    path = pytest.importorskip("iris_sample_data").path + "/ostia_monthly.nc"
    source = open_source(path)
    with xr.open_dataset(path) as expected:
        assert_allclose(computed(source), expected.surface_temperature)
    assert (source.n, source.units, source.warnings) == (54, "K", ())


@pytest.mark.parametrize("suffix", ["zarr", "nc", "nc3", "npy", "csv", "parquet"])
def test_every_format_from_s3(tmp_path, s3_bucket, s3_endpoint, suffix):
    path, frame = tmp_path / f"a.{suffix}", DATASET.a.to_pandas()
    {
        "zarr": lambda: DATASET.to_zarr(path, consolidated=False),
        "nc": lambda: DATASET.to_netcdf(path),
        "nc3": lambda: DATASET.to_netcdf(path, format="NETCDF3_64BIT"),
        "npy": lambda: np.save(path, X),
        "csv": lambda: frame.to_csv(path),
        "parquet": lambda: frame.to_parquet(path),
    }[suffix]()
    options = {"endpoint_url": s3_endpoint}
    fsspec.filesystem("s3", **options).put(str(path), f"{s3_bucket}/{path.name}", recursive=True)
    source = open_source(f"{s3_bucket}/*.{suffix}", storage_options=options)
    before = fingerprint(source, options)
    assert_array_equal(pickle.loads(pickle.dumps(source.values)), X)
    assert fingerprint(source, options) == before is not None


def test_credentials_reach_no_name_or_message():
    memory = fsspec.filesystem("memory")
    memory.pipe(
        {"/me:hunter2@host/a.csv": b"a,b\n1,5\n4,2\n", "/me:hunter2@host/b.nc": b"CDF\x01?"}
    )
    assert open_source("memory://me:hunter2@host/a.csv").name == "memory://host/a.csv"
    for name in ("b.nc", "absent.zarr"):
        with pytest.raises(InputError) as error:
            open_source(f"memory://me:hunter2@host/{name}")
        assert "hunter2" not in str(error.value)
    memory.rm("/me:hunter2@host", recursive=True)
