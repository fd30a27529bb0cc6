"""What is saved comes back the same, through `load` and through plain xarray."""

import datetime
import json
import pickle
import re
import shutil
from pathlib import Path

import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client
from results.made_up import make_each, make_each_values, make_result, make_values

from upra_dask import InputError
from upra_dask.results import EachResult, load
from upra_dask.results.derived import TIME_MAPS
from upra_dask.results.export import to_json
from upra_dask.results.store import blocks, read, write
from upra_dask.results.store.folder import Folder
from upra_dask.results.variables import AXES, DECLARED, EACH_VARIABLES, RATIOS, VARIABLES

pytestmark = pytest.mark.filterwarnings("error")

N = 120
DAYS = pd.date_range("2021-03-01", periods=N)
TIMES = {
    "dates": DAYS.as_unit("s"),
    "nanoseconds": DAYS.as_unit("ns") + pd.Timedelta(1, "ns"),
    "zone": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(-datetime.timedelta(hours=3, minutes=30))),
    "360_day": xr.date_range("0001-01-01", periods=N, calendar="360_day", use_cftime=True),
    "standard": xr.date_range("2000", periods=N, freq="7s", calendar="standard", use_cftime=True),
    "durations": pd.to_timedelta(np.arange(N), "h"),
    "floats": np.arange(N) / 10,
    "text": np.array([f"é {i}" for i in range(N)]),
}


def assert_same(one, other):
    xr.testing.assert_identical(one.dataset, other.dataset)
    assert {name: v.dtype for name, v in one.dataset.variables.items()} == {
        name: v.dtype for name, v in other.dataset.variables.items()
    }
    pd.testing.assert_frame_equal(one.to_dataframe(), other.to_dataframe())


def round_trip(result, path):
    result.save(path)
    assert_same(load(path), result)
    return xr.open_zarr(path).load()


@pytest.fixture
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(write, "CHUNK_SIZE", 400)
    monkeypatch.setattr(blocks, "BATCH_BYTES", 20_000)
    monkeypatch.setattr(read, "SMALL_BYTES", 2000)


def test_time_labels_of_every_kind(tmp_path):
    coords = {name: xr.Variable("x", labels) for name, labels in TIMES.items()}
    result = make_result(make_values(shape=(N,)), times=TIMES["zone"], coords=coords)
    plain = round_trip(result, tmp_path / "r")
    assert str(load(tmp_path / "r").to_dataframe().time[1]) == "2021-05-20 00:00:00+02:00"
    assert plain.time[80] == np.datetime64("2021-05-19T22:00")
    for name in ("dates", "nanoseconds", "360_day", "durations", "floats", "text"):
        assert (plain[name].values == np.asarray(TIMES[name])).all()


def test_plain_xarray_reads_zeros_as_zeros(tmp_path):
    result = make_result(attrs={"unknown": {"kept": [1, None]}})
    plain = round_trip(result, tmp_path / "r")
    assert plain.attrs["format_version"] == 3
    assert plain.attrs["unknown"] == {"kept": [1, None]}
    assert plain.equals(result.dataset)
    assert plain.jump[0, 0, :2].values.tolist() == [1, 0]
    assert plain.changed.dtype == bool


@pytest.mark.parametrize(("shape", "points"), [((4, 5), ()), ((), (40,))])
def test_empty_and_single_series(tmp_path, shape, points):
    values = make_values(shape=shape, points=points, chunks=2)
    round_trip(make_result(values, times=TIMES["360_day"]), tmp_path / "r")


def test_awkward_names_and_labels(tmp_path):
    packed = xr.Variable(("change", "location"), da.zeros((4, 5), chunks=2))
    packed.encoding = {"chunks": (3, 3), "scale_factor": 0.1, "dtype": "int16", "_FillValue": 0}
    coords = {
        "change": xr.Variable("change", np.array(["a", 1, None, (2, 3)], dtype=object)),
        "location": xr.Variable("location", pd.Categorical(list("vwxyz"))),
        "score": packed,
        "score_": xr.Variable("change", [b"a", b"b", b"c", b"d"]),
        "Jump": xr.Variable("change", np.arange(4), {"_FillValue": 0, "range": np.arange(2)}),
        "zarr.json": xr.Variable("change", np.arange(4.0), {"units": "months since 1960-01"}),
        "../up": xr.Variable((), "scalar"),
    }
    result = make_result(
        time_dim="Date/Time (UTC)",
        times=DAYS,
        feature_dims=("change", "location"),
        coords=coords,
        units="days since 2000-01-01",
    )
    plain = round_trip(result, tmp_path / "[r]*")
    assert [path.name for path in tmp_path.iterdir()] == ["[r]*"]
    assert plain["Jump_"].values.tolist() == [0, 1, 2, 3]
    assert plain["shift"][1, 0, 1] == 4
    assert "Date_Time__UTC_" in plain.coords
    assert load(tmp_path / "[r]*").jump.sel(change="a", location="w").values.tolist() == [0, 2]


