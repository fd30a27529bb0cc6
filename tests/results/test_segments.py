"""The levels between changes: as a table, as a fit, and as a .seg file."""

from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from fsspec.implementations.local import LocalFileSystem
from results.made_up import make_each

import upra_dask
from upra_dask import InputError
from upra_dask.cli import main
from upra_dask.results.files import export_file

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")

ROWS = np.arange(300)
TRUTH = {
    "step": 3 + 2.0 * (ROWS >= 100) - 4.0 * (ROWS >= 220),
    "ramp": np.clip((ROWS - 119) / 60, 0, 1) * 6,
    "fade": 7 * np.exp(-(ROWS - 150) / 20) * (ROWS >= 150),
    "trend": ROWS / 50 + 3.0 * (ROWS >= 70),
    "steady": np.full(300, -5.0),
}


@pytest.fixture(scope="module")
def data():
    values = np.column_stack(list(TRUTH.values()))
    values += np.random.default_rng(0).normal(0, 0.3, values.shape)
    values[40:55, 0] = np.nan
    values = np.column_stack([values, np.full(300, 2.0), np.full(300, np.nan)])
    coords = {"time": pd.date_range("2020", periods=300), "site": [*TRUTH, "constant", "absent"]}
    return xr.DataArray(values, coords, attrs={"units": "m"})


@pytest.fixture(scope="module")
def each(data):
    return upra_dask.detect_each(data)


def test_each_series_segments_tile_it_with_the_means_of_its_values(data, each):
    table = each.segments()
    assert table.site.unique().tolist() == [*TRUTH, "constant"]
    assert table[table.site == "step"].stop.tolist() == [100, 220, 300]
    for site, own in table.groupby("site"):
        assert [*own.start, 300] == [0, *own.stop]
        assert own.segment.tolist() == list(range(len(own)))
        for row in own.to_dict("records"):
            values = data.sel(site=site, time=slice(row["time_start"], row["time_end"]))
            assert (row["count"], row["level"]) == pytest.approx(
                (int(values.count()), float(values.mean()))
            )


def test_the_fit_follows_every_shape_and_survives_saving(data, each, tmp_path):
    each.save(tmp_path / "result")
    fitted = upra_dask.load(tmp_path / "result").fitted()
    assert isinstance(fitted.data, da.Array)
    assert (fitted.dims, fitted.units) == (data.dims, "m")
    xr.testing.assert_identical(fitted.time, data.time)
    for site, truth in (TRUTH | {"constant": 2, "absent": np.nan}).items():
        np.testing.assert_allclose(fitted.sel(site=site), truth, atol=0.35, err_msg=site)
    breaks = each.fitted(trend=False).sel(site="trend")
    np.testing.assert_allclose(breaks - breaks[0], 3 * (ROWS >= 70), atol=0.2)


def test_lazy_maps_give_the_same(data, each):
    lazy = upra_dask.EachResult(each.dataset.chunk(site=3, change=2, segment=4))
    pd.testing.assert_frame_equal(lazy.segments(), each.segments())
    xr.testing.assert_allclose(lazy.fitted(), each.fitted())


def test_a_wild_value_does_not_move_a_level(data):
    series = data.sel(site="step").copy()
    series[150] = 1e6
    assert upra_dask.detect_each(series).segments().level.tolist() == pytest.approx(
        [3, 5, 1], abs=0.1
    )


@pytest.mark.parametrize("analysis", [upra_dask.detect, upra_dask.segment])
def test_shared_segments(data, analysis):
    table = analysis(data.sel(site="step")).segments()
    assert table[["start", "stop", "count"]].values.tolist() == [
        [0, 100, 100],
        [100, 220, 120],
        [220, 300, 80],
    ]
    assert table.level.tolist() == pytest.approx([3, 5, 1], abs=0.1)


