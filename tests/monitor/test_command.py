"""`upra monitor`, --fail-on-change, the exports, and the scheduled jobs."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from upra_dask import load, monitor
from upra_dask.cli import main

CONFIGS = Path(__file__).parents[2] / "cluster_configs"


def test_a_nightly_job(upra, plant):
    job = ("monitor", "plant.csv", "--state", "state", "--season", "none", "--fail-on-change")
    plant[:200].to_csv("plant.csv")
    assert upra(*job).stdout.startswith("No new alerts: 12 series watched, 200 rows seen")
    plant[:275].to_csv("plant.csv")
    lines = upra(*job, status=3).stdout.splitlines()
    assert [line.split()[0] for line in lines if line] == ["2", "column", "s7", "s1"]
    assert json.loads(upra(*job, "--json").stdout)["alerts"] == []
    plant[275:].to_csv("plant.csv")
    last = json.loads(upra(*job[:-1], "--json").stdout)["alerts"][-1]
    assert (last["column"], last["time"], last["shift"]) == ("s3", "2024-01-14T18:00:00", None)
    past = upra("monitor", "--state", "state", "--history", "--csv").stdout
    assert pd.read_csv(io.StringIO(past))["column"].tolist() == ["s7", "s1", "s2", "s3"]
    assert "patience=10000" in upra(*job, "--patience", 50, status=2).stderr
    assert "no monitor's state" in upra("monitor", "--state", "other", "--history", status=2).stderr
    assert "either INPUT" in upra("monitor", "--state", "state", status=2).stderr


@pytest.mark.parametrize("mode", [(), ("--each",)])
def test_detect_fails_on_a_change_after_giving_its_result(mode, upra, plant):
    np.save("quiet.npy", plant[:200])
    np.save("changed.npy", plant.iloc[:, 5:])
    upra("detect", "quiet.npy", *mode, "--fail-on-change")
    assert upra("detect", "changed.npy", *mode, "--fail-on-change", "--csv", status=3).stdout


def test_exports_maps_and_plots(upra, plant):
    values = plant.to_numpy().reshape(400, 3, 4) + 0.7 * (np.arange(400) >= 360)[:, None, None]
    coords = {"time": plant.index, "y": ["=1+1", "b", "c"], "x": [10, 20, 30, 40]}
    alerts = monitor(xr.DataArray(values, coords), state="state", baseline=200)
    table = alerts.to_dataframe()
    pd.testing.assert_frame_equal(load("state").to_dataframe(), table)
    assert "has no report" in upra("report", "state", status=2).stderr
    assert "shared" in set(table["kind"])
    for name, read in {
        "csv": pd.read_csv,
        "parquet": pd.read_parquet,
        "xlsx": pd.read_excel,
    }.items():
        upra("export", "state", f"alerts.{name}")
        back = read(f"alerts.{name}")
        assert back["x"].fillna(0).tolist() == table["x"].fillna(0).tolist()
        assert back["y"][1].endswith("=1+1")
        assert pd.to_datetime(back["time"]).tolist() == table["time"].tolist()
    upra("export", "state", "maps.nc")
    maps = xr.load_dataset("maps.nc")
    assert maps["n_alerts"].sum() == table["x"].count()
    assert maps["time"].sel(y="b", x=40) == table["time"][0]
    assert maps["change_point"].where(maps["n_alerts"] == 0).max() == -1
    image = alerts.plot().axes[0].images[0].get_array().filled(-1)
    raised = maps["change_point"].values >= 0
    np.testing.assert_array_equal(image != -1, raised)
    np.testing.assert_array_equal(
        image[raised], maps["time"].values[raised].astype("M8[us]").view(int)
    )
    lanes = monitor(plant, state="other", baseline=200).plot().axes[0].get_yticklabels()
    assert [lane.get_text() for lane in lanes] == ["s7", "s1", "s2", "s3"]


def test_the_scheduled_jobs_parse():
    job = yaml.safe_load((CONFIGS / "kubernetes-monitor.yaml").read_text())["spec"]
    (container,) = job["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    (rule,) = job["jobTemplate"]["spec"]["podFailurePolicy"]["rules"]
    assert rule["onExitCodes"]["values"] == [3]
    words = shlex.split((CONFIGS / "monitor.crontab").read_text().splitlines()[-1])[5:]
    for command in (container["command"], words[: words.index(">")]):
        assert command[1] == "monitor"
        with main.commands["monitor"].make_context("monitor", command[2:]) as context:
            assert context.params["fail_on_change"]
