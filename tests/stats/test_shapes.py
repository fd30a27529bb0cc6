"""Each shape of change is reported once, dated where it starts, and never explained away."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from cases import autoregressive, step
from reference_noise import COURSES

from upra_dask import detect, detect_each
from upra_dask.stats import shapes

STRICT = {"alpha": 0.005, "n_boot": 400}
N = 400
SINCE = np.arange(N) - 150.0

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::upra_dask.UpraWarning")


def course(shape, scale):
    return (SINCE >= 0) * (COURSES[shape](SINCE, scale) if shape in COURSES else 1)


@pytest.mark.parametrize("size", [20, 2000, 5000])
@pytest.mark.parametrize("shape", COURSES)
def test_a_shape_has_its_start_duration_and_shift(shape, size):
    x = step(N, 10, 0, 0)
    x[:, 3] -= size * course(shape, 24)
    shared, own = detect(x, **STRICT), detect_each(x, alpha=0.005).to_dataframe()
    for table in (shared.to_dataframe(), own):
        (row,) = table.itertuples()
        assert row.shape == shape
        assert row.lower <= 150 <= row.upper <= row.lower + 6
        assert row.duration == pytest.approx(24, rel=0.15)
    assert [float(shared.shift[0, 3]), own["shift"][0]] == pytest.approx([-size] * 2, rel=0.1)
    np.testing.assert_allclose(
        shared.dataset.leader_fit[0], -size * course(shape, 24), atol=size / 8
    )


@pytest.mark.parametrize(
    "curve",
    [
        1 / (1 + np.exp(-(SINCE - 20) / 5)),
        (SINCE > 0) * (1 - np.exp(-SINCE / 20) * np.cos(SINCE / 8)),
    ],
    ids=["S-curve", "overshoot"],
)
def test_a_transient_that_no_shape_fits_is_one_change(curve):
    table = detect_each(step(N, 1, 0, 0)[:, 0] + 40 * curve).to_dataframe()
    assert table["change_point"].tolist() == pytest.approx([155], abs=8)
    assert table["shift"][0] == pytest.approx(40, rel=0.15)


def test_a_step_behind_a_sensors_lag_is_one_brief_settling():
    x = step(N, 10, 0, 0)
    x[:, 3] += 60 * course("settling", 1.2)
    (row,) = detect(x, **STRICT).to_dataframe().itertuples()
    assert (row.change_point, row.shape) == (150, "settling")
    assert row.duration == pytest.approx(1.2, abs=0.15)


def test_a_warm_up_has_no_start_to_report():
    assert not detect(step(N, 1, 0, 0)[:, 0] + 100 * np.exp(-np.arange(N) / 40), **STRICT).reject


def test_a_true_step_does_not_turn_the_drift_beside_it_into_steps():
    rng = np.random.default_rng(0)
    drifting = rng.normal(size=(500, 500)) + 0.1 * rng.normal(size=(500, 500)).cumsum(axis=0)
    drifting[300:] += 12
    found = detect(drifting).change_points
    assert 300 in found
    assert found.size - 1 < 0.01 * drifting.shape[1]  # Unless a wander may stand in, it is 2%.


def test_a_new_shape_is_one_entry(monkeypatch):
    monkeypatch.setattr(shapes, "SHAPES", [*shapes.SHAPES, shapes.Shape("runaway", np.square)])
    x = step(N, 1, 0, 0)[:, 0] + 100 * np.clip((SINCE + 1) / 60, 0, 1) ** 2
    (row,) = detect_each(x).to_dataframe().itertuples()
    assert row.shape == "runaway"
    assert [row.change_point, row.duration] == pytest.approx([150, 60], abs=3)


@pytest.mark.parametrize("seed", range(8))
def test_a_change_does_not_vanish_when_it_is_larger_or_in_more_series(seed):
    rng = np.random.default_rng(seed)
    d, curve = rng.integers(2, 30), course(["step", *COURSES][seed % 4], rng.uniform(8, 40))
    noise = autoregressive(N, d, rng.uniform(0, 0.5), seed)
    for size, count in [(10, 1), (100, 1), (1e5, 1), (10, d // 2), (10, d), (100, d)]:
        found = detect(noise + size * curve[:, None] * (np.arange(d) < count)).change_points
        assert np.any(np.abs(found - 150) <= 10), (size, count, found)


@pytest.mark.parametrize("seed", range(3))
def test_a_change_does_not_vanish_when_there_are_more(seed):
    rng = np.random.default_rng(seed)
    noise, places = (
        rng.normal(size=(2000, rng.integers(2, 20))),
        rng.permutation(np.arange(20, 2000, 20)),
    )
    for count in (1, 8, 98):
        x, truth = noise.copy(), np.sort(places[:count])
        x[:, 0] += 5 * (np.searchsorted(truth, np.arange(2000), side="right") % 2)
        found = detect(x).change_points
        assert np.abs(found - truth[:, None]).min(axis=1).max() < 10  # Nearer than to the next.


@pytest.mark.parametrize("sampled", [True, False])
def test_a_series_unlike_the_pool_is_judged_by_its_own_noise(sampled):
    alarms = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(240, 200 if sampled else 1600))
        x[:, 40:60] += rng.uniform(0.1, 0.5) * rng.normal(size=(240, 20)).cumsum(axis=0)
        alarms += detect(x).reject
    assert alarms <= 3  # Lent the pool's noise, most runs reject. At 10%, four have a chance of 1%.


def test_the_order_of_columns_and_dimensions_does_not_matter():
    rng = np.random.default_rng(0)
    x = (
        autoregressive(200, 600, 0.3)
        + rng.random(600) ** 8 * rng.normal(size=(200, 600)).cumsum(0) / 4
    )
    x[80:, ::50] += rng.uniform(0.5, 4, 12)
    cube = xr.DataArray(x.reshape(200, 20, 30), dims=("time", "y", "x"))
    for first, second in [
        (x[:, :150], rng.permutation(x[:, :150], axis=1)),
        (cube, cube.transpose("x", "time", "y")),
    ]:
        one, other = detect(first), detect(second)
        assert one.change_points.size
        assert one.change_points.tolist() == other.change_points.tolist()
        assert one.intervals.tolist() == other.intervals.tolist()
        np.testing.assert_allclose(one.dataset.scan, other.dataset.scan, rtol=1e-5)


def test_the_loops_give_the_same_answer_without_the_compiler(tmp_path):
    x = step(60, 3, 15, 8, slice(0, 1))
    x[:, 1] += 12 * np.clip((np.arange(60) - 29) / 6, 0, 1)
    x[40, 2] = np.nan
    np.save(tmp_path / "x.npy", x)
    code = (
        "import numpy, upra_dask\n"
        "result = upra_dask.detect(numpy.load('x.npy'), n_boot=32)\n"
        "numpy.savez('out.npz', result.intervals, result.dataset.threshold, result.shift)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    result = detect(x, n_boot=32)
    assert result.change_points.size == 2
    compiled = result.intervals, result.dataset.threshold, result.shift
    for interpreted, expected in zip(np.load(tmp_path / "out.npz").values(), compiled, strict=True):
        np.testing.assert_allclose(interpreted, expected, rtol=1e-4)
