"""A GeoTIFF of the changes has each pixel's own, at its place on the ground."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from inputs.test_geotiff import PLACE, write
from rasterio.transform import Affine
from results.made_up import make_each, make_each_values, make_result, make_values

import upra_dask
from upra_dask.results.files import export_file

pytestmark = pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::upra_dask.UpraWarning"
)
DEGREES = {"lat": xr.Variable("lat", 50.0 + np.arange(4)), "lon": xr.Variable("lon", np.arange(5))}


def exported(result, folder):
    export_file(result, LocalFileSystem(), str(folder / "maps.tif"))
    return rasterio.open(folder / "maps.tif")


def at(tiff, x, y):
    return dict(zip(tiff.descriptions, next(tiff.sample([(x, y)])), strict=True))


def write_scenes(folder, place=PLACE):
    images = np.random.default_rng(0).normal(0, 0.1, (60, 6, 8)).astype("f4")
    images[42:, 2, 5] -= 3
    images[:, 0, 0] = np.nan
    for day, image in zip(pd.date_range("2020", periods=60, freq="MS"), images, strict=True):
        write(folder / f"{day:%Y%m%d}.tif", image, transform=place)
    return folder


@pytest.mark.parametrize(
    ("place", "select"),
    [(PLACE, ()), (PLACE, "x=500070.."), (Affine(24, 18, 500_000, 18, -24, 4_100_000), ())],
    ids=["whole", "a part", "rotated"],
)
def test_a_folder_of_scenes_becomes_a_raster_of_dates(tmp_path, place, select):
    scenes = write_scenes(tmp_path / "scenes", place)
    result = upra_dask.detect_each(scenes, read_options={"select": select or None})
    with exported(result, tmp_path) as tiff:
        assert tiff.crs == "EPSG:32633"
        pixel = at(tiff, *rasterio.transform.xy(place, 2, 5))
        assert list(pixel) == ["date", "shift", "p_value", "count", "yyyymmdd"]
        assert (pixel["yyyymmdd"], pixel["count"]) == (20230701, 1)
        assert pixel["date"] == pytest.approx(2023 + 181 / 365)
        assert pixel["shift"] == pytest.approx(-3, abs=0.1)
        assert pixel["p_value"] < 1e-6
        quiet = at(tiff, *rasterio.transform.xy(place, 4, 3))
        assert (quiet["count"], np.isnan(quiet["date"])) == (0, True)
        assert np.isnan(tiff.read(4)).sum() == (not select)


def test_a_monitors_alerts(tmp_path):
    alerts = upra_dask.monitor(write_scenes(tmp_path / "s"), state=tmp_path / "state", baseline=40)
    with exported(alerts, tmp_path) as tiff:
        assert at(tiff, *rasterio.transform.xy(PLACE, 2, 5))["yyyymmdd"] == 20230701


@pytest.mark.parametrize("chunks", [None, (1, 3, 2)])
def test_a_grid_that_runs_northwards_with_longitude_first(tmp_path, chunks):
    values = make_each_values(shape=(5, 4), chunks=chunks)
    each = make_each(
        values, feature_dims=("lon", "lat"), coords=DEGREES, times=1900 + np.arange(120)
    )
    with exported(each, tmp_path) as tiff:
        assert (tiff.crs, tuple(tiff.bounds)) == ("EPSG:4326", (-0.5, 49.5, 4.5, 53.5))
        assert at(tiff, 0, 51) == {"date": 1970, "shift": -4, "p_value": 1e-6, "count": 2}
        assert at(tiff, 1, 53)["shift"] == 2


@pytest.mark.parametrize(("points", "date", "shift"), [((40, 80), 80, 4), ((), np.nan, np.nan)])
def test_shared_changes_in_several_bands(tmp_path, points, date, shift):
    coords = DEGREES | {"band": xr.Variable("band", ["red", "nir"])}
    values = make_values(shape=(2, 4, 5), points=points)
    result = make_result(values, feature_dims=("band", "lat", "lon"), coords=coords)
    with exported(result, tmp_path) as tiff:
        pixel = at(tiff, 1, 50)
    found = [pixel[name] for name in ("date red", "shift red", "count nir")]
    np.testing.assert_array_equal(found, [date, shift, 0])


@pytest.mark.parametrize(
    ("shape", "coords", "message"),
    [
        ((20,), {}, "two dimensions"),
        ((4, 5), {"y": xr.Variable("y", [0, 1, 2, 4]), "x": xr.Variable("x", range(5))}, "evenly"),
        ((4, 5), {"lat": xr.Variable(("y", "x"), np.ones((4, 5)))}, "curvilinear"),
    ],
)
def test_what_a_geotiff_cannot_place_is_refused(tmp_path, shape, coords, message):
    with pytest.raises(upra_dask.InputError, match=message):
        exported(make_each(make_each_values(shape=shape), coords=coords), tmp_path)


def test_joint_dates_give_one_date_and_a_shift_for_each_band(tmp_path):
    truth = np.zeros((60, 3, 4, 5))
    truth[20:, :, 1, 2] += [1, 100, 0]
    truth[40:, :, 1, 2] += [-6, 50, 0]
    values = truth + np.random.default_rng(0).normal(size=truth.shape) * [[[0.1]], [[10]], [[1]]]
    values[:, 2, 1, 2] = values[:, :, 0, 0] = np.nan
    coords = DEGREES | {"band": ["red", "nir", "swir"]}
    data = xr.DataArray(values, coords, ("time", "band", "lat", "lon"))
    result = upra_dask.detect_each(data, joint="band")
    for each in (result, upra_dask.EachResult(result.dataset.chunk(band=2, lat=3, change=4))):
        with exported(each, tmp_path) as tiff:
            pixel, quiet, skipped = (at(tiff, *place) for place in ((2, 51), (4, 53), (0, 50)))
        assert list(pixel) == ["date", "shift red", "shift nir", "shift swir", "p_value", "count"]
        assert (pixel["date"], pixel["count"], quiet["count"]) == (40, 2, 0)
        shifts = [pixel[f"shift {band}"] for band in coords["band"]]
        np.testing.assert_allclose(shifts, [-6, 50, np.nan], rtol=0.2)
        assert np.isnan([quiet["date"], *skipped.values()]).all()
    own = result.segments().query("lat == 51 and lon == 2")
    assert (own.band.tolist(), own.stop.tolist()) == (["red"] * 3 + ["nir"] * 3, [20, 40, 60] * 2)
    assert (abs(result.fitted() - truth).max(["time", "lat", "lon"]) < [0.1, 10, 1]).all()
