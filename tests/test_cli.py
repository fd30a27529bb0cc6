"""The command: what it passes on, what it prints, and how it fails and stops."""

import csv
import inspect
import json
import logging
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import cloudpickle
import pytest
import xarray as xr

import upra_dask
from upra_dask import InputError, UpraWarning, api
from upra_dask.cli import main
from upra_dask.simulate import mean_changes, variance_changes


@pytest.fixture
def passed(upra, monkeypatch):
    """The arguments that a command line hands to detect."""
    calls = []

    def record(data, **arguments):
        calls.append({"data": data, **arguments})
        raise InputError("recorded")

    def run(*arguments):
        assert "recorded" in upra("detect", *arguments, status=2).stderr
        return calls.pop()

    monkeypatch.setattr(api, "detect", record)
    return run


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "upra_dask", "detect", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "--bandwidths" in run.stdout
    assert "click" in imported
    assert not imported & {"numpy", "dask", "xarray", "numba", "pandas", "zarr", "fsspec", "scipy"}


def test_every_argument_of_detect_has_a_flag():
    flags = {flag for option in main.commands["detect"].params for flag in option.opts}
    names = set(inspect.signature(api.detect).parameters) - {"data", "read_options"}
    assert {f"--{name.replace('_', '-')}" for name in names} <= flags


def test_only_the_flags_given_are_passed_on(passed):
    assert passed("x.zarr") == {"data": "x.zarr", "progress": True}
    assert passed("a", "b", "--no-progress") == {"data": ["a", "b"], "progress": False}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--dim 2 --variable sst", {"dim": 2, "variable": "sst"}),
        ("--dim -1 --variable u --variable v", {"dim": -1, "variable": ["u", "v"]}),
        ("--dim locus --bandwidths 60,80", {"dim": "locus", "bandwidths": [60, 80]}),
        ("--kernel cdf --thresholds -1,0.5", {"kernel": "cdf", "thresholds": [-1, 0.5]}),
        ("--seed 0 --n-boot 99 --simultaneous", {"seed": 0, "n_boot": 99, "simultaneous": True}),
        ("--eta 0 --active-threshold 0.5", {"eta": 0, "active_threshold": 0.5}),
        ("--season 12", {"season": 12}),
        ("--season day,168 --season year", {"season": ["day", 168, "year"]}),
        ("--season year --memory-limit 2GB", {"season": "year", "memory_limit": "2GB"}),
        ('--storage-options {"anon":true}', {"storage_options": {"anon": True}}),
        ("--header 3 --decimal ,", {"read_options": {"header": 3, "decimal": ","}}),
        ("--header none --sheet 2020", {"read_options": {"header": "none", "sheet": "2020"}}),
        (
            "--select lat=0..9 --exclude qc* --series tag --step 1h",
            {
                "read_options": {
                    "select": ("lat=0..9",),
                    "exclude": ("qc*",),
                    "series": ("tag",),
                    "step": "1h",
                }
            },
        ),
        ("--missing -999 --missing ?", {"read_options": {"missing": ("-999", "?")}}),
    ],
)
def test_flags_become_arguments(passed, flags, expected):
    assert passed("x", *flags.split()) == {"data": "x", "progress": True, **expected}


@pytest.mark.parametrize("home", ["my_kernels.py", "my_kernels"])
def test_a_kernel_is_loaded_from_a_file_or_module(passed, monkeypatch, home):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_kernels.py").write_text("POWER = 3\ndef h(x, y):\n    return (y - x) ** POWER\n")
    sent = cloudpickle.dumps(passed("x", "--kernel", f"{home}:h")["kernel"])
    assert cloudpickle.loads(sent)(1, 3) == 8


def test_a_kernel_file_is_analysed_like_the_built_in_kernel(upra, planted_store):
    Path("mine.py").write_text("def h(x, y):\n    return y - x\n")
    common = ("detect", planted_store, "--method", "paper", "--bandwidths", 30, "--json")
    mine, linear = (
        json.loads(upra(*common, "--kernel", h).stdout) for h in ("mine.py:h", "linear")
    )
    assert mine["change_points"] == linear["change_points"] == [60, 130]


