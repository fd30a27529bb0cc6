"""Arrays kept in a folder come back as they were, or not at all."""

import gc
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from upra_dask.graph.storage.folders import Folder

ARRAYS = {
    "scalar": np.array(3),
    "text": np.array("owner"),
    "empty": np.empty((2, 0)),
    "by_rows": np.arange(24, dtype=np.float32).reshape(2, 3, 4),
    "by_columns": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
    "strided": np.arange(10)[::3],
}


@pytest.fixture
def folder(tmp_path):
    folder = Folder.at(tmp_path, None)
    folder.write_arrays("x.npz", ARRAYS)
    return folder


def assert_whole(arrays):
    assert list(arrays) == list(ARRAYS)
    for name, expected in ARRAYS.items():
        np.testing.assert_array_equal(arrays[name], expected, strict=True)


def test_arrays_come_back_as_they_were(folder):
    assert_whole(arrays := folder.read_arrays("x.npz"))
    assert all(each.flags.writeable and each.flags.aligned for each in arrays.values())
    assert folder.read_arrays("absent.npz") is None


def test_maps_that_are_mostly_missing_take_little_room(folder):
    maps = np.full((6, 9, 1000), np.nan)
    maps[:, 0] = np.random.default_rng(0).normal(size=(6, 1000))
    folder.write_arrays("maps.npz", {"maps": maps})
    whole = folder.read("maps.npz")
    assert len(whole) < maps.nbytes / 5
    np.testing.assert_array_equal(folder.read_arrays("maps.npz")["maps"], maps)
    folder.write("maps.npz", whole[:200] + b"\xff" * 50 + whole[250:])
    assert folder.read_arrays("maps.npz") is None


def test_no_damaged_byte_gives_other_values_or_an_error(folder):
    whole, refused = folder.read("x.npz"), 0
    for position, byte in enumerate(whole):
        folder.write("y.npz", whole[:position] + bytes([byte ^ 0x5A]) + whole[position + 1 :])
        arrays = folder.read_arrays("y.npz")
        refused += arrays is None
        for name, values in (arrays or {}).items():
            np.testing.assert_array_equal(values, ARRAYS[name], strict=True)
    assert refused > len(whole) / 2


def test_threads_may_read_while_finalisers_run(folder):
    """Python 3.11's parser, which `np.load` calls, fails if a finaliser lets another thread in."""

    class Yielding:
        def __del__(self):
            time.sleep(1e-4)

    def litter(*_):
        cycle = Yielding()
        cycle.itself = cycle

    def read(depth):
        return read(depth - 1) if depth else folder.read_arrays("x.npz")

    thresholds = gc.get_threshold()
    gc.callbacks.append(litter)
    gc.set_threshold(20, 10**6)
    try:
        with ThreadPoolExecutor(4) as pool:
            copies = list(pool.map(read, range(60)))
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(litter)
    for arrays in copies:
        assert_whole(arrays)
