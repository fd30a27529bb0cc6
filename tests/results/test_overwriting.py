"""Saving destroys nothing that it was not asked to, however it ends."""

import itertools
import os
import shutil

import dask
import dask.array as da
import pytest
import xarray as xr
import zarr
from results.made_up import make_result, make_values

from upra_dask import InputError
from upra_dask.results import check_destination, load
from upra_dask.results.store.folder import Folder
from upra_dask.runtime import locks


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def failing(error):
    def fail(block):
        raise error

    values = make_values(points=(60,))
    values["score"] = da.from_array(values["score"]).map_blocks(fail, meta=values["score"])
    return make_result(values)


def test_only_a_result_is_replaced_and_only_when_asked(tmp_path):
    make_result().save(tmp_path / "result")
    zarr.create_group(tmp_path / "data.zarr", attributes={"format_version": 1})
    (tmp_path / "file").write_text("precious")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"already holds a result.*overwrite=True"):
        make_result().save(tmp_path / "result")
    for path in (tmp_path / "data.zarr", tmp_path / "file", tmp_path):
        with pytest.raises(InputError, match="never overwritten"):
            make_result().save(path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_replacing_keeps_files_that_the_user_added(tmp_path):
    make_result(coords={"old": xr.Variable((), 1)}).save(tmp_path)
    (tmp_path / "report.html").write_text("mine")
    make_result().save(tmp_path, overwrite=True)
    assert (tmp_path / "report.html").read_text() == "mine"
    assert not (tmp_path / "old").exists()


def test_the_input_is_protected(tmp_path):
    source = tmp_path / "data" / "input.zarr"
    source.mkdir(parents=True)
    (tmp_path / "link").symlink_to(source)
    result = make_result(locations=[str(source)])
    for path in (source, source / "result", source.parent, tmp_path / "link" / "result"):
        with pytest.raises(InputError, match="inside the input"):
            result.save(path, overwrite=True)
    check_destination(f"{source}.result", overwrite=False, inputs=[source])


def test_checking_leaves_nothing_behind(tmp_path):
    check_destination(tmp_path / "new" / "result", overwrite=False)
    check_destination(tmp_path, overwrite=False)
    assert tmp_path.exists()
    assert not snapshot(tmp_path)


def test_bad_destinations(tmp_path):
    (tmp_path / "file").touch()
    for path in ("", tmp_path / "file" / "result", tmp_path / ("x" * 300), "nope://me:hunter2@a/b"):
        with pytest.raises(InputError) as caught:
            check_destination(path, overwrite=True)
        assert "hunter2" not in str(caught.value)
        assert "\n" not in str(caught.value)


def test_a_missing_bucket_is_caught(s3_bucket):
    with pytest.raises(InputError, match="cannot save to s3://"):
        check_destination(f"{s3_bucket}-absent/result", overwrite=False)


def test_a_failed_save_changes_nothing(tmp_path):
    make_result().save(tmp_path / "old")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"could not finish saving.*disk full"):
        failing(OSError("disk full")).save(tmp_path / "new")
    with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler="sync"):
        failing(KeyboardInterrupt()).save(tmp_path / "old", overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_killed_first_save_is_incomplete_and_can_be_repeated(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError):
        patch.setattr(Folder, "discard", lambda self: None)
        failing(OSError()).save(tmp_path / "r")
    with pytest.raises(InputError, match="incomplete: its save was interrupted"):
        load(tmp_path / "r")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(tmp_path / "r")
    make_result().save(tmp_path / "r")
    assert not list((tmp_path / "r").glob(".saving*"))


def test_a_whole_result_survives_a_kill_at_any_step_of_replacing(tmp_path, monkeypatch):
    old, new = make_result(), make_result(make_values(points=(60,)))
    old.save(path := tmp_path / "r")
    states, steps = [], itertools.count()
    lock = shutil.ignore_patterns(f"{locks.PREFIX}*")  # Its owner, this process, lives on.

    def photographing(operation):
        def step(*args):
            if next(steps) % 16 == 0 or "r/zarr.json" in str(args[-1]):
                states.append(shutil.copytree(path, tmp_path / str(len(states)), ignore=lock))
            operation(*args)

        return step

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "remove", photographing(Folder.remove))
        patch.setattr(os, "link", photographing(os.link))
        new.save(path, overwrite=True)
    survivors = [load(state).dataset for state in states]
    assert survivors[0].identical(old.dataset)
    assert survivors[-1].identical(new.dataset)
    assert all(one.identical(old.dataset) or one.identical(new.dataset) for one in survivors)

    half_done = next(state for state in states if not (state / "zarr.json").exists())
    with pytest.raises(InputError, match="already holds a result"):
        old.save(half_done)
    old.save(half_done, overwrite=True)
    assert load(half_done).dataset.identical(old.dataset)
    assert not list(half_done.glob(".saving*"))