def test_every_form_of_output_holds_the_librarys_answer(upra, planted_store):
    expected = upra_dask.detect(planted_store)
    run = upra("detect", planted_store, "--json", "--output", "result.zarr")
    printed = json.loads(run.stdout)
    assert printed["change_points"] == expected.change_points.tolist() == [60, 130]
    assert printed["intervals"] == expected.intervals.tolist()
    assert (printed["p_value"], printed["reject"]) == (expected.p_value, True)
    assert upra_dask.load("result.zarr").change_points.tolist() == [60, 130]
    assert "200" in run.stderr, "what was read is said on standard error"

    rows = list(csv.reader(upra("detect", planted_store, "--csv").stdout.splitlines()))
    assert len(rows) == 3 and "60" in rows[1] and "130" in rows[2]
    assert rows[0][-1] == "leading_series"
    assert rows[1][-1].startswith(expected.dataset.leading_label.values[0, 0])
    assert "130" in upra("detect", planted_store).stdout


@pytest.mark.parametrize("joined", [True, False])
def test_notes_and_warnings_appear_once_in_each_place(tmp_path, monkeypatch, joined):
    rows = [f"{row * 7 % 11},{row * 5 % 13}" for row in range(40)]
    (tmp_path / "a.csv").write_text("\n".join(["a,b", "-9999,1", *rows, ""]))
    paths = [tmp_path / "out", tmp_path / ("out" if joined else "err")]
    with paths[0].open("a") as out, paths[1].open("a") as err, pytest.raises(SystemExit):
        monkeypatch.setattr(sys, "stdout", out), monkeypatch.setattr(sys, "stderr", err)
        main(["detect", str(tmp_path / "a.csv")])
    for text in map(Path.read_text, paths):
        assert text.count("no time column") == text.count("-9999 is analysed") == 1


def test_no_change_is_success(upra):
    upra("simulate", "flat.zarr", "--strength", 0, "--n", 200, "--d", 10)
    printed = json.loads(upra("detect", "flat.zarr", "--alpha", 0.01, "--json").stdout)
    assert (printed["change_points"], printed["reject"]) == ([], False)


def test_a_dry_run_prints_the_plan_and_writes_nothing(upra, planted_store):
    plan = api.dry_run(str(planted_store), memory_limit="4GB")
    flags = ("detect", planted_store, "--dry-run", "--memory-limit", "4GB", "--output", "r.zarr")
    assert json.loads(upra(*flags, "--json").stdout).keys() == plan.to_dict().keys()
    assert upra(*flags).stdout.splitlines()[0] == plan.describe().splitlines()[0]
    assert not list(Path().iterdir())


def test_reading_from_and_writing_to_s3(upra, s3_bucket):
    data, result = f"{s3_bucket}/data.zarr", f"{s3_bucket}/result.zarr"
    upra("simulate", data, "--n", 100, "--d", 20, "--strength", 60, "--change-points", 40)
    upra("detect", data, "--output", result, "--checkpoint", f"{s3_bucket}/checkpoint")
    assert upra_dask.load(result).change_points.tolist() == [40]
    assert upra("report", result).stdout == "result.html\n"


def test_a_report_replaces_a_page_only_when_asked(upra, planted_store):
    upra("detect", planted_store, "--output", "r.zarr")
    Path("page.html").write_text("mine")
    assert "--overwrite" in upra("report", "r.zarr", "--output", "page.html", status=2).stderr
    upra("report", "r.zarr", "--output", "r.zarr/zarr.json", "--overwrite", status=2)
    assert Path("page.html").read_text() == "mine"
    upra("report", "r.zarr", "--output", "page.html", "--overwrite")
    assert "130" in Path("page.html").read_text()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--n 50 --d 7 --ar 0.3 --chunks 9,3", lambda: mean_changes(50, 7, ar=0.3)),
        ("--design variance --noise t --df 5", lambda: variance_changes(noise="t", df=5)),
    ],
)
def test_simulate_writes_the_librarys_values(upra, flags, expected):
    truth = json.loads(upra("simulate", "x.zarr", "--json", *flags.split()).stdout)
    assert truth["change_points"] == expected().change_points.tolist()
    xr.testing.assert_equal(xr.open_zarr("x.zarr", consolidated=False)["data"], expected().data)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("detect", "INPUT"),
        ("detect absent.zarr", "absent.zarr"),
        ("detect DATA --bandwith 5", "--bandwidths"),
        ("detect DATA --bandwidths 5;6", "60,80,100"),
        ("detect DATA --bandwidths 400", "400"),
        ("detect DATA --dim depth", "depth"),
        ("detect DATA --kernel cubic", "sign_square"),
        ("detect DATA --kernel absent.py:h", "absent.py"),
        ("detect DATA --kernel math:h", "no function 'h'"),
        ("detect DATA --json --csv", "--csv"),
        ("detect DATA --output DATA --overwrite", "input"),
        ("detect DATA --output work/r.zarr --checkpoint work", "overlaps"),
        ("detect DATA --storage-options {secret}", "JSON object"),
        ("report DATA", "result"),
        ("simulate DATA", "overwrite"),
        ("simulate x.zarr --ratio 2", "--design variance"),
    ],
)
def test_a_mistake_gets_one_line(upra, planted_store, line, says):
    run = upra(*(planted_store if word == "DATA" else word for word in line.split()), status=2)
    (error,) = (line for line in run.stderr.splitlines() if line.startswith("error: "))
    assert run.stderr.endswith(f"{error}\n") and says in error
    assert "secret" not in run.stderr and not run.stdout


