"""Files that are cut short, changed, forbidden or out of reach."""

import functools
import gc
import gzip
import http.server
import json
import os
import socket
import subprocess
import sys
import threading
import weakref

import dask
import fsspec
import netCDF4
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import open_source

X = np.random.default_rng(8).integers(1, 99, (6, 3))
DATASET = xr.Dataset({"a": (("time", "x"), X * 1.0)}, {"time": range(6)})
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def classic(path, form, unlimited, dtypes, values=X):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "odd"
        file.createDimension("time", None if unlimited else len(values))
        file.createDimension("x", values.shape[1])
        for name, dtype in zip("abc", dtypes, strict=False):
            file.createVariable(name, dtype, ("time", "x"))[:] = values
    return path


def refused_or_right(path, content, expected):
    path.write_bytes(content)
    try:
        source = open_source(path)
    except InputError:
        return False
    assert_array_equal(np.asarray(source.values).squeeze(), expected)
    return True


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    form=st.sampled_from(CLASSIC),
    unlimited=st.booleans(),
    dtypes=st.lists(st.sampled_from(["i1", "i2", "i4", "f4", "f8"]), min_size=1, max_size=3),
    shape=st.tuples(st.integers(2, 9), st.sampled_from([2, 3, 5, 1500])),
    share=st.floats(0, 1),
)
def test_a_classic_file_is_read_whole_or_refused(
    tmp_path_factory, form, unlimited, dtypes, shape, share
):
    values = np.random.default_rng(shape).integers(1, 99, shape)
    path = classic(tmp_path_factory.mktemp("cut") / "a.nc", form, unlimited, dtypes, values)
    whole, expected = path.read_bytes(), np.stack([values] * len(dtypes), axis=1).squeeze()
    assert refused_or_right(path, whole, expected)
    for size in (int(share * len(whole)), *range(len(whole) - 5, len(whole))):
        refused_or_right(path, whole[:size], expected)


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("unlimited", [False, True])
def test_a_classic_file_cut_at_every_byte(tmp_path, form, unlimited):
    whole = classic(path := tmp_path / "a.nc", form, unlimited, ["i2", "f4"]).read_bytes()
    for size in range(len(whole)):
        assert not refused_or_right(path, whole[:size], None)
    with pytest.raises(InputError, match="shorter than its header says"):
        open_source(path)
    with xr.open_dataset(path) as opened, pytest.raises(InputError, match="shorter than"):
        open_source(opened)


@pytest.mark.parametrize("suffix", ["nc", "npy", "npz", "parquet", "csv.gz", "xlsx"])
def test_other_formats_cut_anywhere(tmp_path, suffix):
    path, frame = tmp_path / f"a.{suffix}", pd.DataFrame(X, columns=list("abc"))
    {
        "nc": lambda: DATASET.to_netcdf(path),
        "npy": lambda: np.save(path, X),
        "npz": lambda: np.savez(path, a=X),
        "parquet": lambda: frame.to_parquet(path),
        "csv.gz": lambda: frame.to_csv(path, index=False),
        "xlsx": lambda: frame.to_excel(path, index=False),
    }[suffix]()
    whole = path.read_bytes()
    assert refused_or_right(path, whole, X)
    for size in (*np.random.default_rng(0).integers(0, len(whole), 40), len(whole) - 1):
        refused_or_right(tmp_path / f"{size}.{suffix}", whole[:size], X)


def test_text_cut_in_its_last_row_is_named(tmp_path):
    values = np.random.default_rng(1).uniform(10, 99, (30, 3)).round(2)
    text = pd.DataFrame(values, columns=list("abc")).to_csv(index=False, float_format="%.2f")
    for size in range(len(text) - 17, len(text)):
        (tmp_path / "a.csv").write_text(text[:size])
        warnings = " ".join(open_source(tmp_path / "a.csv").warnings)
        assert ("check that the file is whole" in warnings) == (size < len(text) - 1)


def test_a_classic_file_reads_as_the_library_reads_it(tmp_path):
    dataset = DATASET.assign_coords(time=pd.date_range("2020", periods=6), x=["p", "qq", "é"])
    dataset.a.attrs["units"] = "°C"
    dataset.to_netcdf(tmp_path / "a.nc", format="NETCDF3_64BIT", unlimited_dims=["time"])
    source = open_source(tmp_path / "a.nc")
    assert_array_equal(source.values[1::2, ::-1], X[1::2, ::-1])
    assert_array_equal(source.times, dataset.time)
    assert (list(source.coords["x"].values), source.units) == (["p", "qq", "é"], "°C")


