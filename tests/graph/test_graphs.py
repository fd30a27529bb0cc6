"""The shape of a pass's graphs: few tasks, no repeated work, and no gap between them."""

import pickle
import threading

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

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 1600, 30, 4)


class Built(Exception):
    pass


def graphs_of_a_pass(data, monkeypatch):
    """The plan, and the waves that its scan would run."""

    def sample(self):
        sweep = Sweep(run.SamplePass(0, np.zeros(0)), self.plan.grid, self.plan.settings, None, 1)
        reader = run.ChunkReader(self.plan, self._chunks)
        raise Built(self.plan, list(waves.analysis_waves(sweep, self.plan, reader, self._units)))

    monkeypatch.setattr(run.Run, "sample", sample)
    with pytest.raises(Built) as built, dask.config.set(num_workers=2):
        detect(data, memory_limit="16GB")
    return built.value.args


@pytest.mark.parametrize("chunks", [(600, 5000), (600, 1000), (600, 12_000), (200, 5000)])
@pytest.mark.parametrize("route", ["path", "packed", "xarray"])
def test_a_pass_over_a_store_has_few_tasks(chunks, route, tmp_path, monkeypatch):
    zarr.create_group(path := tmp_path / "x.zarr").create_array(
        "x",
        shape=(600, 600_000),
        chunks=chunks,
        dtype="f4",
        fill_value=np.nan,
        dimension_names=["time", "j"],
        attributes={"scale_factor": 2.0} if route == "packed" else {},
    )
    data = xr.open_zarr(path, consolidated=False) if route == "xarray" else path
    made, graphs = graphs_of_a_pass(data, monkeypatch)
    assert sum(len(wave.graph) for wave in graphs) <= 1.5 * made.n_blocks
    assert sum(sum(wave.milestones.values()) for wave in graphs) == made.n_blocks


def test_no_graph_grows_with_the_data(monkeypatch):
    data = da.zeros((600, 5 * 10**7), chunks=(600, 5000), dtype="f4")
    _, graphs = graphs_of_a_pass(data, monkeypatch)
    assert len(graphs) > 1
    assert len(pickle.dumps(graphs[0].graph)) < 10**7  # Where Dask starts to warn.


@pytest.mark.parametrize(
    ("chunks", "derive", "staged", "reads"),
    [
        ((60, 100), lambda x: x - x.mean(axis=1, keepdims=True), False, 4),
        ((60, 100), lambda x: x / x.std(), False, 4),
        ((60, 100), lambda x: x - x.mean(axis=0), False, 3),
        ((4, 1600), lambda x: x - x.mean(axis=0), True, 2),
        ((4, 1600), lambda x: x.rechunk((60, 100)), False, 3),
    ],
)
def test_shared_upstream_work_is_not_repeated_for_each_graph(
    chunks, derive, staged, reads, monkeypatch, blocks_of
):
    """A chunk is read for each pass, if sampled for that too, and once for a shared statistic."""
    blocks_of(60 * 100)
    monkeypatch.setattr(waves, "WAVE_TASKS", 6)
    monkeypatch.setattr(plan, "_MOST_HELD", 0)
    if staged:
        monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    store = Watched(X, chunks)
    result = detect(derive(store.array), **PAPER)
    assert max(store.reads.values()) == reads
    assert_same_answer(result, detect(derive(da.from_array(X, chunks)).compute(), **PAPER))


@pytest.fixture
def client():
    options = {
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with Client(n_workers=1, threads_per_worker=2, **options) as client:
        yield client


def test_a_graph_starts_before_the_last_has_drained(client, monkeypatch, blocks_of):
    blocks_of(60 * 100)
    monkeypatch.setattr(waves, "WAVE_TASKS", 4)
    analyse, began, overlapped = Sweep._analyse, threading.Event(), []

    def hold_up_the_first(self, unit, block):
        if self.step.name == "scan" and unit == ((0,),):
            overlapped.append(began.wait(20))
        elif self.step.name == "scan" and unit[0][0] >= 2:
            began.set()
        return analyse(self, unit, block)

    monkeypatch.setattr(Sweep, "_analyse", hold_up_the_first)
    detect(da.from_array(X, (60, 100)), **PAPER)
    assert overlapped == [True]


def test_graphs_that_a_cluster_holds_or_shuffles(client, blocks_of):
    blocks_of(60 * 400)
    expected, array = detect(X, **PAPER), da.from_array(X, (20, 800))
    assert_same_answer(detect(array.persist(), **PAPER), expected)
    assert_same_answer(detect(array.rechunk((60, 200), method="p2p"), **PAPER), expected)
    with dask.config.set({"optimization.fuse.active": False}):
        assert_same_answer(detect(array + 0, **PAPER), expected)


def test_annotated_retries_reach_the_cluster(client, tmp_path):
    def fail_once(chunk):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise ZeroDivisionError
        return chunk

    array = da.from_array(X, (60, 800))
    with dask.annotate(retries=1):
        annotated = array.map_blocks(fail_once, meta=X[:0, :0])
    assert detect(annotated, **PAPER).change_points.tolist() == [30]
    (tmp_path / "failed").unlink()
    with pytest.raises(ZeroDivisionError):
        detect(array.map_blocks(fail_once, meta=X[:0, :0]), **PAPER)