def test_lazy_maps_are_written_in_bounded_batches(tmp_path, tiny_blocks):
    values = make_values(shape=(30, 40), chunks=(2, (7, 1, 12, 10), (9, 11, 20)))
    result, sizes = make_result(values), []

    def counting(graph, keys, **_):
        computed = dask.get(graph, keys)
        sizes.append(sum(block.nbytes for region in computed for block in region))
        return computed

    with dask.config.set(scheduler=counting):
        result.save(tmp_path / "r")
    assert max(sizes) <= 20_000 < sum(sizes) == 2 * 1200 * 41
    loaded = load(tmp_path / "r")
    assert isinstance(loaded.jump.data, da.Array)
    assert_same(loaded, result)


def test_a_lazy_result_can_be_saved_over_itself(tmp_path, tiny_blocks):
    result = make_result(make_values(shape=(30, 40)))
    result.save(tmp_path / "r")
    loaded, stale = load(tmp_path / "r"), load(tmp_path / "r")
    loaded.save(tmp_path / "r", overwrite=True)
    assert_same(loaded, result)
    with pytest.raises(InputError, match="replaced or removed after it was loaded"):
        stale.jump.compute()


def test_lazy_maps_on_a_cluster(tmp_path, tiny_blocks):
    result = make_result(make_values(shape=(30, 40), chunks=(2, 7, 9)))
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with Client(processes=False, protocol="tcp", **options):
        result.save(tmp_path / "r")
        assert_same(load(tmp_path / "r"), result)


def test_s3(s3_bucket, monkeypatch):
    monkeypatch.setattr(read, "SMALL_BYTES", 2000)
    url, options = f"{s3_bucket}/runs/r.zarr", {"key": "someone", "secret": "hunter2"}
    old, copy = make_result(coords={"old": xr.Variable("x", np.arange(5))}), Folder._copy

    def cut_off_at_the_end(folder, draft, name):
        if name == "zarr.json":
            raise ConnectionError
        copy(folder, draft, name)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="could not finish"):
        patch.setattr(Folder, "_copy", cut_off_at_the_end)
        old.save(url, storage_options=options)
    assert_same(load(url), old)
    with pytest.raises(InputError, match="already holds a result"):
        make_result().save(url)
    result = make_result(make_values(shape=(20, 30), chunks=9), times=TIMES["zone"])
    result.save(url, overwrite=True, storage_options=options)
    assert_same(load(url, storage_options=options), result)
    assert xr.open_zarr(url).change_point.values.tolist() == [40, 80]
    s3 = fsspec.filesystem("s3", use_listings_cache=False)
    files = s3.cat(s3.find(url))
    assert not [name for name in files if "/old/" in name or ".saving" in name]
    assert not any(b"hunter2" in content for content in files.values())


def test_a_file_system_that_is_not_asynchronous():
    result = make_result()
    result.save("memory://results/r")
    result.save("memory://results/r", overwrite=True)
    assert_same(load("memory://results/r"), result)
    fsspec.filesystem("memory").rm("results", recursive=True)


def test_credentials_reach_no_result():
    url = "https://me:hunter2@example.invalid/a.zarr?signature=hunter2"
    result = make_result(
        attrs={"source": url, "notes": [f"read {url}"]},
        coords={"x": xr.Variable("x", np.arange(5), {"history": url})},
        locations=[url],
    )
    assert b"hunter2" not in pickle.dumps(result)


# Saved by version 1.0.0, from `detect` on 120 days of a 4 × 5 grid with noise of 0.01. Its first
# cell rises by 2 at row 40 and its second by 4 at row 80. It must stay readable: never remake it.
FIXTURE = Path(__file__).parent / "fixtures" / "format_1.zip"


@pytest.fixture
def format_1(tmp_path):
    shutil.unpack_archive(FIXTURE, tmp_path / "r")
    return tmp_path / "r"


def test_a_result_in_format_1_opens_whole(format_1):
    result = load(format_1)
    assert {*AXES, *VARIABLES} - {"score"} | {"score_"} <= set(result.dataset.variables)
    assert result.intervals.tolist() == [[39, 41], [79, 81]]
    assert str(result.to_dataframe().time[0]) == "2021-04-10 00:00:00+02:00"
    assert result.shift.sel(y="a", score=0.5).values == pytest.approx([0, 4], abs=0.02)
    assert result.dataset.start[0].item().calendar == "360_day"
    assert np.argwhere(result.changed.values).tolist() == [[0, 0, 0], [1, 0, 1]]
    assert result.dataset.score_.shape == (2, 4, 5)
    assert repr(result).startswith("2 changes found")


