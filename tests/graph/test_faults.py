"""Passing faults are outlasted, and lasting ones end in a line that says where."""

import errno
import os
import random
import signal
import threading
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import s3fs
import zarr
from cases import PAPER, assert_same_answer, step
from distributed import Client
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from upra_dask import InputError, detect, load
from upra_dask.graph.planning import planner
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.storage import scratch
from upra_dask.runtime import faults

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
X = step(60, 240, 30, 4).astype(np.float32)


@contextmanager
def unreliable_s3(fails):
    """Storage options for a second door to the mock S3, which gives 503 whenever told to."""
    s3 = DomainDispatcherApplication(create_backend_app)

    def serve(request, respond):
        if not fails(f"{request['PATH_INFO']}?{request['QUERY_STRING']}"):
            return s3(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond("503 Service Unavailable", [("Content-Type", "application/xml")])
        body = b"<Error><Code>Unavailable</Code><Message>Service Unavailable</Message></Error>"
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    server = make_server("127.0.0.1", 0, serve, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,)).start()
    try:
        yield {
            "endpoint_url": f"http://127.0.0.1:{server.port}",
            "config_kwargs": {"retries": {"max_attempts": 0}},  # So that only ours can help.
        }
    finally:
        server.shutdown()


def test_random_faults_and_kills_change_nothing(s3_bucket, monkeypatch, blocks_of):
    blocks_of(60 * 40)
    expected = detect(X, **PAPER)
    assert expected.change_points.size
    zarr.create_array(f"{s3_bucket}/x.zarr", data=X, chunks=(10, 240), fill_value=np.nan)
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    monkeypatch.setattr(Plan, "largest_eager_maps", 0)
    monkeypatch.setenv("DASK_UPRA__RETRY_FOR", "1 minute")
    chance, failed, victims, lock = random.Random(0), [], {}, threading.Lock()

    def fails(url):
        with lock:
            for moment in [moment for moment in victims if moment in url]:
                os.kill(victims.pop(moment), signal.SIGKILL)
            at_risk = any(part in url for part in ("x.zarr/c/", "work"))
            failed.append(at_risk and chance.random() < 0.1)
            return failed[-1]

    with (
        dask.config.set({"upra.retry-for": "1 minute"}),
        unreliable_s3(fails) as options,
        Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as client,
    ):
        moments = [f"x.zarr/c/{chance.randrange(6)}/", f"work/scan/{chance.randrange(6)}.npz"]
        victims.update(zip(moments, client.run(os.getpid).values(), strict=True))
        result = detect(
            f"{s3_bucket}/x.zarr", checkpoint=f"{s3_bucket}/work", storage_options=options, **PAPER
        )
        assert_same_answer(result, expected)
    assert not victims and sum(failed) > 5


def test_a_save_outlasts_random_faults(s3_bucket):
    result, chance = detect(X, **PAPER), random.Random(0)
    with (
        dask.config.set({"upra.retry-for": "1 minute"}),
        unreliable_s3(lambda _: chance.random() < 0.03) as options,
    ):
        result.save(f"{s3_bucket}/out.zarr", storage_options=options)
    assert_same_answer(load(f"{s3_bucket}/out.zarr"), result)


@pytest.mark.parametrize(
    ("error", "passing"),
    [
        (ConnectionResetError(), True),
        (TimeoutError(), True),
        (OSError(errno.ESTALE, "Stale file handle"), True),
        (FileNotFoundError(errno.ENOENT, "gone"), False),
        (PermissionError(errno.EACCES, "denied"), False),
        (InputError("bad"), False),
        (ZeroDivisionError(), False),
    ],
)
def test_only_passing_faults_are_retried(error, passing):
    errors = [error]

    def fail_once(chunk):
        if errors:
            raise errors.pop()
        return chunk

    data = da.from_array(X, -1).map_blocks(fail_once, meta=X[:0, :0])
    if passing:
        assert detect(data, **PAPER).change_points.tolist() == [30]
    else:
        with pytest.raises(InputError if isinstance(error, OSError) else type(error)):
            detect(data, **PAPER)


def test_the_pauses_grow_and_end(monkeypatch):
    def refuse():
        raise ConnectionRefusedError

    monkeypatch.setattr(faults, "pause", (pauses := []).append)
    with dask.config.set({"upra.retry-for": "1 minute"}), pytest.raises(ConnectionRefusedError):
        faults.retry(refuse)
    assert pauses[0] <= 0.1 and 7 < max(pauses) <= 15
    assert sum(pauses) == pytest.approx(60)


def last_line(run):
    assert "Traceback" not in run.stderr
    return run.stderr.splitlines()[-1]


def test_a_corrupt_chunk_is_named(upra):
    zarr.create_array("x.zarr", data=X, chunks=(60, 80), dimension_names=["time", "cell"])
    Path("x.zarr/c/0/1").write_bytes(b"not what was written")
    line = last_line(upra("detect", "x.zarr", status=2))
    assert line.startswith("error: cannot read the chunk [time 0:60, cell 80:160] of x.zarr: ")


def test_a_server_that_stays_down_is_named(s3_bucket):
    zarr.create_array(url := f"{s3_bucket}/x.zarr", data=X, chunks=(60, 80), fill_value=np.nan)
    with (
        unreliable_s3(lambda request: "/c/0/2" in request) as options,
        pytest.raises(ConnectionError, match=rf"160:240\] of {url}: .*Unavailable.*kept failing"),
    ):
        detect(url, storage_options=options)


@pytest.mark.parametrize("flag", ["--checkpoint", "--scratch"])
def test_a_disk_that_fills_is_named(flag, upra, monkeypatch):
    write = Path.write_bytes

    def fill_up(path, content):
        if len(content) > 2000:
            write(path, content[:100])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    zarr.create_array("x.zarr", data=X, chunks=(10, 240))
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    monkeypatch.setattr(Path, "write_bytes", fill_up)
    line = last_line(upra("detect", "x.zarr", flag, "full", status=2))
    assert line.startswith(f"error: cannot write to {Path.cwd()}/full/")
    assert "No space left" in line and "free some space" in line
    assert not list(Path("full").rglob("*.partial"))


@pytest.mark.parametrize("argument", ["checkpoint", "scratch"])
def test_a_mistyped_bucket_is_not_made(argument, s3_bucket, monkeypatch):
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
    with pytest.raises(InputError, match="bucket that exists"):
        detect(da.from_array(X, (10, 240)), **{argument: f"{s3_bucket}-typo/work"})
    assert not s3fs.S3FileSystem(skip_instance_cache=True).exists(f"{s3_bucket}-typo")


@pytest.mark.skipif(not scratch.is_in_memory("/dev/shm"), reason="needs a tmpfs at /dev/shm")
def test_scratch_in_memory_counts_against_the_limit(monkeypatch):
    monkeypatch.setattr(scratch.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 1e12}))
    frames = da.zeros((600, 10**6), chunks=(1, 10**6), dtype="f4")
    with pytest.raises(InputError, match=r"needs 2.4 GB in /dev/shm/.*held in memory"):
        detect(frames, scratch="/dev/shm", memory_limit="1GB")
