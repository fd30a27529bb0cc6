"""The shipped SLURM file on a real SLURM, and the job scripts of both queues."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from upra_dask import api

needs_slurm = pytest.mark.skipif(
    not os.environ.get("UPRA_TEST_SLURM"),
    reason="needs the single-node SLURM that .ci/with-slurm starts",
)


@pytest.fixture(autouse=True)
def loopback(monkeypatch):
    """Keep the shipped files as they are, but their ports off the network."""
    for queue in ("SLURM", "PBS"):
        prefix = f"DASK_JOBQUEUE__{queue}__"
        monkeypatch.setenv(f"{prefix}SCHEDULER_OPTIONS__HOST", "127.0.0.1")
        monkeypatch.setenv(f"{prefix}WORKER_EXTRA_ARGS", "['--host=127.0.0.1', '--no-dashboard']")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script in the place of one of the queue's commands."""

    def install(command, script):
        (tmp_path / command).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / command).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return install


@pytest.fixture
def submitted(upra, stand_in):
    """The script that a cluster file submits, to a queue that keeps it and refuses."""
    for command in ("sbatch", "qsub"):
        stand_in(command, 'cp "$1" job.sh; echo queue full >&2; exit 1')

    def submit(file):
        run = upra("detect", "x", "--cluster", file, "--workers", 1, status=2)
        assert run.stderr.startswith("error: the queue refused the job: queue full")
        subprocess.run(["bash", "-n", "job.sh"], check=True)
        return Path("job.sh").read_text()

    return submit


@needs_slurm
def test_the_shipped_file_runs_on_slurm(upra, configs, planted_store, monkeypatch):
    detect, seen = api.detect, []

    def watch(data, *, client, **arguments):
        names = ("SLURM_JOB_ID", "NUMBA_CACHE_DIR")
        seen.extend(client.run(lambda: [os.environ[name] for name in names]).values())
        return detect(data, client=client, **arguments)

    monkeypatch.setattr(api, "detect", watch)
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__WALLTIME", "00:10:00")
    flags = ("--cluster", configs / "slurm.yaml", "--workers", 1, "--output", "result.zarr")
    run = upra("detect", planted_store, "--json", *flags)
    assert json.loads(run.stdout)["change_points"] == [60, 130]
    ((job, cache),) = seen
    assert cache and Path(f"upra-logs/upra-{job}.err").exists()
    active = ["squeue", "--noheader", "--states=PENDING,RUNNING", f"--jobs={job}"]
    assert not subprocess.run(active, capture_output=True, check=True).stdout


@needs_slurm
def test_slurms_refusal_is_passed_on(upra, configs, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__QUEUE", "absent")
    run = upra("detect", "x", "--cluster", configs / "slurm.yaml", status=2)
    assert "invalid partition" in run.stderr


def test_the_pbs_script_asks_for_what_the_file_says(submitted, configs):
    script = submitted(configs / "pbs.yaml")
    assert "#PBS -l select=1:ncpus=1:mem=1900MB" in script
    assert "#PBS -l walltime=01:00:00" in script
    assert script.index("export NUMBA_CACHE_DIR") < script.index("dask_worker tcp://127.0.0.1:")


@pytest.mark.parametrize("name", ["slurm.yaml", "pbs.yaml"])
def test_the_commented_tls_section_reaches_the_jobs(submitted, configs, certificate, name):
    cert, key = certificate
    head, start, tls = (configs / name).read_text().partition("# distributed:")
    tls = re.sub("^# ", "", start + tls, flags=re.MULTILINE)
    Path(name).write_text(head + tls.replace("/home/me", str(Path.cwd())))
    script = submitted(name)
    assert "dask_worker tls://127.0.0.1:" in script
    assert f"--tls-cert {cert}" in script and f"--tls-key {key}" in script


def test_accepted_jobs_are_cancelled_when_another_is_refused(upra, configs, stand_in):
    stand_in("qsub", "mkdir accepted 2>/dev/null && echo 17 || { echo job limit >&2; exit 1; }")
    stand_in("qdel", 'echo "$1" >> cancelled')
    run = upra("detect", "x", "--cluster", configs / "pbs.yaml", "--workers", 3, status=2)
    assert "job limit" in run.stderr
    assert set(Path("cancelled").read_text().split()) == {"17"}


def test_the_command_keeps_its_own_compiled_code_local(configs, stand_in, tmp_path, monkeypatch):
    """numba reads the variable once, so it must be set before anything imports numba."""
    stand_in("sbatch", 'echo "$NUMBA_CACHE_DIR" >&2; exit 1')
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = "import sys, atexit, upra_dask.cli; atexit.register(lambda: print(*sys.modules))"
    command = [sys.executable, "-c", f"{script}; upra_dask.cli.main()", "detect", "x", "--cluster"]
    run = subprocess.run(
        [*command, configs / "slurm.yaml"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"refused the job: {tmp_path}/upra-numba-" in run.stderr
    assert "numba" not in run.stdout.split()
    assert not list(tmp_path.glob("upra-numba-*"))


def test_a_missing_queue_is_named(upra, configs, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs qsub" in upra("detect", "x", "--cluster", configs / "pbs.yaml", status=2).stderr
