"""Each kind of mark for a missing value, by each route to the data, gives one answer."""

import pickle
import shutil
from dataclasses import dataclass

import fsspec
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import open_source

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
COUNTS = np.arange(24).reshape(8, 3) + 10
HOLES = np.isin(COUNTS, [11, 20, 32, 33])
PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(100)}


@dataclass
class Case:
    """Stored as ``dtype``, with ``code`` in the holes; or with them unwritten if it is None."""

    dtype: str
    code: float | None
    attrs: dict
    fill: float | None = None
    shift: int = 0

    @property
    def stored(self):
        counts = (COUNTS + self.shift).astype(self.dtype)
        return np.where(HOLES, np.array(self.code or 0).astype(self.dtype), counts)

    @property
    def expected(self):
        scale, offset = self.attrs.get("scale_factor", 1), self.attrs.get("add_offset", 0)
        return np.where(HOLES, np.nan, (COUNTS + self.shift) * scale + offset)

    def write(self, array):
        for index in np.ndindex(COUNTS.shape):
            if self.code is not None or not HOLES[index]:
                array[index] = self.stored[index]


DECLARED = {
    "missing_value": Case("i2", -99, {"missing_value": np.int16(-99)}),
    "missing_value as a double": Case("f4", 1e20, {"missing_value": 1e20}),
    "nodata": Case("i2", -9999, {"nodata": -9999}),
    "nodata of 0": Case("i2", 0, {"nodata": 0}),
    "nodata as text": Case("f4", -3.4028235e38, {"nodata": "-3.4028235e+38"}),
    "nodata, packed": Case("i2", -9999, {"nodata": -9999.0, **PACKED}),
    "nodatavals": Case("f4", -9999, {"nodatavals": [-9999.0, -9999.0]}),
    "valid_range": Case("f4", 33.5, {"valid_range": [10.0, 31.0]}),
    "valid_min": Case("i2", 9, {"valid_min": 10}),
    "valid_max": Case("i4", 32, {"valid_max": 31}),
    "valid_range, packed": Case("i2", 32, {"valid_range": np.int16([10, 31]), **PACKED}),
    "valid_range, unpacked": Case("i2", 32, {"valid_range": np.float32([105, 115.5]), **PACKED}),
    "unsigned": Case("i1", -1, {"_Unsigned": "true", "missing_value": np.int8(-1)}, shift=200),
    "unsigned range": Case("i1", -2, {"_Unsigned": "true", "valid_range": [0, -6]}, shift=200),
    "signed": Case("u1", 128, {"_Unsigned": "false", "missing_value": np.uint8(128)}, shift=-99),
    "fill": Case("i2", None, {}, fill=-999),
    "fill, packed": Case("i2", None, PACKED, fill=-999),
}
UNWRITTEN = {
    "default fill": Case("f4", None, {}),
    "default fill, whole": Case("i4", None, {}),
    "default fill, packed": Case("i2", None, PACKED),
    "default fill, scaled floats": Case("f4", None, {"scale_factor": np.float32(0.1)}),
    "default fill and missing_value": Case("i2", None, {"missing_value": np.int16(-1)}),
}
CASES = DECLARED | UNWRITTEN


