"""Results as files for other programs: CSV, Excel, Parquet, NetCDF and GeoTIFF."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import fsspec
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from results.made_up import make_each, make_each_values, make_result, make_values

from upra_dask import detect
from upra_dask.results import files, load, records
from upra_dask.results.export import to_csv
from upra_dask.results.store import read

NAMES = ["007", "1e5", "NA", '=é,"x"']
DAYS = pd.date_range("2021-03-01", periods=120)
CALENDAR = xr.date_range("2000", periods=120, calendar="360_day", use_cftime=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Column i moves from 10 to 11 + i on day 20 + i."""
    values = make_each_values(shape=(4,), changes={i: [(20 + i, 1.0 + i)] for i in range(4)})
    coords = {"column": xr.Variable("column", NAMES)}
    path = tmp_path_factory.mktemp("saved") / "r.zarr"
    make_each(values, times=DAYS, feature_dims=["column"], coords=coords).save(path)
    return path


def test_names_stay_text_in_every_table(upra, saved, monkeypatch):
    monkeypatch.setattr(records, "PIECE_ROWS", 3)
    for suffix in ("csv", "xlsx", "parquet", "nc"):
        assert upra("export", saved, f"new/t.{suffix}").output == f"new/t.{suffix}\n"
    assert len(list(Path("new").iterdir())) == 4

    header, *lines = Path("new/t.csv").read_text(encoding="utf-8").splitlines()
    assert header.startswith("column,change,change_point,lower,upper,time,")
    assert lines[0].startswith('"007",0,20,19,22,2021-03-21T00:00:00,')
    assert [row[0] for row in csv.reader(lines)] == [*NAMES[:3], f"'{NAMES[3]}"]
    assert pd.read_csv("new/t.csv").level_after.tolist() == [11, 12, 13, 14]

    _, *rows = openpyxl.load_workbook("new/t.xlsx").active.rows
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert [(row[5].value, row[10].value) for row in rows] == [
        (DAYS[20 + i], 1 + i) for i in range(4)
    ]

    table = load(saved).to_dataframe()
    pd.testing.assert_frame_equal(pd.read_parquet("new/t.parquet"), table, check_dtype=False)
    assert xr.load_dataset("new/t.nc").column.values.tolist() == NAMES


def test_long_numbers_are_text_in_a_workbook(upra):
    labels = np.array([7, 2**53 + 1, 2**63 - 1])
    values = make_each_values(shape=(3,), changes={i: [(20, 1.0)] for i in range(3)})
    make_each(values, feature_dims=["id"], coords={"id": xr.Variable("id", labels)}).save("r.zarr")
    upra("export", "r.zarr", "t.xlsx")
    _, *rows = openpyxl.load_workbook("t.xlsx").active.rows
    assert [int(row[0].value) for row in rows] == labels.tolist()


FULL_DISK = """
import gc, resource, sys, warnings
with warnings.catch_warnings(record=True):  # numcodecs warns when an old Zarr imports it.
    from upra_dask.cli import main
    import netCDF4, openpyxl, pyarrow.parquet, zarr, upra_dask.results.files
for limit in (4000, 100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    for suffix in sys.argv[2:]:
        try:
            main(["export", sys.argv[1], f"t.{suffix}"])
        except SystemExit:
            gc.collect()
"""


def test_a_full_disk_is_one_line_that_names_the_file(tmp_path):
    values = make_each_values(shape=(400,), changes={i: [(20, 1 / (i + 1))] for i in range(400)})
    make_each(values).save(tmp_path / "r.zarr")
    suffixes = ["csv", "xlsx", "parquet", "nc"]
    command = [sys.executable, "-B", "-c", FULL_DISK, "r.zarr", *suffixes]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    starts = [line.partition(": ")[2].partition(": ")[0] for line in said.splitlines()]
    assert starts == [f"cannot write {tmp_path}/t.{suffix}" for suffix in suffixes] * 2, said
    assert [path.name for path in tmp_path.iterdir()] == ["r.zarr"]


def test_single_precision_and_missing_numbers_in_csv():
    values = make_each_values()
    values["shift"] = (values["shift"] / 15).astype("float32")
    del values["level_before"]
    assert ",,,0.1," in to_csv(make_each(values)).splitlines()[1]


