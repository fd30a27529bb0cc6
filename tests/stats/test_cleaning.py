"""What was repeated or filled in counts once, and nothing true is lost."""

import warnings

import numpy as np
import pytest

from upra_dask import UpraWarning, detect
from upra_dask.stats.series.cleaning import clean, learn_polling


def cleaned(*rows, dtype=float):
    rows = np.array(rows, dtype).astype(float)
    return rows, clean(rows, np.dtype(dtype), True).tolist()


def test_held_readings_count_once_and_chance_ties_do_not():
    rng = np.random.default_rng(0)
    switch = np.repeat(np.arange(40) % 2, 5)
    rows, counts = cleaned(np.repeat(rng.normal(size=40), 5), rng.poisson(0.3, 200), switch)
    assert np.flatnonzero(~np.isnan(rows[0])).tolist() == list(range(0, 200, 5))
    assert not np.isnan(rows[1:]).any()
    assert counts == [1, 0]


def test_near_holds_are_holds_though_one_value_repeats_exactly():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(120, 4)), 5, axis=0) + 0.005 * rng.normal(size=(600, 4))
    x[301] = x[300]
    assert learn_polling(x.T, x.dtype) == 5


def test_a_metric_that_seldom_moves_is_polled_at_the_pace_of_the_others():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(60, 6)), 10, axis=0)
    x[:, 0] = 431e6 + np.repeat(8e3 * np.isin(np.arange(60), [7, 18, 44, 52]), 10)
    x[300:, 0] += 5e7
    assert learn_polling(x.T, x.dtype) == 10
    assert detect(x).change_points == pytest.approx([300], abs=5)
    x[:, 1:] = rng.normal(size=(600, 5))  # Beside series that are read at every row, blips last.
    assert learn_polling(x.T, x.dtype) == 0
    assert detect(x).change_points.tolist() == [70, 80, 180, 190, 300, 440, 450, 520, 530]


@pytest.mark.parametrize("jitter", [0, 1e-3])
def test_uneven_and_near_holds_are_holds(jitter):
    rng = np.random.default_rng(0)
    lengths = rng.geometric(1 / 6, 100)
    # Every reading differs clearly from the last, so that none can pass for a repeat.
    values = rng.uniform(0.5, 2, 100).cumsum()
    (row,), _ = cleaned(np.repeat(values, lengths) + jitter * rng.normal(size=lengths.sum()))
    assert np.flatnonzero(~np.isnan(row)).tolist() == (np.cumsum(lengths) - lengths).tolist()


def test_precise_levels_are_no_holds():
    rng = np.random.default_rng(0)
    rows, counts = cleaned(np.repeat(rng.normal(0, 1000, 30), 25) + rng.normal(size=750))
    assert not np.isnan(rows).any()
    assert counts == [0, 0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_difference_in_the_last_bit_is_none(dtype):
    x = np.full(200, 0.3, dtype)
    x[50:80] = np.nextafter(x[0], dtype(0))
    assert np.unique(cleaned(x, dtype=dtype)[0]).size == 1
    x[120:] += 1
    assert detect(x).change_points.tolist() == [120]


def test_interpolated_gaps_are_missing_again_and_true_lines_stay():
    rng, times = np.random.default_rng(0), np.arange(300.0)
    gappy = rng.normal(size=300)
    gappy[40:45] = gappy[100:190] = np.nan
    filled = np.interp(times, times[~np.isnan(gappy)], gappy[~np.isnan(gappy)]).astype(np.float32)
    ramp = np.clip(times - 100, 0, 40)
    kept = [
        np.abs(times - 90),
        np.sin(times / 40),
        rng.poisson(3, 300).cumsum(),
        rng.poisson(1, 300),
        ramp,
        ramp + 1e-4 * rng.normal(size=300),
    ]
    rows, counts = cleaned(filled, *kept)
    np.testing.assert_allclose(rows, [gappy, *kept], rtol=1e-6)
    assert counts == [0, 1]


def test_a_last_gap_that_was_filled_is_told_from_a_sensor_that_stuck():
    rows = np.tile(np.random.default_rng(0).normal(size=300), (2, 1))
    rows[:, 40:61] = np.linspace(rows[0, 40], rows[0, 60], 21)
    rows[0, 290:], rows[1, 200:] = rows[0, 289], rows[1, 199]
    found, _ = cleaned(*rows)
    assert np.flatnonzero(np.isnan(found[0])).tolist() == [*range(41, 60), *range(290, 300)]
    assert np.flatnonzero(np.isnan(found[1])).tolist() == [*range(41, 60)]
    with warnings.catch_warnings(action="ignore", category=UpraWarning):
        assert detect(rows[1], kernel="sign_square").change_points == pytest.approx([200], abs=8)


def test_cleaning_is_reported():
    x = np.random.default_rng(0).normal(size=(300, 5))
    x[:, :2] = np.repeat(x[::5, :2], 5, axis=0)
    x[40:61, 2] = np.linspace(x[40, 2], x[60, 2], 21)
    notes = " ".join(detect(x).dataset.attrs["notes"])
    assert "2 series hold each reading" in notes
    assert "1 series have straight stretches" in notes