@pytest.mark.parametrize("small_bytes", [2**25, 300])
def test_everything_new_works_on_format_1(format_1, upra, monkeypatch, small_bytes):
    monkeypatch.setattr(read, "SMALL_BYTES", small_bytes)
    result = load(format_1)
    table = result.changed_series()
    assert table[["change_point", "y", "score"]].to_numpy().tolist() == [
        [40, "a", 0],
        [80, "a", 0.5],
    ]
    assert table["shift"].tolist() == pytest.approx([2, 4], abs=0.02)
    assert table[["level_before", "level_after"]].isna().all(axis=None)
    assert re.search(r"Drift: +unknown\nShortest change: +unknown", repr(result))
    assert json.loads(to_json(result))["changes"][0]["leading_series"] is None
    (axes,) = result.plot("series", change=1).axes
    assert axes.get_title("left") == "y=a, score=0.5"
    upra("export", format_1, "table.xlsx")
    upra("export", format_1, "maps.nc")
    assert xr.load_dataset("maps.nc")["shift"].equals(result.shift)
    result.save("again")
    assert_same(load("again"), result)


def test_a_report_of_format_1(format_1, upra):
    upra("report", format_1)
    assert Path("r.html").read_text(encoding="utf-8").count("data:image/png") == 5


def test_newer_names_give_way_to_those_in_format_1(format_1):
    metadata = json.loads((format_1 / "zarr.json").read_text())
    metadata["attributes"]["stored_names"]["start"] = "rank"
    (format_1 / "zarr.json").write_text(json.dumps(metadata))
    dataset = load(format_1).dataset
    assert dataset["rank"][0].item().calendar == "360_day"
    assert dataset.leading_index.dims == ("change", "rank_")


# Saved from `make_result` and `make_each` with every option in use. Never remake them.
@pytest.mark.parametrize(
    ("name", "variables", "shifts"),
    [("format_2", VARIABLES, [2, 4]), ("format_2_each", EACH_VARIABLES, [1.5, -4, 2])],
)
def test_results_in_format_2_open_whole(tmp_path, name, variables, shifts):
    shutil.unpack_archive(FIXTURE.with_stem(name), tmp_path / "r")
    result = load(tmp_path / "r")
    assert set(variables) == set(result.dataset.data_vars)
    table = result.to_dataframe() if isinstance(result, EachResult) else result.changed_series()
    assert table["shift"].tolist() == shifts
    assert table.loc[0, ["y", "run", "level_before"]].tolist() == ["007", "p", 10]
    assert result.dataset.common_signal.values[0, 59:61].tolist() == [0, 1]
    assert "1 factor removed; it changed at 2021-04-30" in repr(result)
    changes = result.to_dataframe()
    assert changes.iloc[-1, -4:-1].tolist() == ["step", 0, "level"]
    assert changes.importance.isna().all()


# Saved from the two results of test_shapes.py, and from `segment`. Never remake them.
@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("format_3", "shape", ["step", "ramp"]),
        ("format_3_each", "shape", ["step", "fade", "fade"]),
        ("format_3_segment", "kind", ["level", "spread"]),
    ],
)
def test_results_in_format_3_open_whole(tmp_path, name, column, expected):
    shutil.unpack_archive(FIXTURE.with_stem(name), tmp_path / "r")
    result = load(tmp_path / "r")
    analysis = result.dataset.attrs["analysis"]
    absent = {*TIME_MAPS, *(RATIOS if analysis != "segment" else ())}
    assert set(DECLARED[analysis][1]) - absent == set(result.dataset)
    assert result.to_dataframe()[column].tolist() == expected
    assert expected[-1] in repr(result)


@pytest.mark.parametrize("times", ["zone", "360_day", "durations", "floats", "text"])
def test_each_series_own_changes_come_back(tmp_path, tiny_blocks, times):
    each = make_each(make_each_values(shape=(10, 30), chunks=(2, 7, 9)), times=TIMES[times])
    plain = round_trip(each, tmp_path / "r")
    assert isinstance(load(tmp_path / "r"), EachResult)
    assert plain.change_point[:, 0, 1].values.tolist() == [30, 70]


def test_a_newer_format_is_refused(format_1):
    metadata = json.loads((format_1 / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 4
    (format_1 / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match=r"format version 4.*install a newer"):
        load(format_1)


@pytest.mark.parametrize("lost", ["changed/c/0/0/0", "reject/c", "zarr.json"])
def test_a_lost_file_is_noticed(format_1, lost):
    (format_1 / lost).unlink()
    with pytest.raises(InputError, match=r"incomplete|not a complete"):
        load(format_1)


def test_other_things_are_not_results(tmp_path):
    zarr.create_group(tmp_path / "data.zarr")
    (tmp_path / "file").write_text("text")
    for name, message in [("data.zarr", "not a"), ("file", "not a"), ("none", "does not exist")]:
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)
