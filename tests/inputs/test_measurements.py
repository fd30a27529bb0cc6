"""What is a measurement, what it is called, and which files lie beside each other."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import open_source
from upra_dask.inputs.chunking import shard_chunks

X = np.random.default_rng(5).normal(size=(40, 4)).round(3)
DAYS = pd.date_range("2024-01-01", periods=40)
FLAGS = {"flag_values": [0, 1], "flag_meanings": "good bad"}


def names(source):
    return source.coords["column"].values.tolist()


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ({"ancillary_variables": "lost b"}, {}),
        ({}, FLAGS),
        ({}, {"flag_masks": [1, 2]}),
        ({}, {"standard_name": "air_temperature standard_error"}),
        (FLAGS | {"ancillary_variables": "b"}, {}),
    ],
)
def test_flags_and_ancillary_variables_are_left_out(own, other):
    data = xr.Dataset({"a": (("time", "x"), X, own), "b": (("time", "x"), -X, other)})
    source = open_source(data)
    assert_array_equal(source.values, X)
    assert "left out 'b': flags or ancillary data" in source.notes
    assert_array_equal(open_source(data, variable="b").values, -X)


def test_classes_with_nothing_beside_them_are_data():
    data = xr.Dataset({"cover": (("time", "x"), X > 0, FLAGS), "area": ("x", X[0])})
    assert_array_equal(open_source(data).values, X > 0)


@pytest.mark.parametrize("index_location", ["start", "end"])
def test_a_shards_absent_chunks_are_counted(index_location, tmp_path):
    array = zarr.open_group(tmp_path).create_array(
        "a",
        shape=X.shape,
        dtype=float,
        chunks=(6, 2),
        shards={"shape": (24, 4), "index_location": index_location},
        dimension_names=["time", "x"],
    )
    for rows, absent in [(6, ["12 of 14"]), (30, ["4 of 14"]), (40, [])]:
        array[:rows] = X[:rows]
        for data in (tmp_path, xr.open_zarr(tmp_path, consolidated=False)):
            source = open_source(data)
            assert [text.partition(" chunks")[0] for text in source.warnings] == absent
            assert source.values.chunksize == (24, 4)
            assert_array_equal(source.values[:rows], X[:rows])


def test_a_large_shard_is_read_in_equal_parts():
    assert shard_chunks((100, 100), (600, 90_000), 4) == (600, 6000)
    assert shard_chunks((5000, 5000), (10_000, 10_000), 4) == (5000, 5000)


def test_rectilinear_chunks_are_read_or_the_version_is_named(tmp_path):
    zarr.create_array(tmp_path, data=X, chunks=(20, 4))
    metadata = json.loads((tmp_path / "zarr.json").read_text())
    shapes = {"kind": "inline", "chunk_shapes": [[20, 20], [4]]}
    metadata["chunk_grid"] = {"name": "rectilinear", "configuration": shapes}
    (tmp_path / "zarr.json").write_text(json.dumps(metadata))
    if hasattr(zarr.Array, "read_chunk_sizes"):
        assert_array_equal(open_source(tmp_path).values, X)
    else:
        with pytest.raises(InputError, match=r"rectilinear.*upgrade to Zarr 3\.2"):
            open_source(tmp_path)


def copy_numbers(path, values, chromosomes=("chr2", "chr10"), without=()):
    table = pd.DataFrame({"chromosome": np.repeat(chromosomes, 40 // len(chromosomes))})
    table["start"] = table.groupby("chromosome").cumcount() * 1000
    table = table.assign(end=table.start + 999, log2=values, depth=200 + X[:, 2], weight=X[:, 3])
    table.drop(list(without)).to_csv(path, sep="\t", index=False)
    return path


@pytest.mark.parametrize("chromosomes", [("chr2", "chr10"), ("chr1",)])
@pytest.mark.parametrize("without", [(), (0, 25)])
def test_samples_lie_side_by_side(chromosomes, without, tmp_path):
    first = copy_numbers(tmp_path / "tumour.cnr", X[:, 0], chromosomes, without)
    second = copy_numbers(tmp_path / "normal.cnr", X[:, 1], chromosomes)
    source, expected = open_source([first, second], by="chromosome"), X[:, :2].copy()
    expected[list(without), 0] = np.nan
    assert_array_equal(source.values, expected)
    assert (names(source), source.warnings) == (["tumour", "normal"], ())
    assert source.times is None or source.times.equals(open_source(second).times)
    assert_array_equal(source.row_labels["chromosome"][[0, -1]], np.take(chromosomes, [0, -1]))
    assert names(open_source(first, variable=["depth", "log2"])) == ["depth", "log2"]


def test_chromosomes_follow_each_other(tmp_path):
    paths = [copy_numbers(tmp_path / f"{k}.cnr", X[:, k], [f"chr{k + 1}"]) for k in (0, 1)]
    assert_array_equal(open_source(paths).values[:, 0], X[:, :2].T.ravel())


@pytest.mark.parametrize(
    ("index", "beside"),
    [
        (DAYS.rename("date"), True),
        (pd.RangeIndex(1980, 2020, name="year"), True),
        (pd.RangeIndex(1, 41, name="step"), False),
        (pd.Index(np.arange(1, 41) * 2.5, name="time"), False),
    ],
)
def test_tables_of_the_same_times_lie_side_by_side(index, beside, tmp_path):
    for name, values in {"north": X[:, :2], "south": X[:, 2:]}.items():
        pd.DataFrame(values, index, ["a", "b"]).to_csv(tmp_path / f"{name}.csv")
    source = open_source(tmp_path / "*.csv")
    assert_array_equal(source.values, X if beside else np.vstack([X[:, :2], X[:, 2:]]))
    assert names(source) == (["north a", "north b", "south a", "south b"] if beside else ["a", "b"])


def test_members_of_an_ensemble_lie_side_by_side(tmp_path):
    for sign, name, rows in [(1, "r1", slice(None)), (-1, "r2", slice(3, None))]:
        member = xr.Dataset({"a": (("time", "x"), sign * X)}, {"time": DAYS})
        member.isel(time=rows).to_netcdf(tmp_path / f"{name}.nc")
    source, expected = open_source(tmp_path / "*.nc"), np.stack([X, -X], axis=1)
    expected[:3, 1] = np.nan
    assert_array_equal(source.values, expected)
    assert (source.coordinate_dims, len(source.locations)) == (("file", "x"), 2)
    assert source.name_coordinate(6) == "'r2' x 2"


LEVELS = pd.MultiIndex.from_product(
    [["api", "db"], ["latency", "load"], ["mean"]], names=["service", "metric", "statistic"]
)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("index", [DAYS, DAYS.rename("when"), pd.RangeIndex(40)])
def test_a_header_of_several_rows_names_as_the_frame_does(suffix, named, index, tmp_path):
    frame = pd.DataFrame(X, index, LEVELS if named else LEVELS.set_names([None] * 3))
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path := tmp_path / f"a.{suffix}")
    source, expected = open_source(path), open_source(frame)
    assert_array_equal(source.values, X)
    assert names(source) == names(expected)
    assert source.dim == expected.dim or index.dtype.kind == "i"


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("Year,Month,Day,Area,Missing\nYYYY,MM,DD,km2,km2", ["Area", "Missing"]),
        ("Year,Month,Day,NA,None\ny,m,d,mg,mg", ["NA", "None"]),
        ("Year,Month,Day,Heat,Heat\nYYYY,MM,DD,C,F", ["Heat C", "Heat F"]),
    ],
)
def test_a_row_of_units_does_not_replace_the_names(head, expected, tmp_path):
    rows = (f"{day:%Y,%m,%d},{a},{b}" for day, (a, b) in zip(DAYS, X[:, :2], strict=True))
    (tmp_path / "a.csv").write_text("\n".join([head, *rows, ""]))
    source = open_source(tmp_path / "a.csv")
    assert names(source) == expected
    assert list(source.times.to_index()) == list(DAYS)
