"""Memory and time on stores far larger than the limit. Needs 30 GB in the temporary folder."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import main

from upra_dask import simulate

# A child's peak memory starts from its parent's, so a small process stands in between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
HEADER = ["n × d", "Chunks", "Staged", "Threads", "Found", "Projected MB", "Peak MB", "Seconds"]


def upra(*arguments, command="detect", **environment):
    """The command's JSON, its seconds, and the peak memory of its whole process."""
    words = [sys.executable, "-m", "upra_dask", command, *map(str, arguments), "--json"]
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", MEASURE, *words], text=True, env=os.environ | environment
    )
    answer, _, peak = output.strip().rpartition("\n")
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(answer), time.perf_counter() - started, int(peak) * unit


def analyse(n, d, chunks, cache, *flags, strength=12):
    """An empty ``cache`` makes it a first run, which compiles and so takes the most memory."""
    with tempfile.TemporaryDirectory() as folder:
        store, result = Path(folder) / "data.zarr", Path(folder) / "result.zarr"
        simulate.mean_changes(n, d, strength=strength, dtype="float32", chunks=chunks).save(store)
        os.sync()
        options = ["--memory-limit", "1GB", "--scratch", folder, "--no-progress", *flags]
        plan = upra(store, *options, "--dry-run")[0]
        answer, taken, peak = upra(store, *options, "--output", result, NUMBA_CACHE_DIR=cache)
    projected = plan["memory_bytes"] + plan["memory_limit"] - plan["memory_budget"]
    found = f"{answer['n_changed']} series" if flags else answer["change_points"]
    staged = "yes" if plan["staged"] else "no"
    row = [f"{n:,} × {d:,}", " × ".join(f"{size:,}" for size in chunks), staged, plan["threads"]]
    return [*row, found, f"{projected / 1e6:.0f}", f"{peak / 1e6:.0f}"], taken


def large_stores():
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        first, taken = analyse(600, 400_000, (600, 5000), cache)
        rows.append([*first, f"{taken:.0f}, first run"])
        for chunks in (lambda d: (600, 5000), lambda d: (1, d)):
            sizes = (analyse(600, d, chunks(d), cache) for d in (400_000, 4_000_000))
            (small, short), (large, long) = sizes
            rows += [[*small, f"{short:.0f}"], [*large, f"{long:.0f} ({long / short:.1f}×)"]]
        each, taken = analyse(600, 4_000_000, (600, 5000), cache, "--each")
        rows.append([*each, f"{taken:.0f}, with `--each`"])
    return HEADER, rows


def long_store():
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            [*analyse(10**6, 100, (10**4, 100), cache, strength=40)[0], run]
            for run in ("first", "later")
        ]
    return [*HEADER[:-1], "Run"], rows


if __name__ == "__main__":
    main(__doc__, "memory.md", [large_stores, long_store])
