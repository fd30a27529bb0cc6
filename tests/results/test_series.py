"""Which series changed: their names, their tables, and each series' own changes."""

import json
import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from results.made_up import make_each, make_each_values, make_result, make_values

from upra_dask import InputError
from upra_dask.results import EachResult, records
from upra_dask.results.contents import Contents
from upra_dask.results.export import summary_text, to_json
from upra_dask.results.names import find_series, name_series
from upra_dask.results.table import series_table_pieces

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2021-03-01", periods=120)


def labelled(shape, dims, **labels):
    coords = {name: xr.Variable(name if name in dims else dims[0], v) for name, v in labels.items()}
    return Contents(make_result(make_values(shape=shape), feature_dims=dims, coords=coords).dataset)


@pytest.mark.parametrize(
    ("contents", "name"),
    [
        (labelled((3,), ["column"], column=["1", "007", "7"]), "007"),
        (labelled((3,), ["site"], site=["a", "b, x=1", "c"]), "b, x=1"),
        (labelled((3,), ["column"], column=[5, 0, 1]), "column=0"),
        (labelled((3,), ["x"], code=["a", "b", "c"]), "x=1, code=b"),
        (labelled((2, 2), ["column", "column_2"], column=["a", "b"], column_2=["a", "b"]), "a, b"),
        (labelled((2, 2), ["column", "q"], column=["a", "b"], q=[0.1, 1 / 3]), "a, q=0.333333"),
        (labelled((3,), ["start"], start=DAYS[:3]), "start=2021-03-02"),
    ],
)
def test_a_name_leads_back_to_its_series(contents, name):
    assert name_series(contents, np.array([1])) == [name]
    assert find_series(contents, name).tolist() == [1]


def test_series_are_found_by_their_labels():
    grid = labelled((3, 4), ["lat", "x"], lat=[60.0, 55.0, 50.0])
    assert find_series(grid, [{"lat": 54, "x": 2}, {"x": 0, "lat": 50}]).tolist() == [6, 8]
    pumps = labelled((3,), ["column"], column=["inlet", "outlet", "inlet"])
    for contents, wanted, message in [
        (grid, {"lat": 40, "x": 0}, "no series has lat 40; use 50.0 to 60.0"),
        (grid, {"lat": 50, "x": 4}, "no series has x 4; use 0 to 3"),
        (grid, {"lat": 50}, "does not pick one series"),
        (grid, {"lat": 50, "lon": 1}, "does not pick one series"),
        (grid, [], "is empty"),
        (pumps, "outlt", "such as 'outlet'"),
        (pumps, "inlet", "2 series have column 'inlet'"),
    ]:
        with pytest.raises(InputError, match=message):
            find_series(contents, wanted)


def test_the_table_of_changed_series():
    coords = {
        "y": xr.Variable("y", ["007", "b", "c", "d"]),
        "lat": xr.Variable(("x", "y"), np.arange(20.0).reshape(5, 4)),
        "crs": xr.Variable((), 0),
    }
    table = make_result(times=DAYS, coords=coords).changed_series()
    assert table.to_dict("list") == {
        "change": [0, 1],
        "change_point": [40, 80],
        "time": [DAYS[40], DAYS[80]],
        "y": ["007", "007"],
        "x": [0, 1],
        "lat": [0, 4],
        "level_before": [10, 10],
        "level_after": [12, 14],
        "shift": [2, 4],
        "score": [3, 6],
    }
    empty = make_result(make_values(points=()), times=DAYS, coords=coords).changed_series()
    assert empty.empty and list(empty) == list(table)


def test_a_pair_has_one_row():
    values = make_values(shape=(3, 3))
    values["changed"][1, 1, 0] = True
    table = make_result(values, attrs={"kernel": "covariance"}).changed_series()
    assert table[["change", "y", "x"]].to_numpy().tolist() == [[0, 0, 0], [1, 0, 1]]


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(records, "PIECE_ROWS", 20)
    monkeypatch.setattr(records, "_BUCKET_ROWS", 30)