def write_samples(folder, offset=0):
    """The tumour has gained all of chr2, and lost part of chrX."""
    folder.mkdir()
    rng, starts = np.random.default_rng(0), np.tile(np.arange(80) * 1000, 3)
    levels = {"normal": np.zeros(240), "tumour": np.repeat([0, 0.6, 0, -1.0], [80, 80, 50, 30])}
    for number, (name, level) in enumerate(levels.items()):
        bins = {"chromosome": np.repeat(["chr1", "chr2", "chrX"], 80)}
        bins |= {"start": starts + number * offset, "end": starts + number * offset + 1000}
        bins |= {"gene": "-", "log2": level + rng.normal(0, 0.1, 240), "depth": 100 + level}
        pd.DataFrame(bins).to_csv(folder / f"{name}.cnr", sep="\t", index=False)


def seg_from(path, *flags):
    for command in (["detect", path, "--output", "r.zarr", *flags], ["export", "r.zarr", "r.seg"]):
        assert CliRunner().invoke(main, command, catch_exceptions=False).exit_code == 0
    return pd.read_csv("r.seg", sep="\t", dtype={"chrom": str})


@pytest.mark.parametrize("flags", [["--each", "--by", "chromosome"], ["--each"], []])
def test_a_folder_of_samples_becomes_one_seg_file(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    write_samples(Path("cohort"))
    seg = seg_from("cohort", *flags)
    assert seg.columns.tolist() == ["ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean"]
    tumour, normal = seg[seg.ID == "tumour"], seg[seg.ID == "normal"]
    assert tumour.iloc[:, 1:5].values.tolist() == [
        ["1", 1, 80_000, 80],
        ["2", 1, 80_000, 80],
        ["X", 1, 50_000, 50],
        ["X", 50_001, 80_000, 30],
    ]
    assert tumour["seg.mean"].tolist() == pytest.approx([0, 0.6, 0, -1], abs=0.05)
    assert normal.groupby("chrom")["num.mark"].sum().to_dict() == {"1": 80, "2": 80, "X": 80}


def test_samples_may_have_bins_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_samples(Path("cohort"), offset=300)
    seg = seg_from("cohort", "--each", "--by", "chromosome")
    assert seg["num.mark"].tolist() == [80, 80, 80, 80, 80, 50, 30]


def test_a_lone_sample_is_named_after_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_samples(Path("cohort"))
    assert set(seg_from("cohort/tumour.cnr", "--each").ID) == {"tumour"}


def test_what_is_needed_is_said(each, tmp_path):
    with pytest.raises(InputError, match="a chromosome and a position"):
        export_file(each, LocalFileSystem(), str(tmp_path / "r.seg"))
    with pytest.raises(InputError, match="earlier release"):
        make_each().segments()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("lazy", [False, True])
def test_the_leaders_are_kept_as_they_were_given(lazy):
    values = np.random.default_rng(0).normal(size=(96, 3000)) + 5 * np.sin(
        ROWS[:96, None] * np.pi / 6
    )
    values[50:, [7, 2999]] += 6
    data = xr.DataArray(values[::-1], {"time": ROWS[:96][::-1]}, ("time", "x"))
    found = upra_dask.detect_each(data.chunk(x=700) if lazy else data, season=12).dataset
    assert {7, 2999} <= set(found.leader_index.values)
    np.testing.assert_array_equal(found.leader_values, values.T[found.leader_index])


def test_the_fit_follows_real_time():
    days = (np.arange(40) + 200 * np.arange(4)[:, None]).ravel()
    truth = days / 50 + 2.0 * (days >= 420)
    noise = np.random.default_rng(0).normal(0, 0.1, (160, 5))
    times = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    fitted = upra_dask.detect_each(pd.DataFrame(truth[:, None] + noise, times)).fitted()
    np.testing.assert_allclose(fitted.T, np.broadcast_to(truth, (5, 160)), atol=0.15)


def test_the_fit_of_an_overshoot_starts_without_a_jump():
    since = np.maximum(np.arange(700) - 199, 0)
    x = 20 * (1 - np.exp(-since / 80) * np.cos(2 * np.pi * since / 80))
    each = upra_dask.detect_each(x + np.random.default_rng(0).normal(size=700))
    fitted, start = each.fitted().values, int(each.change_points[0])
    assert each.to_dataframe()["shape"][0] in ("ramp", "settling")
    assert 0 < fitted[start] - fitted[start - 1] < 3
    assert fitted[start:].mean() == pytest.approx(x[start:].mean(), abs=1)
