"""Building a result, and reading it as attributes, tables and text."""

import csv
import datetime
import io
import json
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from results.made_up import make_result, make_values

from upra_dask.results import Result
from upra_dask.results.export import summary_text, to_csv, to_json
from upra_dask.results.variables import (
    AXES,
    EACH_VARIABLES,
    OPTIONAL_AXES,
    OPTIONAL_VARIABLES,
    SEGMENT_VARIABLES,
)

DAYS = pd.date_range("2021-03-01", periods=120)


def test_the_public_surface():
    assert {name for name in dir(Result) if not name.startswith("_")} == {
        *("change_points", "initial_change_points", "intervals", "p_value", "reject", "warnings"),
        *("jump", "shift", "changed", "dataset", "to_dataframe", "plot", "save"),
        *("changed_series", "segments"),
    }


def test_attributes():
    result = make_result(coords={"y": xr.Variable("y", list("abcd"))})
    assert result.change_points.tolist() == [40, 80]
    assert result.initial_change_points.tolist() == [41, 81]
    assert result.intervals.tolist() == [[38, 43], [78, 83]]
    assert type(result.p_value) is float and result.p_value == 0.005
    assert result.reject is True
    assert result.jump.dims == result.changed.dims == ("change", "y", "x")
    assert result.shift.sel(change=1, y="a").values.tolist() == [0, 4, 0, 0, 0]
    assert result.dataset.scan.sel(bandwidth=20, location=40) == 8
    result.change_points[0] = 0
    assert result.change_points[0] == 40


@pytest.mark.parametrize(
    ("kernel", "units"), [("sign", "K"), ("covariance", "(K)^2"), ("cdf", None)]
)
def test_units_of_the_shift(kernel, units):
    assert make_result(attrs={"kernel": kernel}).shift.attrs.get("units") == units


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (DAYS, pd.Timestamp("2021-04-10")),
        (DAYS.date, pd.Timestamp("2021-04-10")),
        (DAYS.tz_localize("Asia/Tokyo").to_numpy(), pd.Timestamp("2021-04-10", tz="Asia/Tokyo")),
        (DAYS.tz_localize("dateutil/Europe/Paris"), pd.Timestamp("2021-04-09 22:00Z")),
        (DAYS.to_period("D"), "2021-04-10"),
        (np.arange(120, dtype=object) * 10, 400),
    ],
)
def test_a_change_has_the_label_of_the_first_row_after_it(times, expected):
    assert make_result(times=times).to_dataframe().time[0] == expected


def test_the_table():
    times = xr.date_range("2000", periods=120, calendar="360_day", use_cftime=True)
    row = make_result(times=times).to_dataframe().loc[1]
    assert row[["change_point", "lower", "upper", "n_changed"]].tolist() == [80, 78, 83, 1]
    assert row[["time", "time_lower", "time_upper"]].tolist() == list(times[[80, 78, 83]])


@pytest.mark.parametrize("name", ["location", "change", "bandwidth", "threshold", "score"])
def test_the_inputs_names_win(name):
    coords = {name: xr.Variable(name, list("abcde"))}
    result = make_result(feature_dims=("y", name), coords=coords, times=DAYS)
    assert result.jump.sel({name: "b"}).values[:, 0].tolist() == [0, 2]
    assert result.dataset.attrs["renamed"] == {name: f"{name}_"}
    assert f"y=0, {name}=b (+4)" in repr(result)
    assert make_result(time_dim=name, times=DAYS).to_dataframe().time[0] == DAYS[40]


@pytest.mark.parametrize(
    "fault",
    [
        {"change_point": np.array([80, 40])},
        {"change_point": np.array([40.0, 80.0])},
        {"interval": np.array([[38, 43], [78, 120]])},
        {"n_changed": np.array([1])},
    ],
)
def test_inconsistent_values_are_refused(fault):
    with pytest.raises((ValueError, TypeError)):
        make_result(make_values() | fault)


def test_reading_computes_no_map():
    def refuse(*_, **__):
        pytest.fail("a map was computed")

    with dask.config.set(scheduler=refuse):
        result = make_result(make_values(chunks=2), times=DAYS)
        for read in (repr, Result._repr_html_, Result.to_dataframe, summary_text, to_json, to_csv):
            read(result)
    assert result.jump.chunks is not None


