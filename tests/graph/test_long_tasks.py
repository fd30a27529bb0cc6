"""Where blocks are many, a task works through several in turn."""

import pickle
import threading
import time
import weakref
from contextlib import nullcontext
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import PAPER, assert_same_answer, step
from distributed import Client
from watched import Watched

from upra_dask import detect
from upra_dask.graph import run
from upra_dask.graph.planning import plan, planner
from upra_dask.graph.running import waves
from upra_dask.graph.running.sweeps import Sweep
from upra_dask.job import prepare_job

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 1600, 30, 4)


@pytest.fixture
def long_tasks(monkeypatch, blocks_of):
    """Sixteen blocks in two tasks. Gives the number of blocks in each task that has begun."""
    blocks_of(60 * 100)
    monkeypatch.setattr(waves, "EASY_TASKS", 2)
    monkeypatch.setattr(plan, "_MOST_HELD", 0)
    sizes, analyse, share_out = [], Sweep.analyse, waves.share_out

    def counted(self, units, *rest):
        sizes.append(len(units))
        return analyse(self, units, *rest)

    monkeypatch.setattr(Sweep, "analyse", counted)
    monkeypatch.setattr(waves, "share_out", lambda groups, _: share_out(groups, 0.01))
    with dask.config.set(num_workers=1):
        yield sizes


def cluster():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    return Client(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0", **options)


@pytest.mark.parametrize(("d", "threads"), [(10**8, 2), (10**9, 2000)])
def test_tasks_follow_the_cluster_and_not_the_data(d, threads, tmp_path):
    zarr.create_array(tmp_path, shape=(600, d), chunks=(600, 5000), dtype="f4")
    job = prepare_job(tmp_path, memory_limit="4GB")
    made = replace(job.plan, resources=replace(job.plan.resources, cluster_threads=threads))
    sweep = Sweep(run.SamplePass(0, np.zeros(0)), made.grid, made.settings, None, 1)
    graphs = list(waves.analysis_waves(sweep, made, job.run._reader, job.run._units))
    assert sum(len(wave.graph) for wave in graphs) < 1.4 * max(5 * threads, waves.EASY_TASKS)
    assert sum(sum(wave.milestones.values()) for wave in graphs) == made.n_blocks
    assert len(pickle.dumps(graphs[-1].graph)) < 2 * 10**6


@pytest.mark.parametrize("layout", ["merged", "split", "gathered", "staged", "packed", "cluster"])
def test_the_answer_is_the_same(layout, long_tasks, blocks_of, tmp_path, monkeypatch):
    chunks = {"merged": (60, 30), "split": (60, 200)}.get(layout, (25, 100))
    zarr.create_group(tmp_path / "x.zarr").create_array(
        "x",
        data=X.T.copy(),
        chunks=chunks[::-1],
        fill_value=np.nan,
        dimension_names=["j", "time"],
        attributes={"scale_factor": 1.0} if layout == "packed" else {},
    )
    data = tmp_path / "x.zarr"
    if layout == "packed":
        data = xr.open_zarr(data, consolidated=False) + 0
    if layout == "staged":
        monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
        blocks_of(60 * 25)  # Staged blocks are four times as wide.
    with cluster() if layout == "cluster" else nullcontext():
        result = detect(data, **PAPER)
    assert max(long_tasks) >= 8
    assert_same_answer(result, detect(X, **PAPER))


def test_a_graph_that_is_no_formula_keeps_a_task_for_each_block(long_tasks):
    halves = [Watched(half, (60, 100)).array for half in np.hsplit(X, 2)]
    assert_same_answer(detect(da.hstack(halves), **PAPER), detect(X, **PAPER))
    assert set(long_tasks) == {1}


def test_a_task_holds_one_tile_at_a_time(long_tasks):
    tiles, alive = [], []

    def read(chunk):
        alive.append(sum(tile() is not None for tile in tiles))
        tiles.append(weakref.ref(copy := chunk.copy()))
        return copy

    data = Watched(X, (60, 100)).array.map_blocks(read, meta=X[:0, :0])
    assert detect(data, **PAPER).change_points.tolist() == [30]
    assert max(long_tasks) == 8
    assert len(alive) == 3 * 16
    assert max(alive) == 0


def test_a_checkpoint_keeps_each_block_of_a_task_that_failed(long_tasks, analysed, tmp_path):
    store = Watched(X, (60, 100))
    store.reads_allowed = 16 + 3
    with pytest.raises(ConnectionError):
        detect(store.array, checkpoint=tmp_path, **PAPER)
    assert len(list(tmp_path.glob("scan/*.npz"))) == 3
    store.reads_allowed = None
    assert_same_answer(detect(store.array, checkpoint=tmp_path, **PAPER), detect(X, **PAPER))
    assert analysed.count("scan") == 2 * 16


@pytest.mark.parametrize("on_cluster", [False, True])
def test_progress_shows_within_a_task(on_cluster, long_tasks, monkeypatch):
    """One task has all sixteen blocks, and waits halfway for some progress to be shown."""
    monkeypatch.setattr(waves, "share_out", lambda groups, _: iter([[g[0] for g in groups]]))
    counts, shown, waited, analyse = [], threading.Event(), [], Sweep._analyse

    def advance(count):
        counts.append(count)
        if count:
            shown.set()

    def wait_halfway(self, unit, block):
        if self.step.name == "sample" and unit == ((8,),):
            waited.append(shown.wait(20))
        return analyse(self, unit, block)

    monkeypatch.setattr(run, "show_progress", lambda *_: nullcontext(advance))
    monkeypatch.setattr(Sweep, "_analyse", wait_halfway)
    data = da.ones((60, 1600), chunks=(60, 100))
    with cluster() if on_cluster else nullcontext(), prepare_job(data, **PAPER).run as running:
        running.sample()
    assert waited == [True]
    assert sum(counts) == 16


def test_a_task_on_a_cluster_ends_with_its_job(long_tasks, monkeypatch):
    began, analyse = [], Sweep._analyse

    def until_cancelled(self, unit, block):
        began.append(unit)
        deadline = time.monotonic() + 20
        while not any(task.state == "cancelled" for task in worker.state.executing):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return analyse(self, unit, block)

    def interrupt(*_):
        while not began:
            time.sleep(0.02)
        raise KeyboardInterrupt

    monkeypatch.setattr(Sweep, "_analyse", until_cancelled)
    monkeypatch.setattr("upra_dask.graph.running.schedulers.wait_for_result", interrupt)
    with cluster() as client:
        (worker,) = client.cluster.workers.values()
        with pytest.raises(KeyboardInterrupt):
            detect(da.ones((60, 1600), chunks=(60, 100)), **PAPER)
        while worker.state.executing:
            time.sleep(0.02)
    assert long_tasks == [8]
    assert len(began) == 1