def test_no_netcdf_file_stays_open(tmp_path):
    DATASET.to_netcdf(tmp_path / "a.nc")
    classic(tmp_path / "b.nc", CLASSIC[0], True, ["f4"])
    sources = [open_source(path) for path in tmp_path.iterdir()]
    assert_array_equal([source.values.compute() for source in sources], [X, X])
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_a_file_that_the_user_holds_open_does_not_crash_the_process(tmp_path):
    DATASET.assign_coords(x=np.array(["p", "q", "r"], object)).to_netcdf(tmp_path / "a.nc")
    script = (
        "import xarray, upra_dask.inputs\n"
        "held = xarray.open_dataset('a.nc')\n"
        "for _ in range(3): print(upra_dask.inputs.open_source('a.nc').values.sum().compute())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == [X.sum()] * 3


@pytest.mark.parametrize("absent", [[], ["h5py"]])
def test_a_variable_that_stops_short_of_its_unlimited_time(tmp_path, monkeypatch, absent):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        file.createVariable("time", "i4", "time")[:] = range(6)
        file.createVariable("a", ">f4", ("time", "x"), zlib=True, endian="big")[:4] = X[:4]
    for name in absent:
        monkeypatch.setitem(sys.modules, name, None)
    values = open_source(tmp_path / "a.nc").values
    assert_array_equal(values, np.vstack([X[:4], X[4:] * np.nan]))


def test_remote_reads_back_to_back_still_let_old_garbage_go(tmp_path):
    DATASET.to_netcdf(tmp_path / "a.nc")
    fsspec.filesystem("memory").put(str(tmp_path / "a.nc"), url := f"memory:/{tmp_path}/a.nc")
    values = open_source(url).values
    cycle = threading.Event()
    cycle.itself, watcher = cycle, weakref.ref(cycle)
    gc.disable()  # As it is in effect while some thread is always reading.
    try:
        values.compute()
        del cycle
        for _ in range(150):
            if watcher() is not None:
                values.compute()
    finally:
        gc.enable()
    assert watcher() is None


def test_s3_is_seen_as_it_is_now(tmp_path, s3_bucket):
    def put(name, dataset):
        dataset.to_netcdf(tmp_path / name)
        # Another program's write, of which this process's file systems know nothing.
        fsspec.filesystem("s3", skip_instance_cache=True).put(
            str(tmp_path / name), f"{s3_bucket}/{name}"
        )

    put("a.nc", DATASET.isel(time=slice(2)))
    assert_array_equal(open_source(f"{s3_bucket}/*.nc").values, X[:2])
    put("a.nc", DATASET.isel(time=slice(4)))
    put("b.nc", DATASET.isel(time=slice(4, 6)))
    for prefix in ("", "simplecache::"):
        assert_array_equal(open_source(f"{prefix}{s3_bucket}/*.nc").values, X)


def test_cdf5_and_a_cached_store_on_s3(tmp_path, s3_bucket, s3_endpoint):
    classic(tmp_path / "a.nc", CLASSIC[2], True, ["f4"])
    DATASET.to_zarr(tmp_path / "a.zarr", consolidated=False)
    fsspec.filesystem("s3").put(f"{tmp_path}/", s3_bucket, recursive=True)
    options = {"s3": {"endpoint_url": s3_endpoint}, "simplecache": {"cache_storage": "unused"}}
    for name in ("a.nc", "a.zarr"):
        source = open_source(f"simplecache::{s3_bucket}/{name}", storage_options=options)
        assert_array_equal(source.values, X)


@pytest.fixture
def web(tmp_path):
    """The URL of tmp_path on loopback, and a list of statuses to answer with before serving it."""
    statuses = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            return self.send_error(statuses.pop()) if statuses else super().send_head()

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}", statuses
        server.shutdown()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "*.nc"])
@pytest.mark.parametrize(
    ("status", "message"),
    [
        (403, "HTTP 403 Forbidden; .*credentials"),
        (503, "HTTP 503 .* try later"),
        (404, "no .*file"),
    ],
)
def test_a_servers_refusal_is_named(web, name, status, message):
    url, statuses = web
    statuses += [status] * 999
    with (
        dask.config.set({"upra.retry-for": "10ms"}),
        pytest.raises(InputError, match=message) as error,
    ):
        open_source(f"{url}/{name}")
    assert f"{url}/{name}" in str(error.value)


def test_a_server_that_is_down_is_not_an_absent_file():
    with socket.socket() as unused, dask.config.set({"upra.retry-for": "10ms"}):
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"Cannot connect.*check the address"):
            open_source(f"http://127.0.0.1:{unused.getsockname()[1]}/a.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["a.nc", "b.nc", "a.zarr", "a.csv.gz"])
def test_a_passing_fault_is_waited_out(tmp_path, web, name):
    DATASET.to_netcdf(tmp_path / "a.nc"), DATASET.to_zarr(tmp_path / "a.zarr")
    classic(tmp_path / "b.nc", CLASSIC[0], True, ["f4"])
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(DATASET.a.to_pandas().to_csv().encode()))
    url, statuses = web
    statuses += [503] * 4
    assert_array_equal(open_source(f"{url}/{name}").values, X)


def test_a_kerchunk_reference(tmp_path):
    DATASET.to_zarr(store := tmp_path / "a.zarr", zarr_format=2, consolidated=False)
    refs = {
        str(file.relative_to(store)): file.read_text() if file.name[0] == "." else [str(file)]
        for file in store.rglob("*")
        if file.is_file()
    }
    (path := tmp_path / "a.json").write_text(json.dumps({"version": 1, "refs": refs}))
    with pytest.raises(InputError, match=f"kerchunk reference.*reference://::{path}"):
        open_source(path)
    assert_array_equal(open_source(f"reference://::{path}").values, X)
    assert_array_equal(open_source("reference://", storage_options={"fo": str(path)}).values, X)


def test_corrupt_labels_are_named(tmp_path):
    DATASET.to_zarr(tmp_path, consolidated=False)
    (tmp_path / "time/c/0").write_bytes(b"rubbish")
    with pytest.raises(InputError, match=f"cannot read {tmp_path}: .* labels 'time'"):
        open_source(tmp_path)


def test_query_planning_is_refused_by_name(tmp_path):
    DATASET.to_netcdf(tmp_path / "a.nc"), np.save(tmp_path / "a.npy", X)
    DATASET.to_zarr(tmp_path / "a.zarr", consolidated=False)
    script = (
        "import glob, upra_dask.inputs\n"
        "for path in glob.glob('a.*'):\n"
        "    try: upra_dask.inputs.open_source(path)\n"
        "    except ValueError as error: print(error)"
    )
    env = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=env, text=True
    )
    assert printed.count("array.query-planning is on") == 3, printed
