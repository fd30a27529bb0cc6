"""Local clusters, running schedulers, and mistakes in a cluster file."""

import json
import os
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import dask
import psutil
import pytest
from distributed import KilledWorker, LocalCluster, Security

from upra_dask import InputError, api
from upra_dask.runtime import clusters
from upra_dask.runtime.clusters import connect
from upra_dask.runtime.waiting import wait_for_result

IN_PROCESS = {
    "processes": False,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


def listening(pids):
    sockets = (s for pid in pids for s in psutil.Process(pid).net_connections())
    return {s.laddr for s in sockets if s.status == psutil.CONN_LISTEN}


def test_a_local_cluster_runs_on_loopback_and_is_stopped(upra, configs, planted_store, monkeypatch):
    detect, before, seen = api.detect, listening([os.getpid()]), {}

    def watch(data, *, client, **arguments):
        seen["threads"] = list(client.nthreads().values())
        seen["workers"] = list(client.run(os.getpid).values())
        seen["ports"] = listening([os.getpid(), *seen["workers"]]) - before
        return detect(data, client=client, **arguments)

    monkeypatch.setattr(api, "detect", watch)
    run = upra("detect", planted_store, "--cluster", configs / "local.yaml", "--json")
    assert json.loads(run.stdout)["change_points"] == [60, 130]
    assert seen["threads"] == [1, 1]
    assert {address.ip for address in seen["ports"]} == {"127.0.0.1"}
    assert not any(map(psutil.pid_exists, seen["workers"]))


def test_a_scheduler_is_joined_over_tls_and_left_running(upra, configs, planted_store, certificate):
    cert, key = certificate
    files = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", cert), ("key", key))
    }
    security = Security(require_encryption=True, tls_ca_file=cert, **files)
    with LocalCluster(n_workers=1, security=security, **IN_PROCESS) as cluster:
        command = ("detect", planted_store, "--json", "--client", cluster.scheduler_address)
        assert "TLS" in upra(*command, status=2).stderr
        run = upra(*command, "--cluster", configs / "existing.yaml")
        assert json.loads(run.stdout)["change_points"] == [60, 130]
        assert cluster.workers[0].state.executed_count > 0
        assert cluster.scheduler.status.name == "running"


def test_the_wait_for_workers_ends(tmp_path):
    with LocalCluster(n_workers=0, protocol="tcp", **IN_PROCESS) as cluster:
        address = f"scheduler-address: {cluster.scheduler_address}"
        (tmp_path / "c.yaml").write_text(f"upra: {{cluster: existing, wait: 0.2s}}\n{address}")
        with pytest.raises(InputError, match="0 of 1 worker"), connect(str(tmp_path / "c.yaml")):
            pass


def test_dying_workers_get_a_remedy():
    with (
        LocalCluster(n_workers=1, protocol="tcp", **IN_PROCESS) as cluster,
        pytest.raises(InputError, match="--memory-limit"),
        connect(address=cluster.scheduler_address),
    ):
        raise KilledWorker("scan-0", last_worker=None, allowed_failures=3)


def test_a_lost_scheduler_is_reported_in_a_line():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(n_workers=1, protocol="tcp", **IN_PROCESS) as cluster,
        pytest.raises(InputError, match="scheduler-connection-lost"),
        connect(address=cluster.scheduler_address) as client,
    ):
        future = client.submit(int, resources={"absent": 1})
        cluster.sync(cluster.scheduler.close)
        wait_for_result(future)


def test_a_scheduler_that_starts_late_is_waited_for(tmp_path, monkeypatch):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
    (tmp_path / "c.yaml").write_text("upra: {cluster: existing, wait: 1 minute}")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.5s")
    with ExitStack() as stack:

        def start(_):
            late = LocalCluster(n_workers=1, protocol="tcp", scheduler_port=port, **IN_PROCESS)
            stack.enter_context(late)

        monkeypatch.setattr(
            clusters, "time", SimpleNamespace(monotonic=time.monotonic, sleep=start)
        )
        with connect(str(tmp_path / "c.yaml"), address=f"tcp://127.0.0.1:{port}") as client:
            assert client.nthreads()


def test_an_absent_scheduler_is_named(upra, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.2s")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        run = upra("detect", "x", "--client", address, status=2)
    assert run.stderr.startswith(f"error: cannot join the scheduler at {address}")


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("kind: DaskJob", "needs a section"),
        ("upra: [", "cannot use the cluster file"),
        ("upra: {cluster: sge}", "slurm, pbs"),
        ("upra: {cluster: local, wrokers: 2}", "'wrokers'"),
        ("upra: {cluster: local, workers: 0}", "positive"),
        ("upra: {cluster: local, memory: lots}", "lots"),
        ("upra: {cluster: slurm, memory: 4GB}", "only for a local cluster"),
        ("upra: {cluster: existing}", "--client"),
        ("upra: {cluster: slurm}\njobqueue: {slurm: {memroy: 4GB}}", "'memroy'"),
    ],
)
def test_a_mistake_in_the_file_is_named(upra, text, says):
    Path("c.yaml").write_text(text)
    (line,) = upra("detect", "x", "--cluster", "c.yaml", status=2).stderr.splitlines()
    assert says in line
