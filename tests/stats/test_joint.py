"""One set of dates across bands, and changes in one direction."""

import numpy as np
import pytest
import xarray as xr

from upra_dask import InputError, detect, detect_each

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def bands(shifts, truth, n=60, seed=0):
    """Shifts are by band and pixel. A location of −1 is no change."""
    after = (np.arange(n)[:, None] >= truth) & (truth >= 0)
    x = np.random.default_rng(seed).normal(size=(n, *shifts.shape)) + shifts * after[:, None]
    return xr.DataArray(x, dims=("time", "band", "pixel"))


@pytest.fixture(scope="module")
def faint():
    rng = np.random.default_rng(1)
    truth = np.where(rng.random(600) < 0.25, rng.integers(8, 52, 600), -1)
    shifts = 1.3 * rng.choice([-1, 1], (6, 600))
    data = bands(shifts, truth)
    return data, truth, shifts, detect_each(data, joint="band").dataset


def test_faint_shifts_in_six_bands_are_dated_together(faint):
    _, truth, shifts, found = faint
    points = found["change_point"].values
    assert (points == points[:, :1]).all()
    reported, dated = points[0, 0] >= 0, (abs(points[0, 0] - truth) <= 2) & (truth >= 0)
    assert dated.sum() >= 0.85 * (truth >= 0).sum()
    assert np.mean(truth[reported] < 0) <= 0.05
    errors = ((found["shift"].values[0] - shifts) * np.sign(shifts))[:, dated]
    assert abs(errors.mean()) < 0.06
    assert errors.std() < 0.4
    assert np.mean(found["slope"].values[:, dated] != 0) < 0.05


def test_chunks_that_part_the_bands_change_nothing(faint):
    data, _, _, found = faint
    cut = data.transpose("pixel", "time", "band").chunk(band=2, pixel=170, time=25)
    again = detect_each(cut, joint="band").dataset.transpose("change", "band", "pixel", ...)
    np.testing.assert_array_equal(again["change_point"], found["change_point"])
    np.testing.assert_allclose(again["shift"], found["shift"], rtol=1e-6)


def test_variables_that_change_apart_share_both_dates():
    x = np.random.default_rng(0).normal(size=(3, 120))
    x[0, 40:] += 9
    x[1, 80:] -= 7
    x[2, 60:] = np.nan
    data = xr.Dataset({name: ("time", row) for name, row in zip("abc", x, strict=True)})
    result = detect_each(data, joint="variable", max_changes=2)
    assert result.change_points.values.tolist() == [[40] * 3, [80] * 3]
    np.testing.assert_allclose(result.dataset["shift"], [[9, 0, 0], [0, -7, np.nan]], atol=0.8)
    np.testing.assert_allclose(result.fitted()[50], [9, 0, 0], atol=0.8)
    assert "one set of dates across variable" in str(result)
    losses = detect_each(data, joint="variable", max_changes=1, direction="down")
    assert losses.change_points.values.tolist() == [[80] * 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint": "time"}, "give 'band' or 'pixel'"),
        ({"joint": "band", "kernel": "cdf"}, "leave joint out"),
        ({"direction": "loss"}, "'up' or 'down' or None"),
    ],
)
def test_refusals(faint, options, message):
    with pytest.raises(InputError, match=message):
        detect_each(faint[0], **options)


@pytest.mark.parametrize(("direction", "points"), [("up", [100]), ("down", [100, 200])])
def test_direction_keeps_its_own_changes_and_marks(direction, points):
    x = np.random.default_rng(0).normal(size=(300, 12))
    x[100:, :2] += [6, -6]
    x[200:, 2] -= 6
    result, sign = detect(x, direction=direction), 1 if direction == "up" else -1
    assert result.change_points.tolist() == points
    for table in (result.changed_series(), detect_each(x, direction=direction).to_dataframe()):
        assert table["change_point"].tolist() == points
        assert (sign * table["shift"] > 5).all()


@pytest.mark.parametrize(("direction", "count"), [("up", 0), ("down", 1)])
def test_a_change_too_faint_to_mark_a_series_has_a_direction(direction, count):
    x = np.random.default_rng(0).normal(size=(200, 3000))
    x[100:] -= 0.13
    assert detect(x).dataset["n_changed"].values.tolist() == [0]
    assert detect(x, direction=direction).change_points.size == count
