import inspect
import logging
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import assert_same_answer, step
from distributed import Client
from watched import Watched

from upra_dask import InputError, detect, detect_each, load
from upra_dask.graph.planning import plan, planner
from upra_dask.graph.storage.checkpoint import FREE_SETTINGS
from upra_dask.inputs.formats import zarr_stores
from upra_dask.stats.scan.method import ScanPass

X = step(100, 2000, 60, 3).astype(np.float32)


@pytest.fixture(autouse=True)
def twenty_blocks(monkeypatch):
    monkeypatch.setattr(planner, "_BLOCK_VALUES", 100 * 100)
    monkeypatch.setattr(planner, "_SMALLEST_BLOCK_VALUES", 100 * 100)


def records(folder):
    return sorted(folder.glob("*/*.npz"))


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("reads", [28, 45])
def test_a_failed_job_repeats_only_unfinished_work(method, reads, tmp_path, analysed, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_HELD", 0)  # So that each pass has reads of its own to fail.
    store, expected = Watched(X, (100, 100)), detect(X, method=method)
    store.reads_allowed = reads
    with pytest.raises(ConnectionError):
        detect(store.array, method=method, checkpoint=tmp_path)
    finished = len(records(tmp_path))
    assert 0 < finished < 40

    store.reads_allowed = None
    analysed.clear()
    with dask.config.set(num_workers=1):  # Other resources must not change the blocks.
        result = detect(store.array, method=method, checkpoint=tmp_path, memory_limit="3GB")
    assert len(analysed) == 40 - finished
    assert_same_answer(result, expected)


@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped"])
def test_torn_files_are_recomputed(damage, tmp_path, analysed):
    expected = detect(X, checkpoint=tmp_path)
    for path in [*records(tmp_path)[::10], tmp_path / "checkpoint.json"]:
        content = path.read_bytes()
        half = len(content) // 2
        flipped = content[:half] + bytes(byte ^ 255 for byte in content[half : half + 200])
        path.write_bytes(
            {"truncated": content[:half], "empty": b"", "flipped": flipped + content[half + 200 :]}[
                damage
            ]
        )
    analysed.clear()
    assert_same_answer(detect(X, checkpoint=tmp_path), expected)
    assert len(analysed) == 4


def test_records_of_other_work_are_not_trusted_when_the_manifest_is_torn(tmp_path):
    detect(X, checkpoint=tmp_path)
    (tmp_path / "checkpoint.json").write_text("{")
    assert_same_answer(detect(X[::-1], checkpoint=tmp_path), detect(X[::-1]))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"seed": 1}, "made with seed 0, not 1"),
        ({"kernel": "linear"}, "made with kernel 'sign', not 'linear'"),
        ({"bandwidths": 25}, "made with bandwidths"),
        ({"season": 5}, "made with season None, not 5"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(options, reason, tmp_path):
    detect(X, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=reason):
        detect(X, checkpoint=tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_refused_job_does_not_block_its_own_remedy(tmp_path):
    gappy = da.from_array(np.where(X > 3, np.nan, X), chunks=100)
    with pytest.raises(InputError, match='use method "calibrated"'):
        detect(gappy, method="paper", checkpoint=tmp_path)
    assert_same_answer(detect(gappy, checkpoint=tmp_path), detect(gappy))


ANALYSES = {"calibrated": detect, "paper": partial(detect, method="paper"), "each": detect_each}
OTHER_VALUES = {"confidence": (0.5, 0.999), "simultaneous": (False, True)}


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (kind, setting)
        for kind, analyse in ANALYSES.items()
        for setting in FREE_SETTINGS
        if setting in inspect.signature(analyse).parameters
    ],
)
def test_a_setting_that_may_differ_gives_a_fresh_runs_answer(kind, setting, tmp_path, analysed):
    x = step(200, 8, 70, 1.6) + 1.6 * (np.arange(200) >= 140)[:, None] * np.eye(8)[5]
    analyse = ANALYSES[kind]
    first, second = ({setting: value} for value in OTHER_VALUES[setting])
    expected = analyse(x, **second).dataset
    earlier = analyse(x, checkpoint=tmp_path, **first).dataset
    assert setting != "confidence" or not earlier.equals(expected)
    for is_repeat in (False, True):
        analysed.clear()
        xr.testing.assert_identical(analyse(x, checkpoint=tmp_path, **second).dataset, expected)
        if is_repeat or kind == "paper" or setting != "confidence":
            assert not analysed


def test_an_input_that_cannot_be_identified_is_named(tmp_path):
    for name, data in {"graph": da.from_array(X[:, :9]), "memory": X[:, :9]}.items():
        notes = detect(data, checkpoint=tmp_path / name).dataset.attrs["notes"]
        assert any("cannot be identified" in note for note in notes) == (name == "graph")


def test_work_on_a_store_that_an_earlier_release_cut_otherwise_is_redone(tmp_path, monkeypatch):
    zarr.create_array(path := tmp_path / "x.zarr", data=X[:, :40], chunks=(50, 8), shards=(100, 40))
    with monkeypatch.context() as earlier:
        earlier.setattr(zarr_stores, "reading_chunks", lambda array: array.chunks)
        expected = detect(path, checkpoint=tmp_path / "work")
    assert_same_answer(detect(path, checkpoint=tmp_path / "work"), expected)


