"""Level, spread and rhythm in one run; and regimes of volatility under the kernels of spread."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import upra_dask
from upra_dask import InputError, detect, detect_each

ROWS = np.arange(1200)[:, None]


@pytest.fixture(scope="module")
def three_kinds():
    x = np.random.default_rng(0).normal(size=(1200, 20))
    x[300:, :3] += 2
    x[600:, 5:8] *= 3
    x[900:, 10:12] += 5 * np.sin(ROWS[:300] / 3)
    return x


@pytest.fixture(scope="module")
def result(three_kinds):
    return detect(three_kinds, kernel="any")


def test_each_change_has_its_kind_and_its_series(result):
    table, maps = result.to_dataframe(), result.dataset
    assert table.kind.tolist() == ["level", "spread", "rhythm"]
    assert table.change_point.values == pytest.approx([300, 600, 900], abs=6)
    assert (table.lower <= [300, 600, 900]).all()
    assert (table.upper >= [300, 600, 900]).all()
    assert (table.p_value < 1e-6).all()
    assert (table.importance > 0.005).all()
    assert [np.flatnonzero(row).tolist() for row in maps.changed] == [
        [0, 1, 2],
        [5, 6, 7],
        [10, 11],
    ]
    assert table.n_changed.tolist() == [3, 3, 2]
    assert maps.spread_ratio[1, 5:8].values == pytest.approx(3, rel=0.2)
    assert maps["shift"][0, :3].values == pytest.approx(2, rel=0.2)
    assert "(spread ×" in str(result)


def test_each_series_has_its_own_kinds(three_kinds):
    result = detect_each(three_kinds, kernel="any")
    table = result.to_dataframe()
    assert f"×{table.spread_ratio[3]:.3g}" in str(result)
    assert table.coordinate.tolist() == [0, 1, 2, 5, 6, 7, 10, 11]
    assert table.kind.tolist() == ["level"] * 3 + ["spread"] * 3 + ["rhythm"] * 2
    assert table.change_point.values == pytest.approx(np.repeat([300, 600, 900], [3, 3, 2]), abs=9)
    assert table.spread_ratio[3:6].values == pytest.approx(3, rel=0.2)


def test_chunks_checkpoints_and_saving_change_nothing(three_kinds, result, tmp_path):
    chunked = da.from_array(three_kinds, chunks=(500, 7))
    for _ in range(2):
        other = detect(chunked, kernel="any", checkpoint=tmp_path / "work")
        pd.testing.assert_frame_equal(other.to_dataframe(), result.to_dataframe(), rtol=1e-5)
    result.save(tmp_path / "result.zarr")
    loaded = upra_dask.load(tmp_path / "result.zarr")
    xr.testing.assert_allclose(loaded.dataset.spread_ratio, other.dataset.spread_ratio)


def test_one_event_that_moves_level_and_spread_is_one_change():
    x = np.random.default_rng(0).normal(size=(600, 6))
    x[300:, 0] += 20
    x[300:, 1] *= 4
    found = detect(x, kernel="any")
    assert found.change_points.tolist() == [300]
    assert found.changed_series().coordinate.sort_values().tolist() == [0, 1]
    assert found.to_dataframe().n_changed.tolist() == [2]


def test_a_modest_step_within_a_louder_regime_stands():
    x = np.random.default_rng(0).normal(size=1500)
    x[900:] += 1.2
    x[300:] *= 3
    table = detect(x, kernel="any").to_dataframe()
    assert table.kind.tolist() == ["spread", "level"]
    assert table.change_point.values == pytest.approx([300, 900], abs=15)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.normal(size=(500, 10)).cumsum(axis=0),
        lambda rng: rng.standard_t(2, (500, 10)),
        lambda rng: np.exp(lfilter([0.8], [1, -0.6], rng.normal(size=(500, 10)), axis=0)),
        lambda rng: rng.poisson(0.1, (500, 10)),
        lambda rng: rng.random((500, 10)) < 0.3,
        lambda rng: rng.normal(size=(500, 1)) + 0.1 * rng.normal(size=(500, 10)),
        lambda rng: np.where(
            rng.random((500, 10)) < ROWS[:500] / 600, np.nan, rng.random((500, 10))
        ),
    ],
    ids=[
        "walks",
        "heavy tails",
        "skewed",
        "rare events",
        "coin flips",
        "one factor",
        "growing gaps",
    ],
)
def test_steady_noise_has_no_change_of_spread_or_rhythm(noise):
    tables = [
        detect(noise(np.random.default_rng(i)), kernel="any").to_dataframe() for i in range(5)
    ]
    assert sum((table.kind != "level").any() for table in tables) <= 1


def test_a_cycle_that_grows_is_a_change_and_a_stormy_winter_is_none():
    rng, cycle = np.random.default_rng(0), np.sin(2 * np.pi * ROWS[:480] / 12)
    grows = np.where(ROWS[:480] < 240, 1, 1.7) * cycle + rng.normal(0, 0.3, (480, 1))
    table = detect(grows, kernel="any", season=12).to_dataframe()
    assert table.kind.tolist() == ["rhythm"]
    assert table.change_point.values == pytest.approx([240], abs=12)
    cycle = np.sin(2 * np.pi * ROWS / 300)
    stormy = 5 * cycle + np.exp(cycle) * rng.normal(size=(1200, 4))
    assert (
        "contrasts" not in detect(stormy, kernel="any", season=300).to_dataframe().evidence.values
    )


@pytest.mark.parametrize("kernel", ["sign_square", "square", "any"])
def test_a_crisis_stands_out_from_clustered_volatility(kernel):
    rng = np.random.default_rng(0)
    clusters = np.exp(lfilter([0.07], [1, -0.95], rng.normal(size=3000)))
    returns = rng.standard_t(5, 3000) * clusters * np.repeat([1, 4, 1], [1500, 300, 1200])
    table = detect(returns, kernel=kernel).to_dataframe()
    assert np.abs(table.change_point.values - [[1500], [1800]]).min(axis=1).max() <= 30
    assert len(table) <= 4
    assert set(table.kind) == {"spread"}


def test_min_shift_and_runs_apply_to_the_spread_too(three_kinds):
    x = three_kinds[:, 4:9]
    assert detect(x, kernel="any", min_shift=1).change_points.size == 1
    assert not detect(x, kernel="any", min_shift=3).reject
    assert not detect_each(x, kernel="any", min_shift=3).n_changes.any()
    runs = xr.DataArray(x, dims=["time", "series"], coords={"trial": ("time", ROWS[:, 0] // 600)})
    assert not detect(runs, kernel="any", by="trial").reject


def test_direction_applies_to_the_spread_too(three_kinds):
    x = three_kinds[:, 4:9]
    for call in (detect, detect_each):
        assert len(call(x, kernel="any", direction="up").to_dataframe())
        assert not len(call(x, kernel="any", direction="down").to_dataframe())


def test_joint_bands_share_the_dates_of_every_kind(three_kinds):
    x = three_kinds[:, [0, 5, 10, 15, 16, 17]].reshape(-1, 2, 3)
    cube = xr.DataArray(x, dims=["time", "pixel", "band"])
    table = detect_each(cube, kernel="any", joint="band").to_dataframe()
    assert table.pixel.tolist() == [0] * 9
    assert table.kind.tolist() == ["level", "spread", "rhythm"] * 3
    assert table.change_point.nunique() == 3


def test_the_papers_method_has_no_such_kernel():
    with pytest.raises(InputError, match='kernel "any" is no part of method "paper"'):
        detect(np.zeros((100, 2)), kernel="any", method="paper")
