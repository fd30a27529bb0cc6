import subprocess
import sys

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from upra_dask.inputs import fingerprint, open_source

X = np.random.default_rng(3).normal(size=(8, 6))
DATASET = xr.Dataset({"a": (("time", "x"), X), "b": (("time", "x"), -X)})


def digest(data, **options):
    return fingerprint(open_source(data, **options))


def test_memory_is_known_by_content():
    changed = X.copy()
    changed[7, 5] += 1e-9
    assert digest(X) == digest(np.asfortranarray(X)) == digest(X.T, dim=1) != digest(changed)
    assert digest(X) != digest(X.reshape(6, 8))


def test_time_labels_count():
    assert digest(DATASET.assign_coords(time=range(8))) != digest(
        DATASET.assign_coords(time=range(1, 9))
    )


def test_a_bare_graph_is_unknown():
    assert digest(da.ones((4, 4))) is None


def test_a_store_changes_by_writing_but_not_by_reading_or_moving(tmp_path):
    zarr.create_array(tmp_path / "a", data=X, chunks=(4, 3))
    before = digest(tmp_path / "a")
    open_source(tmp_path / "a").values.compute()
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert digest(moved) == before
    zarr.open_array(moved)[0, 0] = 5
    assert digest(moved) != before


def test_parts_of_one_file_differ(tmp_path):
    path = tmp_path / "a.nc"
    DATASET.to_netcdf(path)
    assert digest(path, variable="a") != digest(path, variable="b")
    for chunks in (None, {}):
        with xr.open_dataset(path, chunks=chunks) as opened:
            assert digest(opened.a[:, :3]) == digest(opened.a[:, :3]) != digest(opened.a[:, 3:])


def test_another_process_agrees(tmp_path):
    DATASET.to_netcdf(tmp_path / "a.nc")
    DATASET.to_zarr(tmp_path / "a.zarr", consolidated=False)
    # An unconsolidated store lists its variables in no fixed order, and the order is data.
    inputs = (
        f"['{tmp_path}/a.zarr', xr.open_dataset('{tmp_path}/a.nc').a[2:], "
        f"xr.open_zarr('{tmp_path}/a.zarr', consolidated=False)[['a', 'b']].head(5)]"
    )
    script = (
        "import xarray as xr; from upra_dask.inputs import *; "
        f"print(*(fingerprint(open_source(data)) for data in {inputs}))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == [digest(data) for data in eval(inputs)]
