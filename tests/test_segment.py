"""`segment` and `upra segment`, from end to end."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import upra_dask
from upra_dask import InputError, UpraWarning, segment
from upra_dask.api import dry_run
from upra_dask.graph.planning.plan import Plan
from upra_dask.stats.regimes.sketch import SketchPass

pytestmark = pytest.mark.filterwarnings("error")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.fixture(scope="module")
def frame():
    """The level of four series changes at 100, the spread of six at 200, and all rhythms at 300."""
    x = noise(400, 12)
    x[300:] = lfilter([0.6], [1, 0.8], x, axis=0)[300:]
    x[100:, :4] += 3
    x[200:, 6:] *= 4
    return pd.DataFrame(x, pd.date_range("2024", periods=400), list("abcdefghijkl"))


def test_each_kind_of_border(frame):
    result = segment(frame, 3)
    table, series = result.to_dataframe(), result.changed_series()
    assert table.change_point.tolist() == pytest.approx([100, 200, 300], abs=4)
    assert table.kind.tolist() == ["level", "spread", "rhythm"]
    assert np.isnan([result.p_value, *table.p_value]).all()
    level, spread = (series[series.change == change].set_index("column") for change in (0, 1))
    assert level["shift"][list("abcd")].values == pytest.approx(3, abs=0.4)
    assert spread.spread_ratio[list("ghijkl")].values == pytest.approx(4, rel=0.3)
    assert len(level) + len(spread) <= 11, "a false mark has a chance of about 5% at each border"
    lines = repr(result).splitlines()
    assert lines[0].startswith("4 regimes, with 3 borders (a description, not a test")
    assert "2024-04-10" in lines[3] and "(spread ×" in lines[4]


def test_the_count_is_chosen():
    x = noise(600, 30)
    assert segment(x).change_points.size == 0
    x[:, :8] += 2 * (np.arange(600) // 100 % 2)[:, None]
    assert segment(x).change_points.tolist() == [100, 200, 300, 400, 500]
    assert segment(x[:, 0] > 9 * (np.arange(600) < 250) - 5).change_points.tolist() == [250]


@pytest.mark.parametrize("scale", [0, 1e-3, 0.1])
@pytest.mark.parametrize("d", [1, 30])
def test_a_jump_in_quiet_data_is_one_border(scale, d):
    x = (np.arange(100) // 25)[:, None] + scale * noise(100, d)
    assert segment(x).change_points.tolist() == [25, 50, 75]


def test_a_few_series_show_among_thousands():
    x = noise(300, 4000)
    x[120:, 3000:3004] += 3
    result = segment(x)
    assert result.change_points.tolist() == [120]
    assert set(result.dataset.leading_index.values[0, :4]) == set(range(3000, 3004))


def test_drift_is_called_drift():
    x = noise(500, 20) + np.linspace(0, 8, 500)[:, None]
    assert set(segment(x).to_dataframe().kind) == {"drift"}
    x[250:] += 8
    result = segment(x, 3)
    assert result.to_dataframe().kind.tolist() == ["drift", "level", "drift"]
    assert "2 are only drift" in repr(result)


def test_gaps_wild_values_and_dead_series_make_no_borders():
    x = noise(600, 20)
    x[400:, :10] += 2
    x[np.random.default_rng(1).random(x.shape) < 0.3] = np.nan
    x[100:180], x[:250, 5:15], x[:, 18], x[:, 19], x[300, 0] = np.nan, np.nan, np.nan, 7, 3e12
    x[2:, 17] = np.nan
    result = segment(x)
    assert result.change_points.tolist() == [pytest.approx(400, abs=1)]
    assert result.shift.values[0, [0, 18, 19]] == pytest.approx(
        [2, np.nan, 0], abs=0.4, nan_ok=True
    )
    with pytest.warns(UpraWarning, match="constant or missing"):
        assert repr(segment(np.ones((50, 3)))).startswith("Inconclusive")


def test_a_long_series_is_dated_to_the_row():
    x = noise(30_000, 3) + 4 * (np.arange(30_000) // 7001 % 2)[:, None]
    assert segment(x).change_points.tolist() == [7001, 14002, 21003, 28004]
    assert np.diff([0, *segment(x, 9, 3000).change_points, 30_000]).tolist() == [3000] * 10


@pytest.mark.parametrize(
    ("shape", "chunks"), [((10**6, 100), (10**4, 100)), ((600, 4 * 10**6), (600, 5000))]
)
def test_the_largest_inputs_are_planned_in_a_gigabyte(shape, chunks):
    plan = dry_run(da.zeros(shape, chunks=chunks, dtype="f4"), segment, memory_limit="1GB")
    assert list(plan.footprints) == ["sketch", "maps"]
    assert plan.peak_bytes <= plan.resources.budget


def test_runs_and_seasons():
    x = noise(360, 6) + 5 * np.sin(np.arange(360) * np.pi / 30)[:, None]
    x[120:] += 9
    x[250:, :3] += 3
    data = xr.DataArray(x, dims=["time", "x"], coords={"part": ("time", np.arange(360) >= 120)})
    assert segment(data, 1, by="part", season=60).change_points.tolist() == [250]


def test_one_answer(monkeypatch):
    x = noise(80, 30, 20)
    x[30:, :9] += 2
    x[55:, :, :5] *= 3
    data = xr.DataArray(x, dims=["time", "y", "x"])
    expected = segment(data)
    assert expected.change_points.tolist() == [30, 55]
    monkeypatch.setattr(Plan, "largest_eager_maps", 0)
    for other in (data.chunk(time=17, y=7, x=11), data.transpose("x", "time", "y")):
        result = segment(other)
        assert isinstance(result.shift.data, da.Array)
        pd.testing.assert_frame_equal(result.to_dataframe(), expected.to_dataframe())
        xr.testing.assert_allclose(result.shift.transpose(*expected.shift.dims), expected.shift)


def test_units_and_the_order_of_columns_make_no_difference(frame):
    other = frame.iloc[:, ::-1] * np.geomspace(1e-6, 1e6, 12) + np.geomspace(1e-4, 1e8, 12)
    pd.testing.assert_frame_equal(segment(other).to_dataframe(), segment(frame).to_dataframe())


def test_a_checkpoint_serves_any_count(frame, tmp_path, monkeypatch):
    expected = [segment(frame, count).dataset for count in (1, 3, 1)]
    segment(frame, 1, checkpoint=tmp_path / "c")
    monkeypatch.setattr(SketchPass, "summarise", lambda *_: pytest.fail("sketched again"))
    for count, dataset in zip((1, 3, 1), expected, strict=True):
        xr.testing.assert_equal(segment(frame, count, checkpoint=tmp_path / "c").dataset, dataset)
    with pytest.raises(InputError, match="belongs to another analysis"):
        upra_dask.detect(frame, checkpoint=tmp_path / "c")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_changes": -1}, "n_changes must be"),
        ({"n_changes": 2.5}, "n_changes must be"),
        ({"min_length": 0}, "min_length must be"),
        ({"min_length": 101}, "use 50 or less"),
        ({"n_changes": 4, "min_length": 25}, "at most 3 borders"),
        ({"n_changes": 3, "min_length": 25}, "values in 90 rows"),
    ],
)
def test_bad_arguments(arguments, message):
    x = noise(100, 2)
    x[:10] = np.nan
    with pytest.raises(InputError, match=message):
        segment(x, **arguments)


def test_the_command_saves_what_can_be_reported_and_exported(frame, upra):
    frame.to_csv("a.csv")
    printed = upra("segment", "a.csv", "--n-changes", 2, "--json", "--output", "r.zarr").stdout
    loaded, document = upra_dask.load("r.zarr"), json.loads(printed)
    assert document["change_points"] == loaded.change_points.tolist() == [100, 200]
    assert document["p_value"] is None
    assert "3 regimes" in repr(loaded)
    upra("export", "r.zarr", "series.csv")
    assert pd.read_csv("series.csv").spread_ratio.values == pytest.approx(
        loaded.changed_series().spread_ratio.values
    )
    upra("export", "r.zarr", "maps.nc")
    upra("report", "r.zarr")
    assert Path("r.html").read_text(encoding="utf-8").count("data:image/png") == 4
    assert (
        json.loads(upra("segment", "a.csv", "--dry-run", "--json").stdout)["passes"][1] == "sketch"
    )
    assert "--alpha" in upra("segment", "a.csv", "--alpha", 0.1, status=2).stderr


def test_the_overview_leads_with_the_data(frame):
    result = segment(frame, 2)
    heat = result.plot().axes[0]
    assert [label.get_text() for label in heat.get_yticklabels()] == list(frame.columns)
    image = heat.images[0].get_array()
    assert np.corrcoef(image[0], frame.a)[0, 1] == pytest.approx(1)
    assert [line[0, 0] for line in heat.collections[0].get_segments()] == [99.5, 199.5]
    with pytest.raises(InputError, match="not a plot"):
        result.plot("scan")