def test_changed_data_is_refused(tmp_path):
    store = zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(100, 100))
    detect(tmp_path / "x.zarr", checkpoint=tmp_path / "store")
    store[5, 1999] = 0
    with pytest.raises(InputError, match="files or contents have changed"):
        detect(tmp_path / "x.zarr", checkpoint=tmp_path / "store")

    detect(da.from_array(X, chunks=100), checkpoint=tmp_path / "graph")
    with pytest.raises(InputError, match=r"values.* have changed"):
        detect(-da.from_array(X, chunks=100), checkpoint=tmp_path / "graph")
    with pytest.raises(InputError, match="chunks have changed"):
        detect(da.from_array(X, chunks=50), checkpoint=tmp_path / "graph")


def test_another_slice_of_one_store_is_refused(tmp_path):
    xr.Dataset({"x": (("time", "j"), X)}).to_zarr(tmp_path / "x.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "x.zarr", consolidated=False).chunk(j=-1)
    detect(stored.isel(j=slice(0, 50)), checkpoint=tmp_path / "work")
    with pytest.raises(InputError, match="have changed"):
        detect(stored.isel(j=slice(50, 100)), checkpoint=tmp_path / "work")


def test_an_edited_kernel_is_refused(tmp_path):
    options = {"checkpoint": tmp_path, "bandwidths": 20, "method": "paper"}
    detect(X[:, :5], kernel=lambda x, y: y - x, **options)
    with pytest.raises(InputError, match="what the kernel makes of them"):
        detect(X[:, :5], kernel=lambda x, y: y**3 - x**3, **options)


def test_other_folders_are_left_alone(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=X)
    (tmp_path / "file").write_text("mine")
    for options, reason in [
        ({"checkpoint": tmp_path / "x.zarr" / "inside"}, "overlaps the input"),
        ({"scratch": tmp_path / "x.zarr"}, "overlaps the input"),
        ({"checkpoint": tmp_path / "file"}, "is not a checkpoint"),
        ({"checkpoint": tmp_path / "file" / "below"}, "checkpoint"),
    ]:
        with pytest.raises(InputError, match=reason):
            detect(tmp_path / "x.zarr", **options)
    with pytest.raises(InputError, match="is not a checkpoint"):
        detect(X, checkpoint=tmp_path)
    assert (tmp_path / "file").read_text() == "mine"


def test_staged_slabs_are_finished_work_too(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    path, checkpoint = tmp_path / "x.zarr", tmp_path / "checkpoint"
    zarr.create_array(path, data=X, chunks=(10, 2000))
    with monkeypatch.context() as patch:
        patch.setattr(ScanPass, "summarise", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            detect(path, checkpoint=checkpoint)
    slabs = sorted(checkpoint.glob("staged/*"))
    slabs[0].write_bytes(b"torn")
    with caplog.at_level(logging.INFO, logger="upra_dask"):
        assert_same_answer(detect(path, checkpoint=checkpoint), detect(X))
    assert f"resuming with {len(slabs) - 1} of {len(slabs)} slabs" in caplog.text
    assert not (checkpoint / "staged").exists()


def test_a_worker_killed_mid_run_changes_nothing(tmp_path):
    marker, seen = tmp_path / "killed", tmp_path / "scan"

    def die_once(chunk):
        # Only once the scan is under way, so that finished work is lost with the worker.
        if len(list(seen.glob("*.npz"))) > 5 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    data = da.from_array(X, chunks=100).map_blocks(die_once, meta=X[:0, :0])
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        result = detect(data, checkpoint=tmp_path)
    assert marker.exists()
    assert_same_answer(result, detect(X))


@pytest.fixture(scope="module")
def uninterrupted():
    x = step(600, 6000, 300, 2).astype(np.float32)
    return x, detect(x, n_boot=2000)


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_killed_command_resumes(stop, status, uninterrupted, tmp_path, upra):
    x, expected = uninterrupted
    zarr.create_array("x.zarr", data=x, chunks=(600, 500), compressors=None)
    arguments = [
        "detect",
        "x.zarr",
        "--checkpoint",
        "work",
        "--output",
        "out.zarr",
        "--n-boot",
        "2000",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "upra_dask", *arguments],
        env=os.environ | {"DASK_NUM_WORKERS": "4"},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not records(tmp_path / "work") and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
    assert process.returncode == status
    assert not Path("out.zarr").exists()
    assert re.search(r"scan: resuming with [1-9]", upra(*arguments).stderr)
    assert_same_answer(load("out.zarr"), expected)


def test_a_terminated_command_removes_its_staged_copy(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", data=step(600, 8000, 300, 2), chunks=(10, 8000))
    flags = ["--scratch", "scratch", "--memory-limit", "120MB", "--n-boot", "5000"]
    with subprocess.Popen(
        [sys.executable, "-m", "upra_dask", "detect", "x.zarr", *flags],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(line for line in process.stderr if line.startswith("sample:"))
        assert list(tmp_path.glob("scratch/upra-*/*"))
        process.terminate()
        assert "stopped by SIGTERM" in process.stderr.read()
    assert process.returncode == 143
    assert not list((tmp_path / "scratch").iterdir())