def test_messages_are_plain_lines_without_credentials(upra, monkeypatch):
    def talk(data, **_):
        logging.getLogger("upra_dask.inputs").info("Read \x1b[2Jcolumn")
        warnings.warn("looks like a trend", UpraWarning, stacklevel=1)
        raise OSError(f"cannot read {data}\n  try later")

    monkeypatch.setattr(api, "detect", talk)
    assert upra("detect", "https://me:pw@127.0.0.1/x?sig=1", status=2).stderr.splitlines() == [
        "Read \\x1b[2Jcolumn",
        "warning: looks like a trend",
        "error: cannot read https://127.0.0.1/x try later",
    ]


def test_a_failed_save_does_not_lose_the_analysis(upra, planted_store, monkeypatch):
    def fail(*_, **__):
        raise OSError("disk full")

    monkeypatch.setattr(upra_dask.Result, "save", fail)
    run = upra("detect", planted_store, "--json", "--output", "r.zarr", status=2)
    assert json.loads(run.stdout)["change_points"] == [60, 130]
    assert "disk full; the result was printed, but not saved" in run.stderr


def test_a_repeated_sigterm_does_not_cut_the_clean_up_short(upra, monkeypatch):
    def work(*_, **__):
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            Path("cleaned").touch()

    monkeypatch.setattr(api, "detect", work)
    assert upra("detect", "x", status=143).stderr.strip() == "stopped by SIGTERM"
    assert Path("cleaned").exists()


@pytest.mark.parametrize(("stop", "flags"), [(signal.SIGINT, "--workers 1"), (signal.SIGTERM, "")])
def test_a_signal_stops_a_real_run_and_keeps_the_checkpoint(tmp_path, stop, flags):
    mean_changes(300, 20_000, dtype="float32", chunks=(300, 1_000)).save(tmp_path / "x.zarr")
    # So many replicates that the run cannot end before the signal does it.
    line = f"detect x.zarr --checkpoint saved --n-boot 20000 {flags}"
    with subprocess.Popen(
        [sys.executable, "-m", "upra_dask", *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (tmp_path / "saved/scan").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        os.killpg(process.pid, stop)  # As a terminal or a batch system does.
        stderr = process.communicate()[1]
    assert process.returncode == 128 + stop, stderr
    assert f"stopped by {stop.name}; the checkpoint saved is kept" in stderr
    assert "Traceback" not in stderr
    assert (tmp_path / "saved/scan").exists()


def test_the_defaults_in_the_help_are_the_librarys():
    helps = {option.name: option.help for option in main.commands["detect"].params[1:]}
    defaults = inspect.signature(api.detect).parameters
    for name in ("alpha", "confidence", "seed", "eta", "rho"):
        assert f"Default: {defaults[name].default}." in helps[name]
    for name in ("kernel", "method", "dependence"):
        assert f"{defaults[name].default} (the default)" in helps[name]


def test_a_result_is_not_mistaken_for_another_kind_of_file(upra, planted_store):
    assert "--csv" in upra("detect", planted_store, "--output", "r.csv", status=2).stderr
    assert not Path("r.csv").exists()
    upra("detect", planted_store, "--output", "r.zarr")
    assert "saved result" in upra("detect", "r.zarr", status=2).stderr
    upra("report", "r.zarr", "--output", "new/folder/page.html")
    assert "130" in Path("new/folder/page.html").read_text()
