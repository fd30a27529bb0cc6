"""Clusters whose workers are unequal, absent, lost, or shared with other work."""

import logging
import os
import platform
import subprocess
import sys
import threading
import time

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
from cases import PAPER, step
from distributed import Client, LocalCluster, Worker, get_worker
from fsspec.implementations.local import LocalFileSystem
from results.made_up import make_result, make_values

from upra_dask import InputError, detect, load
from upra_dask.api import dry_run
from upra_dask.graph.planning import planner
from upra_dask.graph.running import schedulers, waves
from upra_dask.graph.running.sweeps import Sweep
from upra_dask.graph.storage.folders import Folder
from upra_dask.results.store import blocks, write
from upra_dask.runtime import waiting

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 40, 30, 5)
IN_PROCESS = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def chunks_of(megabytes):
    return da.zeros((500, 10**6), chunks=(500, 500 * megabytes), dtype="f4")


def test_each_worker_is_judged_by_its_own_memory_and_threads():
    with LocalCluster(n_workers=0, **IN_PROCESS) as cluster, Client(cluster):
        for name, (threads, memory) in {"small": (1, "3GB"), "large": (16, "32GB")}.items():
            options = {"nthreads": threads, "memory_limit": memory, "host": "127.0.0.1"}
            cluster.worker_spec[name] = {"cls": Worker, "options": options | {"dashboard": False}}
        cluster.scale(2)
        cluster.wait_for_workers(2)
        plan = dry_run(chunks_of(200))
        assert plan.all_threads == 17
        assert all(each.peak_bytes <= each.resources.budget for each in plan.on_each_worker())
        with pytest.raises(InputError, match="does not fit in memory"):
            dry_run(chunks_of(800))


def test_an_adaptive_cluster_is_checked_though_it_has_no_worker(tmp_path, monkeypatch):
    options = {"n_workers": 0, "threads_per_worker": 1, "memory_limit": "3GB", **IN_PROCESS}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with dask.config.set({"upra.wait": "0.1s"}), pytest.raises(InputError, match="no worker"):
            dry_run(X)
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1)
        with pytest.raises(InputError, match="a limit of 3 GB"):
            dry_run(chunks_of(800))
        while client.nthreads():
            time.sleep(0.02)
        monkeypatch.setattr(Folder, "read", lambda *_: None)
        with pytest.raises(InputError, match="the workers cannot see"):
            Folder.at(tmp_path, None).check_shared("the checkpoint", client)


def test_losing_the_last_worker_is_reported_and_ends_the_run(monkeypatch, caplog):
    monkeypatch.setattr(waiting, "_SECONDS_BETWEEN_COUNTS", 0.05)
    submit = schedulers._Pipeline._submit

    def desert(self, wave):
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.02)
        submit(self, wave)

    monkeypatch.setattr(schedulers._Pipeline, "_submit", desert)
    with (
        LocalCluster(n_workers=1, **IN_PROCESS) as cluster,
        Client(cluster) as client,
        dask.config.set({"upra.wait": "0.2s"}),
        caplog.at_level(logging.WARNING, "upra_dask"),
        pytest.raises(InputError, match="lost its last worker"),
    ):
        detect(X, **PAPER)
    assert "no workers left" in caplog.text


def test_a_few_blocks_are_spread_over_the_workers(monkeypatch):
    """This rests on a private argument of Dask's tasks."""
    monkeypatch.setattr(planner, "_BLOCK_VALUES", 60 * 10)
    analyse, seen, together = Sweep._analyse, [], threading.Barrier(4, timeout=10)

    def watched(self, *arguments):
        if self.step.name == "scan":
            seen.append(get_worker().name)
            together.wait()
        return analyse(self, *arguments)

    monkeypatch.setattr(Sweep, "_analyse", watched)
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        Client(n_workers=4, threads_per_worker=1, **IN_PROCESS),
    ):
        detect(da.from_array(X, (60, 10)), **PAPER)
    assert len(set(seen)) == 4


def test_a_failed_job_leaves_no_task_and_a_client_that_works(monkeypatch):
    def fail(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(planner, "_BLOCK_VALUES", 60)
    monkeypatch.setattr(waves, "WAVE_TASKS", 40)
    with Client(n_workers=1, threads_per_worker=1, **IN_PROCESS) as client:
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Sweep, "_analyse", fail)
            detect(da.from_array(X, (60, 1)), **PAPER)
        while client.cluster.scheduler.tasks:
            time.sleep(0.02)
        assert detect(X, **PAPER).change_points.tolist() == [30]


def test_workers_close_the_input(tmp_path):
    xr.Dataset({"x": (("time", "j"), X)}).to_netcdf(path := tmp_path / "x.nc")
    with Client(n_workers=1, **IN_PROCESS), xr.open_dataset(path, chunks={}) as opened:
        for data in (opened, path):
            assert detect(data, **PAPER).change_points.tolist() == [30]
            assert str(path) not in [file.path for file in psutil.Process().open_files()]


KEPT_AFTERWARDS = """
import numpy as np, psutil, threading
from upra_dask.graph.running.allocator import keeping_freed_memory

def kept():
    before = psutil.Process().memory_info().rss
    arrays = [np.ones(2**17) for _ in range(40)]
    del arrays
    return (psutil.Process().memory_info().rss - before) // 2**20

with keeping_freed_memory():
    during = kept()
for timer in threading.enumerate():
    if isinstance(timer, threading.Timer):
        timer.join()
print(during, kept())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told anything")
def test_a_worker_frees_memory_afterwards_as_it_did_before():
    as_a_nanny_sets = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", KEPT_AFTERWARDS], env=as_a_nanny_sets)
    during, after = map(int, output.split())
    assert during > 30 and after < 5


def is_caller():
    return threading.current_thread() is threading.main_thread()


@pytest.mark.parametrize("visible", [True, False])
def test_workers_write_the_maps_if_they_see_the_destination(visible, tmp_path, monkeypatch):
    values, writers, put = make_values(), set(), blocks._write
    expected, chunks = make_result(values).dataset, write._chunks
    values["score"] = da.from_array(values["score"], chunks=2)

    def watched(*arguments):
        writers.add(is_caller())
        put(*arguments)

    monkeypatch.setattr(
        write, "_chunks", lambda data: getattr(data, "chunksize", None) or chunks(data)
    )
    monkeypatch.setattr(blocks, "_write", watched)
    if not visible:
        exists = LocalFileSystem.exists
        monkeypatch.setattr(
            LocalFileSystem, "exists", lambda *given: is_caller() and exists(*given)
        )
    with Client(n_workers=1, **IN_PROCESS):
        make_result(values).save(tmp_path / "r.zarr")
    assert writers == {not visible}
    np.testing.assert_array_equal(load(tmp_path / "r.zarr").dataset.score, expected.score)
