"""Tasks in a pass, and how busy a real scheduler keeps many threads whose work is to sleep."""

import heapq
import pickle
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache

import dask.array as da
import numpy as np
import zarr
from distributed import Client
from tables import main

from upra_dask.graph.run import Run
from upra_dask.graph.running.chunks import Chunks, Origin
from upra_dask.graph.running.reading import ChunkReader
from upra_dask.graph.running.sweeps import Sweep, all_units
from upra_dask.graph.running.waves import analysis_waves, share_out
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


def planned(d, threads):
    """A job on an empty store, and its plan for a cluster of this many threads."""
    with tempfile.TemporaryDirectory() as path:
        zarr.create_array(path, shape=(600, d), chunks=(600, 5000), dtype="f4")
        job = prepare_job(path, memory_limit="4GB")
    return job, for_threads(job.plan, threads)


def for_threads(plan, threads):
    return replace(plan, resources=replace(plan.resources, cluster_threads=threads))


def graphs():
    rows = []
    for d, threads in [(10**7, 64), (10**8, 64), (10**9, 64), (10**9, 2000)]:
        started = time.perf_counter()
        job, plan = planned(d, threads)
        sweep = Sweep(SleepingPass(0), plan.grid, plan.settings, None, 1)
        reader = ChunkReader(plan, Chunks(plan, Origin.of(job.source, plan)))
        waves = list(analysis_waves(sweep, plan, reader, all_units(plan)))
        taken = time.perf_counter() - started
        size = max(len(pickle.dumps(wave.graph)) for wave in waves)
        counts = (d, threads, plan.n_blocks, sum(len(wave.graph) for wave in waves))
        rows.append([*(f"{each:,}" for each in counts), f"{size / 1e6:.1f}", f"{taken:.1f}"])
    return ["d", "Threads", "Blocks", "Tasks in a pass", "Largest graph, MB", "Seconds"], rows


def one_pass(client, blocks, threads, asleep):
    """Its seconds by the clock, and those of this process, which holds the scheduler."""
    store = SleepingStore((TIMES, blocks * CHUNK), asleep * READ_SECONDS)
    values = da.from_array(store, (TIMES, CHUNK), name=False, meta=np.empty((0, 0), "f4"))
    job = prepare_job(values, client=client)
    plan = for_threads(replace(job.plan, width=CHUNK), threads)
    with Run(plan, job.source, Scratch.at(None, None), None, progress=False) as run:
        started, used = time.perf_counter(), time.process_time()
        total = run.reduce(SleepingPass(asleep * ANALYSIS_SECONDS))
        assert total[0] == blocks
        return time.perf_counter() - started, time.process_time() - used


def task_sizes(blocks, threads):
    return [len(task) for task in share_out([[block] for block in range(blocks)], threads)]


@cache
def measured():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "16GB"}
    cases = [(10**8, THREADS, True), (10**9, 2000, False)]
    rows, counts = [], [planned(d, threads)[1].n_blocks for d, threads, _ in cases]
    with Client(n_workers=WORKERS, threads_per_worker=THREADS // WORKERS, **options) as client:
        one_pass(client, 2 * THREADS, THREADS, True)  # So that the workers import everything.
        for (d, threads, asleep), blocks in zip(cases, counts, strict=True):
            taken, used = one_pass(client, blocks, threads, asleep)
            work = asleep * blocks * (READ_SECONDS + ANALYSIS_SECONDS)
            tasks = len(task_sizes(blocks, threads))
            share = f"{work / THREADS / taken:.0%}" if asleep else "–"
            row = [f"d = {d:,}, {threads:,} threads", f"{blocks:,}", f"{tasks:,}", f"{taken:.0f}"]
            rows.append([*row, share, f"{1000 * used / tasks:.2f}"])
    return rows, used / tasks


def busy():
    header = ["Planned for", "Blocks", "Analysing tasks", "Seconds", "Busy"]
    return [*header, "Caller's ms for each"], measured()[0]


def projected_pass(sizes, threads, block_seconds, task_seconds):
    """Its seconds, if each task waits for a free core and for the caller to have paid for it."""
    free, rng = [0.0] * threads, np.random.default_rng(0)
    for position, size in enumerate(sizes, 1):
        start = max(free[0], position * task_seconds)
        heapq.heapreplace(free, start + size * block_seconds * rng.uniform(0.85, 1.15))
    return max(free)


def projection():
    rows = []
    for threads, slower in [(500, 1), (2000, 1), (2000, 5)]:
        plan = planned(10**9, threads)[1]
        block = slower * plan.grid.block_width / 5000 * (READ_SECONDS + ANALYSIS_SECONDS)
        taken = projected_pass(task_sizes(plan.n_blocks, threads), threads, block, measured()[1])
        share, rate = plan.n_blocks * block / threads / taken, plan.input_bytes / taken / 1e9
        cost = f"{1e6 * block / plan.grid.block_width:.0f}"
        rows.append([f"{threads:,}", cost, f"{taken:.0f}", f"{share:.0%}", f"{rate:.0f}"])
    header = ["Cores", "µs a coordinate in a pass", "Projected seconds a pass", "Projected busy"]
    return [*header, "GB/s to be read"], rows


if __name__ == "__main__":
    main(__doc__, "memory.md", [graphs, busy, projection])
