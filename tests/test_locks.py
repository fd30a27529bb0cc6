"""A checkpoint or a result has one writer at a time, and a dead one blocks nobody."""

import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr
from cases import PAPER, step

from upra_dask import InputError, detect, load
from upra_dask.graph.planning import planner
from upra_dask.runtime import locks
from upra_dask.runtime.locks import Lock

X = step(60, 40, 30, 5)
pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")

HOLD = """
import sys, fsspec
from upra_dask.runtime import locks
locks.HEARTBEAT_SECONDS = 0.05
with locks.Lock(*fsspec.core.url_to_fs(sys.argv[1]), "it"):
    print(flush=True)
    sys.stdin.read()
"""
SAVE = """
import sys
from results.made_up import make_result, make_values
from upra_dask import InputError
result = make_result(make_values(points=(int(sys.argv[1]),)))
print("ready", flush=True)
for line in sys.stdin:
    path, overwrite = line.split()
    try:
        result.save(path, overwrite=overwrite == "True")
        print("saved", flush=True)
    except InputError as error:
        print(error, flush=True)
"""


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=Path(__file__).parent, **pipes)


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else request.getfixturevalue("s3_bucket")


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)


def test_a_running_owner_keeps_its_checkpoint_and_a_killed_one_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "SILENT_SECONDS", np.inf)
    with python(HOLD, tmp_path) as owner:
        owner.stdout.readline()
        with pytest.raises(InputError, match="in use by another job"):
            detect(X, checkpoint=tmp_path, **PAPER)
        owner.kill()
    assert detect(X, checkpoint=tmp_path, **PAPER).change_points.tolist() == [30]
    assert not list(tmp_path.glob(".*"))


def test_a_silent_owner_elsewhere_is_replaced_and_finds_out(place, monkeypatch):
    folder = fsspec.core.url_to_fs(f"{place}/work")
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(locks, "_machine", lambda: "another")
        elsewhere.setattr(Lock, "_beat", lambda _: None)
        suspended = Lock(*folder, "the folder")
    monkeypatch.setattr(locks, "SILENT_SECONDS", 0.2)
    with suspended:
        suspended.check()
        assert detect(X, checkpoint=f"{place}/work", **PAPER).change_points.tolist() == [30]
        with pytest.raises(InputError, match="took it over"):
            suspended.check()


def test_a_waiting_job_writes_nothing(tmp_path, monkeypatch):
    filesystem, written = fsspec.filesystem("file", skip_instance_cache=True), []
    write = filesystem.pipe_file
    filesystem.pipe_file = lambda path, data: (written.append(path), write(path, data))
    (tmp_path / f"{locks.PREFIX}elsewhere-1-a").write_bytes(b"7")
    monkeypatch.setattr(locks, "SILENT_SECONDS", 0.2)
    monkeypatch.setattr(Lock, "_beat", lambda _: None)
    with Lock(filesystem, str(tmp_path), "the folder"):
        assert len(written) == 1


def test_jobs_that_start_together_never_swap_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    together = threading.Barrier(2)

    def job(at, work):
        together.wait()
        try:
            return detect(tmp_path / f"{at}.zarr", checkpoint=work, **PAPER).change_points.tolist()
        except InputError as error:
            assert "another" in str(error)

    for at in (28, 32):
        zarr.create_array(tmp_path / f"{at}.zarr", data=step(60, 40, at, 5), chunks=(10, 40))
    for race in range(4):
        with ThreadPoolExecutor(2) as pool:
            answers = list(pool.map(job, (28, 32), [tmp_path / f"work{race}"] * 2))
        assert answers in ([[28], None], [None, [32]])


@pytest.fixture(scope="module")
def savers(s3_endpoint):
    with python(SAVE, 50) as first, python(SAVE, 60) as second:
        assert first.stdout.readline() == second.stdout.readline() == "ready\n"
        yield {50: first, 60: second}


def test_of_two_saves_to_one_path_one_wins(place, savers):
    def race(path, overwrite):
        for saver in savers.values():
            print(path, overwrite, file=saver.stdin, flush=True)
        said = {point: saver.stdout.readline() for point, saver in savers.items()}
        for text in said.values():
            assert re.search("^saved|already holds a result|in use by another job", text)
        return [point for point, text in said.items() if text == "saved\n"]

    for i in range(1 if "://" in place else 3):
        path = f"{place}/{i}.zarr"
        winners = race(path, False)
        assert load(path).change_points.tolist() == winners
    winners = race(path, True)  # Both may succeed, one after the other.
    assert load(path).change_points.item() in winners
