"""Tasks in a pass, and how busy a real scheduler keeps many threads whose work is to sleep."""

import pickle
import tempfile
import time
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import zarr
from distributed import Client
from tables import main

from upra_dask.graph.planning.planner import make_plan
from upra_dask.graph.run import Run
from upra_dask.graph.running.chunks import Chunks, Origin
from upra_dask.graph.running.reading import ChunkReader
from upra_dask.graph.running.sweeps import Sweep, all_units
from upra_dask.graph.running.waves import analysis_waves
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.job import prepare_job

WORKERS, THREADS = 4, 64
# What a chunk of 600 × 5,000 takes on one core, in one pass.
READ_SECONDS, ANALYSIS_SECONDS = 0.05, 0.15
TIMES, CHUNK = 60, 10  # The values are few, so that only the sleeping takes time.


@dataclass(frozen=True)
class SleepingStore:
    shape: tuple[int, int]
    seconds: float
    dtype, ndim = np.dtype("f4"), 2

    def __getitem__(self, box):
        time.sleep(self.seconds)
        return np.zeros([part.stop - part.start for part in box], self.dtype)


@dataclass(frozen=True)
class SleepingPass:
    seconds: float
    name = "scan"

    def blank(self):
        return np.zeros(4000, np.float32)  # As large as the scan's summary.

    def summarise(self, block):
        time.sleep(self.seconds)
        return self.blank() + 1

    def combine(self, first, second):
        return first + second


def graphs():
    rows = []
    for d in (10**7, 10**8, 10**9):
        with tempfile.TemporaryDirectory() as path:
            zarr.create_array(path, shape=(600, d), chunks=(600, 5000), dtype="f4")
            started = time.perf_counter()
            job = prepare_job(path, memory_limit="4GB")
            plan, tasks, first = job.plan, 0, None
            sweep = Sweep(SleepingPass(0), plan.grid, plan.settings, None, 1)
            reader = ChunkReader(plan, Chunks(plan, Origin.of(job.source, plan)))
            for wave in analysis_waves(sweep, plan, reader, all_units(plan)):
                tasks, first = tasks + len(wave.graph), first or wave
            taken, size = time.perf_counter() - started, len(pickle.dumps(first.graph))
        counts = [f"{each:,}" for each in (d, plan.n_blocks, tasks)]
        rows.append([*counts, f"{tasks / plan.n_blocks:.2f}", f"{size / 1e6:.1f}", f"{taken:.1f}"])
    return [
        "d",
        "Blocks",
        "Tasks in a pass",
        "For each block",
        "Largest graph, MB",
        "Seconds",
    ], rows


def one_pass(client, blocks, chunks, asleep):
    """Its seconds by the clock, and those of this process, which holds the scheduler."""
    store = SleepingStore((TIMES, blocks * chunks * CHUNK), asleep * READ_SECONDS)
    values = da.from_array(store, (TIMES, CHUNK), name=False, meta=np.empty((0, 0), "f4"))
    job = prepare_job(values, client=client)
    plan = replace(job.plan, width=chunks * CHUNK)
    with Run(plan, job.source, Scratch.at(None, None), None, progress=False) as run:
        started, used = time.perf_counter(), time.process_time()
        total = run.reduce(SleepingPass(asleep * chunks * ANALYSIS_SECONDS))
        assert total[0] == blocks
        return time.perf_counter() - started, time.process_time() - used


def busy():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "16GB"}
    with Client(n_workers=WORKERS, threads_per_worker=THREADS // WORKERS, **options) as client:
        one_pass(client, 2 * THREADS, 1, True)  # So that the workers have imported everything.
        rows = [
            _row(client, 10**8, THREADS, asleep=True),
            _row(client, 10**9, 1000, asleep=False, most=2000),
        ]
    header = ["Planned for", "Blocks run", "Chunks in each", "Sleep in each, s", "Seconds", "Busy"]
    return [*header, "Blocks a second", "Caller's ms for each"], rows


def _row(client, d, threads, asleep, most=np.inf):
    """Blocks as many, and of as many chunks, as the planner would give this many threads."""
    values = da.zeros((600, d), chunks=(600, 5000), dtype="f4")
    plan = prepare_job(values, client=client).plan
    plan = make_plan(values, plan.settings, replace(plan.resources, cluster_threads=threads), None)
    blocks, chunks = min(plan.n_blocks, most), plan.grid.block_width // 5000
    taken, used = one_pass(client, blocks, chunks, asleep)
    each = asleep * chunks * (READ_SECONDS + ANALYSIS_SECONDS)
    share = f"{blocks * each / THREADS / taken:.0%}" if asleep else "–"
    planned = f"d = {d:,}, {threads:,} threads"
    rate, cost = f"{blocks / taken:.0f}", f"{1000 * used / blocks:.1f}"
    return [planned, f"{blocks:,}", chunks, f"{each:g}", f"{taken:.0f}", share, rate, cost]


if __name__ == "__main__":
    main(__doc__, "memory.md", [graphs, busy])
