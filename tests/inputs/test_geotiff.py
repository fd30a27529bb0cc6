"""GeoTIFFs, however their dates and bands are spelt, read as the cube that was written."""

import os
import sys

import fsspec
import numpy as np
import pandas as pd
import pytest
import rasterio
from rasterio.transform import Affine

from upra_dask import InputError
from upra_dask.inputs import fingerprint, open_source

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:rioxarray")

PLACE = Affine(30, 0, 500_000, 0, -30, 4_100_000)
DAYS = pd.to_datetime(["2019-12-30", "2020-01-15", "2020-02-03", "2020-11-02", "2021-03-04"])
CUBE = np.random.default_rng(0).integers(1, 999, (5, 2, 20, 36)).astype("int16")


def write(path, images, names=None, tags=None, scales=None, mask=None, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    images = images.reshape(-1, *images.shape[-2:])
    shape = dict(zip(("count", "height", "width"), images.shape, strict=True))
    profile = {"crs": "EPSG:32633", "transform": PLACE, "dtype": images.dtype} | profile
    with rasterio.open(path, "w", driver="GTiff", **shape, **profile) as tiff:
        tiff.write(images)
        tiff.update_tags(**(tags or {}))
        if names:
            tiff.descriptions = names
        if scales:
            tiff.scales, tiff.offsets = scales
        if mask is not None:
            tiff.write_mask(mask)


def dates(source):
    return source.times.to_index().tolist()


@pytest.mark.parametrize(
    "name",
    [
        "ndvi_%Y-%m-%d.tif",
        "%Y_%m_%d.TIFF",
        "LC08_L2SP_201903_%Y%m%d_20220823_02_T1.tif",
        "made_20220101_of_%Y%m%d.tif",
        "MOD13Q1.A%Y%j.h18v04.tif",
        "%d%b%Y.tif",
        "%Y%m%d_made_2023%m01T101010.tif",
    ],
)
def test_a_folder_with_dates_in_the_names(tmp_path, name):
    for day, images in zip(DAYS, CUBE, strict=True):
        write(tmp_path / day.strftime(name), images[0])
    (tmp_path / "notes.txt").write_text("not an image")
    source = open_source(tmp_path)
    assert (dates(source), source.coordinate_dims) == (DAYS.tolist(), ("y", "x"))
    np.testing.assert_array_equal(source.values, CUBE[:, 0])
    assert (source.coords["x"][0], source.coords["y"][1]) == (500_015, 4_099_955)
    assert "33N" in source.coords["spatial_ref"].attrs["crs_wkt"]


@pytest.mark.parametrize("layout", ["bands", "files", "folders", "stack", "stacks", "tags"])
def test_every_layout_of_bands_gives_one_cube(tmp_path, layout):
    bands = ["red", "nir"]
    for row, (day, images) in enumerate(zip(DAYS, CUBE, strict=True)):
        if layout == "bands":  # One file has them the other way round.
            way = -1 if row == 2 else 1
            write(tmp_path / f"{day:%Y%m%d}.tif", images[::way], bands[::way])
        elif layout == "tags":
            write(tmp_path / f"{'edcba'[row]}.tif", images, bands, {"ACQUISITION_DATE": f"{day}"})
        for band, image in zip(bands, images, strict=True):
            if layout == "files":
                write(tmp_path / f"S2{'AB'[row % 2]}_{day:%Y%m%d}_{band}_10m.tif", image)
            elif layout == "folders":
                write(tmp_path / f"{day:%Y/%m/%d}/{band}.tif", image)
    if layout == "stack":
        write(tmp_path / "all.tif", CUBE, [f"{day:%Y-%m-%d}_{b}" for day in DAYS for b in bands])
    for band, images in zip(bands, CUBE.swapaxes(0, 1), strict=True) if layout == "stacks" else ():
        write(tmp_path / f"{band}.tif", images, [f"{day:%Y-%m-%d}" for day in DAYS])
    source = open_source(f"{tmp_path}/**/*.tif", variable=bands)
    assert (dates(source), source.coords["band"].values.tolist()) == (DAYS.tolist(), bands)
    np.testing.assert_array_equal(source.values, CUBE)
    alone = open_source(f"{tmp_path}/**/*.tif", read_options={"exclude": "r*"})
    np.testing.assert_array_equal(alone.values, CUBE[:, 1])


def test_each_file_has_its_own_packing_and_mask(tmp_path):
    image, mask = CUBE[0, 0], CUBE[0, 1] > 500
    write(tmp_path / "2001.tif", image, nodata=image[3, 4], scales=([0.5], [-1]))
    write(tmp_path / "2002.tif", image, mask=mask)
    write(tmp_path / "2003.tif", np.where(mask, image, -9999.9).astype("f4"), nodata=-9999.9)
    expected = [np.where(image == image[3, 4], np.nan, image / 2 - 1)]
    expected += [np.where(mask, image, np.nan)] * 2
    np.testing.assert_array_equal(open_source(tmp_path).values, expected)


def test_tiles_are_read_apart_and_only_when_asked_for(tmp_path):
    images = np.random.default_rng(0).normal(size=(2, 300, 600)).astype("f4")
    for year, image in zip((2001, 2002), images, strict=True):
        write(tmp_path / f"{year}.tif", image, tiled=True, blockxsize=256, blockysize=256)
    lazy = open_source(tmp_path).values
    np.testing.assert_array_equal(lazy[:, 250:, 500:], images[:, 250:, 500:])
    os.truncate(tmp_path / "2002.tif", 300_000)
    with pytest.raises(InputError, match=r"2002\.tif.*whole"):
        open_source(tmp_path).values.compute()


def test_files_behind_a_url(tmp_path):
    memory = fsspec.filesystem("memory")
    for day, images in zip(DAYS, CUBE, strict=True):
        write(tmp_path / "one.tif", images)
        memory.put_file(tmp_path / "one.tif", f"/{tmp_path.name}/{day:%Y%m%d}.tif")
    np.testing.assert_array_equal(open_source(f"memory://{tmp_path.name}").values, CUBE)


def test_a_stack_without_dates_runs_along_its_bands(tmp_path):
    write(tmp_path / "ndvi_2000_2004.tif", CUBE[:, 0])
    source = open_source(tmp_path / "ndvi_2000_2004.tif")
    assert source.times is None
    np.testing.assert_array_equal(source.values, CUBE[:, 0])


def test_dates_that_are_day_first_need_their_format(tmp_path):
    for day, images in zip(DAYS[1:4], CUBE, strict=False):
        write(tmp_path / f"{day:%d-%m-%Y}.tif", images)
        write(tmp_path / f"{day:%d-%m}-2021.tif", images)
    with pytest.raises(InputError, match=r"most dates repeat.*--date-format"):
        open_source(tmp_path)
    source = open_source(tmp_path, read_options={"date_format": "%d-%m-%Y"})
    assert dates(source)[:3] == DAYS[1:4].tolist()


@pytest.mark.parametrize(
    ("name", "images", "profile", "message"),
    [
        ("2003", CUBE[0], {"crs": "EPSG:32634"}, "EPSG:32633 and EPSG:32634"),
        ("2003", CUBE[0, :, 1:], {}, "20 × 36 and 19 × 36"),
        ("2003", CUBE[0], {"transform": Affine(30, 0, 500_015, *PLACE[3:6])}, "up to 0.5 pixels"),
        ("2003", CUBE[0, 0], {}, "has 1 bands"),
        ("maps", CUBE[0], {}, "has no date like the others"),
    ],
)
def test_a_file_that_does_not_belong_is_named(tmp_path, name, images, profile, message):
    write(tmp_path / "2001.tif", CUBE[0])
    write(tmp_path / "2002.tif", CUBE[0], transform=Affine(30, 0, 500_000.001, *PLACE[3:6]))
    write(tmp_path / f"{name}.tif", images, **profile)
    with pytest.raises(InputError, match=rf"{name}\.tif.*{message}"):
        open_source(tmp_path)


def test_the_fingerprint_follows_the_files_and_how_they_are_read(tmp_path):
    for year in (2001, 2002):
        write(tmp_path / f"{year}.tif", CUBE[0])

    def mark(**options):
        return fingerprint(open_source(tmp_path, **options))

    seen = [mark(), mark(variable="1"), mark(variable="2")]
    assert mark() == seen[0]
    write(tmp_path / "2002.tif", CUBE[1])
    seen.append(mark())
    (tmp_path / "2002.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    )
    assert len({*seen, mark()}) == 5


def test_the_extra_is_named(tmp_path, monkeypatch):
    write(tmp_path / "2001.tif", CUBE[0])
    monkeypatch.setitem(sys.modules, "rioxarray", None)
    with pytest.raises(InputError, match='"geotiff" extra'):
        open_source(tmp_path)