@pytest.mark.parametrize("points", [(), (40, 80)])
def test_other_calendars_and_empty_tables(upra, points):
    make_result(make_values(points=points), times=CALENDAR).save("r.zarr")
    readers = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for suffix, reader in readers.items():
        upra("export", "r.zarr", f"t.{suffix}")
        assert reader(f"t.{suffix}").time.tolist() == [CALENDAR[k].isoformat() for k in points]


def test_an_export_replaces_a_file_only_when_asked_and_complete(upra, saved, monkeypatch):
    Path("t.xlsx").write_text("mine")
    assert "--overwrite" in upra("export", saved, "t.xlsx", status=2).stderr
    assert ".csv, .xlsx or .parquet" in upra("export", saved, "t.txt", status=2).stderr
    assert "outside the result" in upra("export", saved, saved / "t.csv", status=2).stderr
    with monkeypatch.context() as patch:
        patch.setattr(files.tables, "_SHEET_ROWS", 4)
        assert (
            "more than a sheet" in upra("export", saved, "t.xlsx", "--overwrite", status=2).stderr
        )
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("t.xlsx", "mine")]
    upra("export", saved, "t.xlsx", "--overwrite")
    assert len(pd.read_excel("t.xlsx")) == 4


def test_an_export_to_a_url(upra, saved):
    upra("export", saved, "memory://exports/t.csv")
    assert fsspec.filesystem("memory").cat_file("exports/t.csv").startswith(b"column,")
    fsspec.filesystem("memory").rm("exports", recursive=True)


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_the_dataset_goes_to_netcdf_whatever_its_labels(tmp_path, engine):
    coords = {"x": xr.Variable("x", np.arange(5), {"_FillValue": 0, "note": None, "a/b": True})}
    times = DAYS.tz_localize("Asia/Tokyo")
    result = make_result(time_dim="Date/Time (UTC)", times=times, coords=coords)
    result.dataset.to_netcdf(tmp_path / "r.nc", engine=engine)
    back = xr.load_dataset(tmp_path / "r.nc")
    np.testing.assert_array_equal(back["shift"], result.shift)
    assert back.x.values.tolist() == [0, 1, 2, 3, 4]
    assert back.coords["Date_Time_(UTC)"][0] == np.datetime64("2021-02-28T15:00")
    assert back.attrs["alpha"] == 0.05
    for name in ("season", "simultaneous", "unscanned", "warnings", "renamed"):
        assert json.loads(back.attrs[name]) == result.dataset.attrs[name]
    assert result.dataset.attrs["season"] is None
    result.dataset[["shift"]].isel(change=0).to_netcdf(tmp_path / "part.nc", engine=engine)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("times", "label"), [(DAYS, np.datetime64(DAYS[70])), (CALENDAR, "2000-03-11 00:00:00")]
)
def test_lazy_maps_of_times_go_to_netcdf(tmp_path, times, label):
    make_each(make_each_values(chunks=3), times=times).dataset.to_netcdf(tmp_path / "r.nc")
    assert xr.load_dataset(tmp_path / "r.nc").largest_change_time.values[0, 1] == label
    with netCDF4.Dataset(tmp_path / "r.nc") as file:
        assert not file["largest_change_time"][0, 0]  # Masked, or no text.


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:rioxarray")
def test_a_coordinate_reference_system_reaches_a_geotiff(upra):
    values = np.random.default_rng(0).normal(size=(80, 4, 5))
    values[40:, 1, 2] += 20
    coords = {"y": 4.5e6 - 30.0 * np.arange(4), "x": 5e5 + 30.0 * np.arange(5)}
    data = xr.DataArray(values, coords, ("time", "y", "x")).rio.write_crs(32633, "utm")
    result = detect(data)
    result.save("r.zarr")
    upra("export", "r.zarr", "r.nc")
    for dataset in (result.dataset, load("r.zarr").dataset, xr.load_dataset("r.nc")):
        dataset["shift"].isel(change=0).rio.to_raster("shift.tif")
        with rioxarray.open_rasterio("shift.tif") as raster:
            assert raster.rio.crs.to_epsg() == 32633
            assert raster.sel(x=500_060, y=4_499_970).item() == pytest.approx(20, abs=1)


def test_large_maps_are_compressed(upra, monkeypatch):
    monkeypatch.setattr(read, "SMALL_BYTES", 50_000)
    each = make_each(make_each_values(shape=(70, 80)), times=DAYS)
    each.save("r.zarr")
    upra("export", "r.zarr", "r.nc")
    assert each.dataset.equals(xr.load_dataset("r.nc"))
    assert Path("r.nc").stat().st_size < each.dataset.nbytes / 4