def test_the_summary():
    latitude = xr.Variable(("y", "x"), np.arange(20, dtype="float32").reshape(4, 5) + 0.1)
    result = make_result(times=DAYS, coords={"lat": latitude}, attrs={"warnings": ["A trend."]})
    lines = [" ".join(line.split()) for line in summary_text(result).splitlines()]
    assert lines[:2] == ["2 changes found (p = 0.005, alpha = 0.05)", "Warning: A trend."]
    assert lines[4] == "0 40 [38, 43] 2021-04-10 2021-04-08 2021-04-13 0.005 1 sparse"
    text = "\n".join(lines)
    assert "pooled AR coefficient 0.40 (decided from the data)" in text
    assert "Not scanned: locations 1 to 9 (2021-03-02 to 2021-03-10), 111 to 119" in text
    assert "Skipped: 1 series" in text
    assert lines[8:10] == ["0 y=0, x=0, lat=0.1 (+2)", "1 y=0, x=1, lat=1.1 (+4)"]


def test_a_blind_test_is_never_called_no_change():
    assert repr(make_result(make_values(points=()))).startswith("No change found")
    blind = make_result(make_values(points=()), attrs={"detectable": False})
    for text in (repr(blind), blind._repr_html_(), to_json(blind)):
        assert "Inconclusive" in text
        assert "No change found" not in text


def test_json_is_strict():
    values = make_values() | {"change_statistic": np.array([np.inf, 8])}
    zone = datetime.timezone(datetime.timedelta(hours=9))
    result = make_result(values, times=DAYS.tz_localize(zone), attrs={"ar_coefficient": np.nan})
    document = json.loads(to_json(result), parse_constant=pytest.fail)
    assert document["intervals"] == [[38, 43], [78, 83]]
    assert document["reject"] is True
    assert document["changes"][0]["time"] == "2021-04-10T00:00:00+09:00"
    assert document["changes"][0]["statistic"] is document["settings"]["ar_coefficient"] is None
    empty = json.loads(to_json(make_result(make_values(points=()), times=DAYS)))
    assert empty["change_points"] == empty["intervals"] == empty["changes"] == []


@pytest.mark.parametrize(
    ("label", "cell"),
    [("=1+1", "'=1+1"), (" @a", "' @a"), ("a;+1", "a;'+1"), ("\t=1", r"\t=1"), (-1.5, "-1.5")],
)
def test_labels_stay_text_in_a_spreadsheet(label, cell):
    rows = csv.DictReader(io.StringIO(to_csv(make_result(times=np.full(120, label)))))
    assert [row["time"] for row in rows] == [cell, cell]


def test_names_stay_text_in_the_terminal_and_notebook():
    name = "<b>\x1b[2J\n\u202e"
    result = make_result(
        time_dim=name,
        times=np.full(120, name),
        coords={"y": xr.Variable("y", [name] * 4)},
        attrs={"source": name, "notes": [name], "warnings": [name]},
    )
    assert r"y=<b>\x1b[2J\n\u202e" in repr(result)
    assert repr(result).replace("\n", "").isprintable()
    assert "<b>" not in result._repr_html_()


def test_importing_leaves_matplotlib_alone():
    code = "import sys, upra_dask.results.report; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_lists_every_variable():
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    groups = AXES, SEGMENT_VARIABLES, EACH_VARIABLES, OPTIONAL_AXES, OPTIONAL_VARIABLES
    for name, spec in (each for group in groups for each in group.items()):
        assert f"| `{name}` | {', '.join(spec.dims)} | {spec.description} |" in manual


@pytest.mark.parametrize(
    ("times", "shown"),
    [
        (2000 + np.arange(120) / 12, "2003.33"),
        ((2000 + np.arange(120) / 12).astype("float32"), "2003.33"),
        (2000 + np.arange(120) / 8766, "2000.0046"),
        (1.7e9 + np.arange(120) / 7, "1700000005.7"),
        (123456789.0 + np.arange(120), "123456829"),
        (0.625 + 17.5 * np.arange(120), "700.625"),
        (np.arange(120) * 1e-9 / 3, "1.33333e-08"),
        (np.arange(120) * 0.1 - 4 + 1e-15, "0"),
    ],
)
def test_fractional_labels_are_as_short_as_tells_them_apart(times, shown):
    result = make_result(times=times)
    assert repr(result).splitlines()[3].split()[4] == shown
    assert result.plot("map", change=0).axes[0].get_title("left").split()[3] == shown
    assert result.to_dataframe().time[0] == times[40]
