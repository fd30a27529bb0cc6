"""An input that is rewritten during a run gives no answer, and one that grows gives the old one."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import PAPER, assert_same_answer, step

from upra_dask import InputError, detect
from upra_dask.graph.planning import plan, planner
from upra_dask.graph.run import Run
from upra_dask.graph.running.checksums import checksum
from upra_dask.inputs import fingerprints
from upra_dask.stats.series.blocks import Block

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 24, 30, 4)
DATASET = xr.Dataset({"a": (("time", "x"), X)}, {"time": np.arange(60)})
LATER = DATASET.isel(time=slice(7)).assign_coords(time=np.arange(60, 67))


def write(dataset, path, **options):
    encoding = {} if "append_dim" in options else {"a": {"chunks": (25, 12), "fill_value": 0}}
    dataset.to_zarr(path, consolidated=False, encoding=encoding, **options)


def set_one(path):
    zarr.open_array(f"{path}/a")[59, 23] += 1


@pytest.fixture
def meanwhile(monkeypatch):
    """Sets what happens between the scan and the jumps."""
    monkeypatch.setattr(plan, "_MOST_HELD", 0)

    def set_to(action):
        reduce, actions = Run.reduce, [action]

        def then_act(run, step):
            summary = reduce(run, step)
            if actions:
                actions.pop()()
            return summary

        monkeypatch.setattr(Run, "reduce", then_act)

    return set_to


OPENERS = {
    "path": lambda path: path,
    "zarr": lambda path: zarr.open_array(f"{path}/a"),
    "derived": lambda path: xr.open_zarr(path, consolidated=False).a * 1,
}
HARMS = {
    "deleted": shutil.rmtree,
    "one value": set_one,
    "one chunk gone": lambda path: (path / "a/c/0/1").unlink(),
    "rewritten longer": lambda path: write(-xr.concat([DATASET, LATER], "time"), path, mode="w"),
}


@pytest.mark.parametrize(
    ("opener", "harm"),
    [*(("path", harm) for harm in HARMS), ("zarr", "one value"), ("derived", "one value")],
)
def test_a_store_that_changes_gives_no_answer(opener, harm, tmp_path, meanwhile):
    write(DATASET, path := tmp_path / "x.zarr")
    meanwhile(lambda: HARMS[harm](path))
    with pytest.raises(InputError, match="while it was being analysed"):
        detect(OPENERS[opener](path), checkpoint=tmp_path / "work", **PAPER)
    assert not list(tmp_path.glob("work/*/*"))


@pytest.mark.parametrize("route", ["read", "staged", "too large to list", "s3"])
def test_appending_is_harmless_and_rewriting_is_not(route, tmp_path, meanwhile, request):
    path = request.getfixturevalue("s3_bucket") + "/x" if route == "s3" else tmp_path / "x"
    write(DATASET, path)
    expected = detect(X, **PAPER)
    with pytest.MonkeyPatch.context() as patch:
        if route == "staged":
            patch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
        if route == "too large to list":
            patch.setattr(fingerprints, "_MOST_LISTED", 1)
        meanwhile(lambda: write(LATER, path, append_dim="time"))
        assert_same_answer(detect(path, **PAPER), expected)
        meanwhile(lambda: set_one(path))
        with pytest.raises(InputError, match="was changed while"):
            detect(path, **PAPER)


def test_other_files_are_watched_too(tmp_path, meanwhile):
    def set_row(row):
        with netCDF4.Dataset(path, "a") as file:
            file["a"][row], file["time"][row] = 1, row

    DATASET.to_netcdf(path := tmp_path / "x.nc", format="NETCDF3_64BIT", unlimited_dims="time")
    meanwhile(lambda: set_row(60))
    assert detect(path, **PAPER).change_points.tolist() == [30]
    meanwhile(lambda: set_row(3))
    with pytest.raises(InputError, match="was changed while"):
        detect(path, **PAPER)


def test_an_error_that_follows_from_a_change_says_so(tmp_path, meanwhile):
    zarr.create_array(path := tmp_path / "x.zarr", data=X, fill_value=np.nan)
    meanwhile(lambda: shutil.rmtree(path / "c"))  # The paper's method refuses the NaN that is read.
    with pytest.raises(InputError, match="was changed while it was being analysed"):
        detect(path, **PAPER)


def test_a_store_that_went_before_the_run_is_refused(tmp_path):
    write(DATASET, path := tmp_path / "x.zarr")
    opened = xr.open_zarr(path, consolidated=False)
    shutil.rmtree(path)
    with pytest.raises(InputError, match="deleted or moved since it was opened"):
        detect(opened, **PAPER)


def test_a_store_that_is_left_alone_is_not_read_again(tmp_path, analysed):
    write(DATASET, tmp_path)
    detect(tmp_path, **PAPER)
    assert set(analysed) == {"scan", "jumps"}


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
def test_checksums_tell_likely_edits_apart(dtype):
    x = np.random.default_rng(0).integers(-9, 9, (512, 256)).astype(dtype)
    edits = [x, -x, 2 * x, x + 1, x[::-1], x[:, ::-1], np.roll(x, 1, 0), 0 * x, 0 * x + 1]
    sums = [checksum(Block(each, None, None, 1)) for each in [*edits, np.asfortranarray(x)]]
    assert len(set(sums)) == len(edits) and sums[0] == sums[-1]