def netcdf(path, case, form):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        variable = file.createVariable("a", case.dtype, ("time", "x"), fill_value=case.fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(case.attrs)
        case.write(variable)
    return path


def store(path, case, zarr_format):
    attrs = {key: np.asarray(value).tolist() for key, value in case.attrs.items()}
    names = {"dimension_names": ["time", "x"]} if zarr_format == 3 else {}
    array = zarr.open_group(path, zarr_format=zarr_format).create_array(
        "a", shape=COUNTS.shape, dtype=case.dtype, fill_value=case.fill, **names
    )
    array.attrs.update(attrs | ({} if names else {"_ARRAY_DIMENSIONS": ["time", "x"]}))
    array[:] = case.stored if case.fill is None else np.where(HOLES, case.fill, case.stored)
    return path


def in_memory(path):
    url = f"memory:/{path}"
    fsspec.filesystem("memory").put(str(path), url, recursive=True)
    return url


def routes(folder, case):
    path = netcdf(folder / "4.nc", case, "NETCDF4")
    yield "netcdf", path
    yield "remote netcdf", in_memory(path)
    for options in ({}, {"chunks": {}}, {"mask_and_scale": False}, {"engine": "h5netcdf"}):
        with xr.open_dataset(path, **options) as opened:
            yield f"opened netcdf {options}", opened
    yield "loaded netcdf", xr.load_dataarray(path)
    with netCDF4.Dataset(path) as file:
        yield "netCDF4 dataset", file
        yield "netCDF4 variable", file["a"]
    with h5py.File(path) as file:
        yield "h5py file", file
        yield "h5py dataset", file["a"]
    path = netcdf(folder / "5.nc", case, "NETCDF3_64BIT_DATA")
    yield "cdf-5", path
    yield "remote cdf-5", in_memory(path)
    if case.dtype[0] != "u":
        path = netcdf(folder / "3.nc", case, "NETCDF3_CLASSIC")
        yield "classic", path
        for engine in ("netcdf4", "scipy"):
            yield f"classic by {engine}", xr.load_dataarray(path, engine=engine)
    if any(case is each for each in DECLARED.values()):
        for version in (2, 3):
            path = store(folder / f"{version}.zarr", case, version)
            yield f"zarr {version}", path
            yield f"remote zarr {version}", in_memory(path)
            yield f"zarr array {version}", zarr.open_array(path / "a")
            yield f"zarr group {version}", zarr.open_group(path)
            yield f"opened zarr {version}", xr.open_zarr(path, consolidated=False)
    if case.code is not None:
        yield "made in memory", xr.DataArray(case.stored, dims=("time", "x"), attrs=case.attrs)


@pytest.mark.parametrize("name", CASES)
def test_every_route_finds_the_same_holes(tmp_path, name):
    for route, data in routes(tmp_path, CASES[name]):
        source = open_source(data)
        values = np.asarray(pickle.loads(pickle.dumps(source.values)))
        assert_allclose(values, CASES[name].expected, rtol=1e-6, err_msg=route)
        assert (source.dim, source.coordinate_dims) == ("time", ("x",)), route


def test_the_fill_of_plain_hdf5(tmp_path):
    path, case = tmp_path / "a.h5", CASES["fill"]
    with h5py.File(path, "w") as file:
        case.write(file.create_dataset("a", COUNTS.shape, "i2", fillvalue=-999))
        assert_array_equal(open_source(file["a"]).values, case.expected)
    for data in (path, in_memory(path)):
        assert_array_equal(open_source(data).values, case.expected)


def test_bytes_have_no_default_fill(tmp_path):
    path = netcdf(tmp_path / "a.nc", Case("u1", 255, {}), "NETCDF4")
    with h5py.File(path) as file:
        for data in (path, in_memory(path), file["a"], xr.load_dataset(path)):
            assert np.asarray(open_source(data).values).max() == 255


def test_a_zarr_object_is_as_its_path(tmp_path):
    dataset = xr.Dataset({"a": (("x", "time"), COUNTS.T * 1.0)}, {"time": range(5, 13)})
    dataset.chunk(time=4).to_zarr(path := tmp_path / "a.zarr", consolidated=False)
    files = {str(f.relative_to(path)): f.read_bytes() for f in path.rglob("*") if f.is_file()}
    zipped = zarr.storage.ZipStore(shutil.make_archive(path, "zip", path))
    mappers = fsspec.get_mapper(str(path)), fsspec.get_mapper(in_memory(path))
    for data in (zarr.open(path / "a"), zarr.storage.LocalStore(path), files, zipped, *mappers):
        source = open_source(data)
        assert source.values.chunks == ((4, 4), (3,))
        assert_array_equal(source.values, COUNTS)
        assert isinstance(data, zarr.Array) or list(source.times.values) == list(range(5, 13))
    assert open_source(zarr.open(path / "a")).locations == (str(path / "a"),)


def test_a_range_that_arithmetic_carried_over_is_not_applied():
    kelvin = np.random.default_rng(0).normal(290, 3, (40, 5))
    anomaly = xr.DataArray(kelvin - 290, dims=("time", "x"), attrs={"valid_range": [0, 400]})
    source = open_source(anomaly)
    assert_array_equal(source.values, anomaly)
    assert "does not fit its values" in source.warnings[0]
    assert "if it no longer holds" in open_source(anomaly.chunk()).warnings[0]


@pytest.mark.parametrize("limits", ["N/A", [5], [90, 0]])
def test_a_range_that_is_none_is_ignored(limits):
    source = open_source(xr.DataArray(COUNTS, attrs={"valid_range": limits}))
    assert_array_equal(source.values, COUNTS)
    assert "is ignored" in source.warnings[0]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_code_can_be_declared_for_any_array(lazy):
    data = xr.DataArray(np.where(HOLES, -999.9, COUNTS).astype("f4"))
    source = open_source(data.chunk() if lazy else data, read_options={"missing": ["-999.9"]})
    assert_array_equal(source.values, np.where(HOLES, np.nan, COUNTS))
    with pytest.raises(InputError, match="must be numbers"):
        open_source(data, read_options={"missing": ["Bad"]})


@pytest.mark.parametrize(
    "attrs", [{"nodatavals": (0, -1)}, {"missing_value": "unknown"}, {"scale_factor": [1, 2]}]
)
def test_marks_that_cannot_be_applied_are_refused(attrs):
    with pytest.raises(InputError, match=next(iter(attrs))):
        open_source(xr.DataArray(COUNTS, attrs=attrs))
