"""Adding one row to a monitor of a million series. Needs 4 GB in the temporary folder."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from tables import main

from upra_dask import monitor

SERIES = 10**6
# In a process of its own, for its peak memory. A first small call loads the libraries and loops.
MEASURE = """
import json, re, sys, tempfile, time, numpy, upra_dask
call, store, state = sys.argv[1:]
options = {"progress": False, "memory_limit": "1GB"}
def run(data, state, **more):
    if call == "monitor":
        return upra_dask.monitor(data, state=state, **options, **more)
    return upra_dask.detect_each(data, **options)
small = numpy.random.default_rng(0).standard_normal((600, 50), "f4")
small[300:, 0] += 5
with tempfile.TemporaryDirectory() as folder:
    run(small, folder, baseline=100)
started = time.process_time()
run(store, state)
seconds = time.process_time() - started
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, 1024 * int(peak)]))
"""


def measure(call, store, state=""):
    command = [sys.executable, "-c", MEASURE, call, str(store), str(state)]
    return json.loads(subprocess.check_output(command, text=True))


def new_store(path, chunks):
    group, names = zarr.open_group(path), ["time", "series"]
    shape = {"shape": (0, SERIES), "chunks": chunks, "dimension_names": names}
    return group.create_array("x", dtype="f4", fill_value=np.nan, compressors=None, **shape)


def noise(seed, rows):
    return np.random.default_rng(seed).standard_normal((rows, SERIES), "f4")


def size_of(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if "alerts" not in file.parts)


def one_row():
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "whole.zarr")
        array = new_store(store, (600, 5000))
        array.resize((600, SERIES))
        for first in range(0, SERIES, 50_000):
            array[:, first : first + 50_000] = noise(first, 30).reshape(600, -1)
        whole, peak = measure("detect_each", store)
    rows = [["`detect_each` on 600 rows", f"{whole:.1f}", "", f"{peak / 1e6:.0f}", ""]]

    with tempfile.TemporaryDirectory() as folder:
        store, state = Path(folder, "growing.zarr"), Path(folder, "state")
        array = new_store(store, (1, SERIES))

        def grow(stop):
            """Write at most the last 100 rows, since 10,000 take 40 GB. The rest are missing."""
            start = max(array.shape[0], stop - 100)
            array.resize((stop, SERIES))
            array[start:stop] = noise(start, stop - start)

        for length in (100, 10_000):
            grow(length)
            monitor(store, state=state, progress=False)
            runs = []
            for _ in range(5):
                grow(array.shape[0] + 1)
                runs.append(measure("monitor", store, state))
            seconds, peak = np.median(runs, axis=0)[0], np.max(runs, axis=0)[1]
            sizes = f"{peak / 1e6:.0f}", f"{size_of(state) / 1e6:.0f}"
            rows.append(
                [f"One row after {length:,}", f"{seconds:.2f}", f"{seconds / whole:.1%}", *sizes]
            )
    return ["Call", "CPU seconds", "Share", "Peak MB", "State MB"], rows


if __name__ == "__main__":
    main(__doc__, "monitor.md", [one_row])
