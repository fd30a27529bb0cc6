"""What a later call may be given, and what it refuses without touching the state."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from upra_dask import InputError, UpraWarning, monitor
from upra_dask.monitoring import reporting

REFUSED = {
    "patience=10000, and this call has 500": (lambda p: p, {"patience": 500}),
    "direction=None": (lambda p: p, {"direction": "up"}),
    "season='auto'": (lambda p: p, {"season": "day"}),
    "min_shift=None": (lambda p: p, {"min_shift": 1}),
    "remove_common=False": (lambda p: p, {"remove_common": 1}),
    "baseline=200": (lambda p: p, {"baseline": 150}),
    "there are 11 of them, and it has 12": (lambda p: p.drop(columns="s5"), {}),
    "column 5 is 'other', and it has 's5'": (lambda p: p.rename(columns={"s5": "other"}), {}),
    "column 0 is 's11'": (lambda p: p.iloc[:, ::-1], {}),
    "2024-01-09 18:00:00 has come out of order": (lambda p: p[210:], {}),
    "2023-12-31 has come out of order": (lambda p: p.shift(-1, "D"), {}),
    "these have no dates": (lambda p: p.reset_index(drop=True), {}),
    "these have dates with a time zone": (lambda p: p[290:].tz_localize("UTC"), {}),
    "inf in row 289 of coordinate 0": (lambda p: array(p.assign(s0=np.inf))[290:], {}),
}


def array(frame):
    return xr.DataArray(frame, dims=("time", "column"))


@pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_leaves_the_state_as_it_was(message, plant, state, files_of):
    monitor(plant[:290].drop(plant.index[210]), state=state, baseline=200)
    before, (alter, options) = files_of(state), REFUSED[message]
    with pytest.raises(InputError, match=message):
        monitor(alter(plant), state=state, **options)
    assert files_of(state) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": 500}, "more than the 400 rows"),
        ({"baseline": 5}, "has 5 rows, and needs at least 20"),
        ({"baseline": "soon"}, "neither a whole number of rows nor a time"),
        ({"baseline": "2025-01-01"}, "the data ends at 2024-01-17"),
        ({"patience": 0}, "patience must be"),
        ({"direction": "both"}, "direction must be"),
        ({"min_shift": -1}, "min_shift must be"),
        ({"season": "week", "baseline": 200}, "two whole cycles, but the baseline spans"),
        ({"season": "month"}, "season must be"),
        ({"remove_common": 6}, "at least 13 series"),
    ],
)
def test_a_bad_first_call_leaves_nothing(options, message, plant, state, files_of):
    with pytest.raises(InputError, match=message):
        monitor(plant, state=state, **options)
    assert not files_of(state)


def test_undated_rows_must_come_whole(plant, state):
    values = plant.to_numpy()
    monitor(values[:200], state=state)
    with pytest.raises(InputError, match="has 50 rows, and the monitor has seen 200"):
        monitor(values[200:250], state=state)
    with pytest.raises(InputError, match="row 199 is not the one"):
        monitor(values[200:], state=state)
    assert len(monitor(values, state=state)) == 4


def test_no_new_rows_is_no_error(plant, state, tmp_path, files_of):
    monitor(plant, state=state, baseline=200)
    before = files_of(state)
    plant[:0].to_csv(tmp_path / "header.csv")
    for nothing in (plant, plant[300:350], plant[:0], array(plant)[:0], tmp_path / "header.csv"):
        alerts = monitor(nothing, state=state)
        assert (len(alerts), alerts.n_rows) == (0, 400)
    assert files_of(state) == before
    with pytest.warns(UpraWarning, match="has other values than when it was watched"):
        monitor(plant + 1, state=state)


def test_a_long_table_may_lack_a_series_that_has_stopped(plant, state):
    lines = plant.reset_index().melt("time", var_name="sensor").dropna()
    early = lines["time"] < plant.index[332]
    monitor(lines[early], state=state, baseline=200)
    table = monitor(lines[~early], state=state).to_dataframe()
    assert table[["column", "change_point", "kind"]].values.tolist() == [["s3", 330, "silence"]]


@pytest.mark.parametrize(
    ("times", "baseline"),
    [
        (pd.date_range("2024-03-20", periods=400, freq="h", tz="Europe/Paris"), "2024-03-28 08:00"),
        (xr.date_range("2000", periods=400, freq="MS", calendar="360_day"), "2016-09-01"),
        (pd.to_timedelta(np.arange(400), "h"), "200h"),
        (1990 + np.arange(400) / 12, 2006.65),
    ],
    ids=["zoned", "360 days", "durations", "years"],
)
def test_any_time_labels_in_any_layout(times, baseline, plant, state):
    data = xr.DataArray(plant.to_numpy().reshape(400, 3, 4), {"time": times}, ("time", "y", "x"))
    monitor(data[:252][::-1], state=state, baseline=baseline)
    alerts = monitor(data[252:].transpose("x", "time", "y"), state=state, baseline=baseline)
    table = alerts.to_dataframe()
    assert "200 of them the baseline" in repr(alerts)
    assert (4 * table["y"] + table["x"]).tolist() == [7, 1, 2, 3]
    assert table["time"].tolist() == list(times[table["change_point"]])
    assert alerts.maps()["time"].isnull().sum() == 8


def test_the_state_needs_a_folder_of_its_own(plant, tmp_path, files_of):
    array(plant).to_dataset(name="v").to_zarr(store := tmp_path / "in.zarr", consolidated=False)
    before = files_of(tmp_path)
    with pytest.raises(InputError, match="overlaps the input"):
        monitor(store, state=store / "state")
    for taken in (tmp_path, store / "zarr.json"):
        with pytest.raises(InputError, match="is not a monitor's state"):
            monitor(plant, state=taken)
    assert files_of(tmp_path) == before


def test_a_store_that_has_gone_raises_no_alerts(plant, state, tmp_path, files_of):
    array(plant).to_dataset(name="v").to_zarr(store := tmp_path / "in.zarr", consolidated=False)
    opened = xr.open_zarr(store, consolidated=False)["v"]
    monitor(opened[:200], state=state)
    before = files_of(state)
    store.rename(tmp_path / "moved.zarr")
    with pytest.raises(InputError, match="deleted or moved"):
        monitor(opened[200:], state=state)
    assert files_of(state) == before


def test_a_state_has_one_owner(plant, state, monkeypatch):
    monkeypatch.setattr("upra_dask.runtime.locks.HEARTBEAT_SECONDS", 0.02)
    with reporting(plant[:200], state=state), pytest.raises(InputError, match="in use by another"):
        monitor(plant, state=state)


@pytest.mark.parametrize(
    "pattern", ["monitor.json", "labels.npz", "*/series-0", "*/shared.npz", "alerts/*200.npz"]
)
@pytest.mark.parametrize("lost", [True, False])
def test_damage_is_named(pattern, lost, plant, state):
    monitor(plant[:300], state=state, baseline=200)
    (file,) = state.glob(pattern)
    file.unlink() if lost else file.write_bytes(bytes(file.stat().st_size))
    with pytest.raises(InputError, match="state is damaged"):
        monitor(plant, state=state).history()


def test_a_newer_format_is_refused(plant, state):
    monitor(plant[:200], state=state)
    manifest = json.loads((state / "monitor.json").read_text())
    (state / "monitor.json").write_text(json.dumps(manifest | {"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        monitor(plant, state=state)
