"""What raises an alert, and what does not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from upra_dask import UpraWarning

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.arange(600)[:, None]
NOISES = {
    "normal": lambda e: e,
    "skewed": np.exp,
    "autocorrelated": lambda e: lfilter([1], [1, -0.8], e, axis=0),
    "smooth": lambda e: lfilter([1], [1, -1.9, 0.92], e, axis=0),
    "random walk": lambda e: e.cumsum(axis=0),
    "trend": lambda e: e + 0.05 * ROWS,
    "rare events": lambda e: (e > 1.8) * 1.0,
    "held": lambda e: np.repeat(e[::3], 3, axis=0),
    "gappy": lambda e: np.where(np.roll(e, 1, axis=1) > 0.5, np.nan, e),
}


def noise(d=10, seed=0):
    return np.random.default_rng(seed).normal(size=(600, d))


def test_each_fault_comes_once_and_the_first_to_move_leads(plant, watch):
    table = watch(plant)
    assert list(table) == [
        *("column", "change_point", "detected_at", "time", "time_detected", "kind", "shift")
    ]
    assert table["column"].tolist() == ["s7", "s1", "s2", "s3"]
    assert table["kind"].tolist() == ["level", "level", "spread", "silence"]
    assert table["change_point"].tolist() == pytest.approx([250, 260, 280, 330], abs=2)
    assert (table["detected_at"] - table["change_point"]).between(3, 15).all()
    assert table["shift"][:2].tolist() == pytest.approx([-6, 5], abs=1.5)
    assert 2 < table["shift"][2] < 7
    assert table["time"].tolist() == plant.index[table["change_point"]].tolist()
    assert table["time_detected"].tolist() == plant.index[table["detected_at"]].tolist()


@pytest.mark.parametrize("name", NOISES)
def test_a_step_is_found_in_any_noise_and_spikes_are_not(name, watch):
    values = NOISES[name](noise())
    values[450:, 0] += 60
    values[330, 1:] += np.geomspace(3, 1e9, 9)
    table = watch(values, 300, patience=1e5)
    assert table[["coordinate", "kind"]].values.tolist() == [[0, "level"]]
    assert table["change_point"][0] == pytest.approx(450, abs=3)
    assert table["shift"][0] == pytest.approx(60, rel=0.25)


def test_a_larger_step_is_never_lost_and_its_end_is_another_alert(watch):
    sizes = np.geomspace(4, 1e12, 6)
    table = watch(noise(6) + sizes * ((ROWS >= 300) & (ROWS < 400)))
    table = table.sort_values(["coordinate", "change_point"])
    assert table["change_point"].tolist() == pytest.approx([300, 400] * 6, abs=2)
    assert table["shift"].tolist() == pytest.approx(np.kron(sizes, [1, -1]), rel=0.4)


def test_a_ramp_is_one_alert_while_it_lasts(watch):
    table = watch(noise(3) + np.clip(ROWS - 300, 0, 100) * [0.1, -1, 10])
    assert sorted(table["coordinate"]) == [0, 1, 2]
    assert table["change_point"].between(295, 320).all()
    assert np.sign(table.sort_values("coordinate")["shift"]).tolist() == [1, -1, 1]


def test_a_sensor_that_sticks_is_one_fall_in_spread(watch):
    values = noise()
    values[300:, 0] = 0.1
    table = watch(values)
    assert table["kind"].tolist() == ["spread"]
    assert table["shift"][0] == pytest.approx(-1, abs=0.3)


def test_a_constant_series_is_watched(watch):
    values = np.tile([0.0, 7.0, 7.0], (600, 1))
    values[300:, :2] += [1e-3, -1]
    values[400, 2] = 9
    table = watch(values)
    assert table["change_point"].tolist() == [300, 300]
    assert table["shift"].tolist() == pytest.approx([1e-3, -1], rel=1e-3)


def test_each_silence_is_reported_once_and_usual_gaps_are_not(watch):
    values = noise()
    values[(ROWS[:, 0] % 50 >= 30), 0] = np.nan
    values[300:350, 1] = values[450:, 1] = values[:, 2] = np.nan
    table = watch(values)
    assert table[["coordinate", "change_point", "kind"]].values.tolist() == [
        [1, 300, "silence"],
        [1, 450, "silence"],
    ]


@pytest.mark.parametrize("signs", [-np.ones(400), np.tile([1, -1], 200)], ids=["alike", "mixed"])
def test_a_faint_change_in_many_series(signs, watch):
    table = watch((noise(400) + 0.3 * signs * (ROWS >= 400))[:500], 300)
    shared = table[table["kind"] == "shared"]
    assert shared["change_point"].tolist() == pytest.approx([400], abs=5)
    assert shared["coordinate"].isna().all()
    assert shared["detected_at"].item() == table["detected_at"].min() < 420
    expected = -0.3 if signs.sum() else np.nan
    assert shared["shift"].item() == pytest.approx(expected, abs=0.1, nan_ok=True)


def test_min_shift_and_direction(watch):
    values = 100 * (noise(4) + (ROWS >= 300) * [2, 6, -6, 0])
    values[:, 3] += np.maximum(ROWS[:, 0] - 250, 0) * 2  # Small moves add up.
    assert set(watch(values)["coordinate"]) == {0, 1, 2, 3}
    large = watch(values, min_shift=400)
    assert set(large["coordinate"]) == {1, 2, 3}
    assert (large["shift"].abs() >= 400).all()
    assert watch(values, direction="down")["coordinate"].tolist() == [2]
    assert set(watch(values, direction="up")["coordinate"]) == {0, 1, 3}


def test_a_season_is_learnt_from_uneven_dates(watch):
    days = np.sort(np.random.default_rng(1).choice(2500, 600, replace=False))
    values = noise() + 20 * np.abs(np.sin(np.pi * (days[:, None] / 365.25 + np.arange(10) / 10)))
    values[500:, 3] -= 5
    times = pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")
    table = watch(xr.DataArray(values, {"time": times, "site": range(10)}), str(times[400].date()))
    assert table["site"].tolist() == [3]
    assert table["change_point"][0] == pytest.approx(500, abs=2)


def test_drift_during_a_long_hole_in_the_dates_is_no_change(watch):
    walks = np.random.default_rng(2).normal(size=(3000, 10)).cumsum(axis=0)
    kept = np.r_[:400, 2800:3000]
    assert len(watch(walks[kept], 300)) >= 5
    assert watch(xr.DataArray(walks[kept], {"time": kept, "site": range(10)}), 300).empty


def test_a_change_beneath_the_common_signal(watch):
    common = 10 * noise(1, seed=1) + 300 * (ROWS >= 500)
    values = noise(40) + common * np.linspace(0.5, 2, 40)
    values[400:, 5] += 3
    assert watch(values, 300).query("kind == 'level'")["detected_at"].min() > 430
    table = watch(values, 300, remove_common=True)
    assert table["coordinate"].tolist() == [5]
    assert 398 <= table["change_point"][0] < table["detected_at"][0] <= 410


def test_a_baseline_with_a_change_draws_a_warning_and_hides_no_later_one(plant, watch):
    plant.iloc[100:, 9] += 4
    plant.iloc[350:, 9] += 4
    with pytest.warns(
        UpraWarning, match=r"holds changes, in 1 series \(series s9 at 2024-01-05 04"
    ):
        table = watch(plant)
    assert table.query("column == 's9'")["change_point"].tolist() == pytest.approx([350], abs=2)


def test_a_series_that_could_not_be_learnt_draws_a_warning(plant, watch):
    plant.iloc[:195, 0] = np.nan
    with pytest.warns(UpraWarning, match="have values but are not watched"):
        watch(plant)


def test_units_and_offsets_do_not_matter(plant, watch):
    table, scaled = watch(plant), watch(-1e-30 * (plant + 1e6))
    pd.testing.assert_frame_equal(table.drop(columns="shift"), scaled.drop(columns="shift"))
    assert scaled["shift"][:2].tolist() == pytest.approx(-1e-30 * table["shift"][:2], 1e-4, 0)


@pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
def test_patience_sets_the_rate_of_false_alerts(watch):
    values = np.random.default_rng(3).normal(size=(1300, 500))
    hasty, patient = (len(watch(values, 300, patience=rows)) for rows in (50, 5000))
    assert 1000 / 50 / 10 <= hasty <= 2 * 1000 / 50
    assert patient <= 2
