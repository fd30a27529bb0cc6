"""Arrays in memory, lazy arrays, and NumPy's own files."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import chunking, open_source

CUBE = np.random.default_rng(0).normal(size=(12, 5, 7))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunking, "_CHUNK_BYTES", 300)


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", "i8", "f2", "f4", ">f8"])
def test_an_array_keeps_its_memory_and_type(dtype):
    data = np.ones((6, 3), dtype)
    source = open_source(data)
    assert np.shares_memory(source.values, data)
    assert source.values.dtype == dtype
    assert (source.dim, source.coordinate_dims) == ("time", ("coordinate",))


@pytest.mark.parametrize("dim", [2, -1, "2", "dim_2"])
def test_dim_picks_an_axis(dim):
    source = open_source(CUBE, dim=dim)
    assert_array_equal(source.values, np.moveaxis(CUBE, 2, 0))
    assert source.coordinate_dims == ("dim_0", "dim_1")


def test_a_vector_is_one_coordinate():
    source = open_source([1, 2, 3])
    assert source.coordinate_dims == ()
    assert "n = 3" in source.notes[0]
    assert "d = 1" in source.notes[0]


MASKED = np.ma.masked_equal([[1, 0], [9, 4]], 9)


@pytest.mark.parametrize(
    "data", [MASKED, list(MASKED), da.from_array(MASKED, 1, asarray=False), [[1, 0], [None, 4]]]
)
def test_masks_and_none_are_missing(data):
    assert_array_equal(np.asarray(open_source(data).values), [[1, 0], [np.nan, 4]])


def test_a_dask_array_keeps_its_chunks():
    source = open_source(da.from_array(CUBE, (5, 2, 7)), dim=1)
    assert source.values.chunks == ((2, 2, 1), (5, 5, 2), (7,))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (CUBE + 1j, {}, "not complex"),
        (np.array([["a"]]), {}, "not text"),
        (np.array([[{}]]), {}, "Python objects"),
        ([[1, 2], [3]], {}, "different lengths"),
        (3.0, {}, "single value"),
        ({"a": 1}, {}, "not dict"),
        (np.empty((5, 0)), {}, "empty"),
        (da.ones(4)[da.ones(4) > 0], {}, "compute_chunk_sizes"),
        (CUBE, {"dim": 3}, "use 0 to 2"),
        (CUBE, {"dim": "depth"}, "axis number"),
        (CUBE, {"variable": "a"}, "one unnamed array"),
        (CUBE, {"read_options": {"sep": ","}}, "no key 'sep'"),
        (CUBE, {"read_options": {"header": 2}}, "--header .* is for tables"),
        ("no/such.csv", {}, "no such file"),
        ("no/*.nc", {}, "no file matches"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        open_source(data, **options)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dim", [0, 1, 2])
def test_npy_is_lazy_in_either_order(tmp_path, order, dim):
    np.save(tmp_path / "a.npy", np.asarray(CUBE, ">f8", order=order))
    values = pickle.loads(pickle.dumps(open_source(tmp_path / "a.npy", dim=dim).values))
    assert_array_equal(values.compute(), np.moveaxis(CUBE, dim, 0))


def test_a_wide_npy_is_read_in_blocks_of_all_times(tmp_path):
    path = tmp_path / "wide.npy"
    stored = np.lib.format.open_memmap(path, "w+", "f4", (600, 100_000))
    stored[:, 99_999] = np.arange(600)
    stored.flush()
    values = open_source(path).values
    assert values.chunks[0] == (600,)
    assert 8 * 2**20 <= values.blocks[0, 0].nbytes <= 16 * 2**20
    assert_array_equal(values[:, -1], np.arange(600))


def test_a_truncated_npy_is_refused(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, CUBE)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="too short"):
        open_source(path)


@pytest.mark.parametrize(
    ("view", "lazy"),
    [
        (lambda x: x, True),
        (lambda x: x[3:, 1:4, 2:].T, True),
        (lambda x: x[::2, 2], True),
        (lambda x: x[:, None, 1], False),
        (lambda x: x[::-1, :, ::2], False),
        (lambda x: x + 1, False),
        (lambda x: x.copy(), False),
    ],
)
def test_views_of_a_memory_map(tmp_path, view, lazy):
    np.save(tmp_path / "a.npy", CUBE)
    values = open_source(view(np.load(tmp_path / "a.npy", mmap_mode="r"))).values
    assert isinstance(values, da.Array) == lazy
    assert_array_equal(values, view(CUBE))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_vectors_label_the_axes(tmp_path, save):
    year = 2000 + np.arange(7)[::-1] / 4
    save(tmp_path / "a.npz", ndvi=CUBE, year=year, lat=np.arange(5), about=np.array({}))
    source = open_source(tmp_path / "a.npz")
    assert (source.dim, source.coordinate_dims) == ("year", ("dim_0", "lat"))
    assert_array_equal(source.times, year[::-1])
    assert_array_equal(np.asarray(source.values)[source.order], np.moveaxis(CUBE, 2, 0)[::-1])
    assert "left out 'about'" in " ".join(source.notes)


def test_npz_times_that_fit_two_axes_need_dim(tmp_path):
    np.savez(tmp_path / "a.npz", x=CUBE[:5, :, 0], time=np.arange(5))
    with pytest.raises(InputError, match="more than one axis"):
        open_source(tmp_path / "a.npz")
    assert_array_equal(open_source(tmp_path / "a.npz", dim=1).values, CUBE[:5, :, 0].T)


def test_the_ndvi_stack(test_data):
    source = open_source(test_data / "ndvi_stack.npz")
    with np.load(test_data / "ndvi_stack.npz") as stack:
        expected = np.moveaxis(stack["ndvi"], 2, 0)[np.argsort(stack["year"], kind="stable")]
    assert source.dim == "year"
    assert_array_equal(source.values.compute()[source.order], expected)