@pytest.mark.parametrize("chunks", [None, (2, (4, 1, 6), (2, 5))])
def test_tables_come_in_order_and_in_pieces_whatever_the_chunks(chunks, tiny_pieces):
    rng = np.random.default_rng(0)
    values = make_values(shape=(11, 7), points=(20, 40, 80), chunks=chunks)
    changed, shift = rng.random((3, 11, 7)) < 0.5, rng.normal(size=(3, 11, 7))
    table = make_result(values | {"changed": changed, "shift": shift}).changed_series()
    assert table[["change", "y", "x"]].to_numpy().tolist() == np.argwhere(changed).tolist()
    assert table["shift"].tolist() == shift[changed].tolist()

    changes = {i: [(10 + i, 1.0), (100, -i)][: 1 + i % 2] for i in range(0, 76, 3)}
    each = make_each(make_each_values(shape=(11, 7), changes=changes, chunks=chunks))
    expected = [[i // 7, i % 7, *change] for i, own in changes.items() for change in own]
    assert each.to_dataframe()[["y", "x", "change_point", "shift"]].to_numpy().tolist() == expected
    assert max(map(len, series_table_pieces(Contents(each.dataset)))) <= 20


def test_leading_series_are_in_the_summary_and_the_json():
    values = make_values(shape=(3,)) | {"n_changed": np.array([12, 0])}
    values["leading_index"][:, :2] = [[2, 0], [-1, -1]]
    values["leading_shift"][0, :2] = -1234.6, 0.01234
    coords = {"column": xr.Variable("column", ["007", "b", "NA"])}
    result = make_result(values, feature_dims=["column"], coords=coords)
    for text in (summary_text(result), result._repr_html_()):
        assert "NA (-1,235); 007 (+0.0123); and 10 more" in text
        assert "no one series stands out" in text
    first, second = json.loads(to_json(result))["changes"]
    assert first["leading_series"][1] == {"name": "007", "index": 0, "shift": 0.01234}
    assert second["leading_series"] == []


def test_no_change_is_not_read_as_no_movement():
    attrs = {"n_trending": 3, "n_wandering": 1, "shortest_change": 4, "noise": "heavy tails"}
    for result in (
        make_result(make_values(points=()), attrs=attrs),
        make_each(make_each_values(changes={}), attrs=attrs),
    ):
        assert "though 3 series trend and 1 series wanders" in repr(result).splitlines()[0]
        assert "lasts 4 rows" in repr(result) and "heavy tails" in repr(result)


def test_the_summary_states_the_options_and_can_leave_out_what_was_said():
    attrs = {"season": ["day", "year"], "min_shift": 0.5, "by": "arm", "borders": [60]}
    attrs |= {"remove_common": True, "n_factors": 2, "common_change_points": [31]}
    attrs |= {"notes": ["Said.", "New."], "warnings": ["Warned."]}
    result = make_result(
        times=DAYS, runs=xr.Variable("time", np.repeat(["p", "q"], 60)), attrs=attrs
    )
    text = summary_text(result, omit={"Said.", "Warned."})
    assert "(day, year); 2 runs of arm analysed apart; shifts under 0.5 ignored" in text
    assert "2 factors removed; it changed at 2021-04-01" in text
    assert ["New." in text, "Said." in text, "Warned." in text] == [True, False, False]
    assert result.warnings == ["Warned."]
    assert result.to_dataframe().run.tolist() == ["p", "q"]


def test_slopes_are_per_step():
    dataset = make_each(attrs={"kernel": "slope"}).dataset
    assert (
        dataset.level_after.units == dataset.slope.units == dataset["shift"].units == "K per step"
    )
    assert dataset.leader_series.units == "K"


def test_the_public_surface_of_each():
    assert {name for name in dir(EachResult) if not name.startswith("_")} == {
        *("change_points", "n_changes", "shift", "warnings"),
        *("dataset", "to_dataframe", "plot", "save", "segments", "fitted"),
    }


@pytest.mark.parametrize("chunks", [None, (1, 3, 2)])
def test_what_is_derived_for_each_series(chunks):
    def refuse(*_, **__):
        pytest.fail("a map was computed")

    values = make_each_values(chunks=chunks)
    counted = values | {"n_changes": np.asarray(values["n_changes"])}
    with dask.config.set(scheduler=refuse):
        each = make_each(counted, times=DAYS)
        assert repr(each).startswith("2 of 19 series changed")
    assert (each.dataset.largest_change_time.chunks is None) == (chunks is None)
    twice, never = (each.dataset.isel(y=0, x=x).compute() for x in (1, 0))
    assert twice.level_after.values.tolist() == [11.5, 7.5]
    assert list(twice.change_time.values) == [DAYS[30], DAYS[70]]
    assert (twice.largest_change_point, twice.largest_shift) == (70, -4)
    assert twice.largest_change_time == DAYS[70]
    assert never.largest_change_point == -1
    assert np.isnan(never.largest_shift) and np.isnat(never.largest_change_time)


def test_the_table_summary_and_json_of_each(tiny_pieces):
    changes = {i: [(10 + i, 1.0 + i)] for i in range(60)}
    values = make_each_values(shape=(70,), changes=changes)
    each = make_each(values, times=DAYS, feature_dims=["lower"], attrs={"n_truncated": 1})
    assert each.to_dataframe().iloc[2].to_dict() == {
        "lower": 2,
        "change": 0,
        "change_point": 12,
        "lower_": 11,
        "upper": 14,
        "time": DAYS[12],
        "time_lower": DAYS[11],
        "time_upper": DAYS[14],
        "level_before": 10,
        "level_after": 13,
        "shape": "step",
        "duration": 0,
        "kind": "level",
        "importance": pytest.approx(np.nan, nan_ok=True),
        "shift": 3,
        "p_value": 1e-6 / 3,
    }
    lines = [" ".join(line.split()) for line in repr(each).splitlines()]
    assert lines[2].startswith("The 20 strongest of 60 changes")
    assert lines[4] == "lower=40 50 [49, 52] 2021-04-20 2021-04-19 2021-04-22 +41 2.4e-08"
    assert "1 series has more than 2 changes" in repr(each)
    document = json.loads(to_json(each))
    assert [change["change_point"] for change in document["changes"]] == list(range(10, 70))
    assert json.loads(to_json(make_each(make_each_values(changes={}))))["changes"] == []


def test_the_reader_is_not_pickled():
    each = make_each(reader=lambda indices: pytest.fail("the input was read"))
    assert pickle.loads(pickle.dumps(each)).dataset.identical(each.dataset)
