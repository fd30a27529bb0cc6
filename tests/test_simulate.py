"""The simulators follow the paper's designs, whatever the chunks, and save safely."""

from math import log, sqrt

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from upra_dask import InputError
from upra_dask.simulate import Simulation, mean_changes, variance_changes

AWAY = np.repeat([False, True, False, True], [180, 120, 120, 180])


def noise(n, d, **options):
    return mean_changes(n, d, strength=0, **options).data.values


def test_the_mean_steps_by_the_papers_jump():
    simulation = mean_changes()
    expected = np.zeros((600, 200))
    expected[AWAY, :5] = 12 * sqrt(log(200) / 600) * np.array([1, -1, 1, -1, 1])
    assert simulation.data.dims == ("time", "coordinate")
    assert_allclose(simulation.data - noise(600, 200), expected, atol=1e-12)
    assert simulation.change_points.tolist() == [180, 300, 420]
    assert simulation.changed.tolist() == [0, 1, 2, 3, 4]


def test_the_standard_deviation_steps_from_root_03_to_root_2():
    expected = np.full((600, 200), sqrt(0.3))
    expected[AWAY, :5] = sqrt(2)
    assert_allclose(variance_changes().data / noise(600, 200, correlation=0), expected)


def test_t_noise_has_unit_variance_in_the_variance_design():
    values = variance_changes(ratio=1, noise="t", df=5).data
    assert_allclose(values / noise(600, 200, correlation=0, noise="t", df=5), sqrt(0.3 / (5 / 3)))


def test_a_single_coordinate_really_changes():
    simulation = mean_changes(100, 1, change_points=[40])
    step = (simulation.data.values - noise(100, 1))[:, 0]
    assert np.flatnonzero(step).tolist() == list(range(40, 100))
    assert simulation.changed.tolist() == [0]


def test_no_change_has_an_empty_truth():
    for simulation in (
        mean_changes(strength=0),
        variance_changes(ratio=1),
        mean_changes(n_changed=0),
        mean_changes(change_points=[]),
    ):
        assert simulation.change_points.size == simulation.changed.size == 0


def test_noise_is_normal_and_correlated_in_runs_of_five():
    values = noise(50_000, 12)
    expected = np.zeros((12, 12))
    expected[:5, :5] = expected[5:10, 5:10] = 0.6
    np.fill_diagonal(expected, 1)
    assert_allclose(np.cov(values.T), expected, atol=0.03)
    assert stats.kstest(values[:, 3], "norm").pvalue > 1e-4
    assert not np.array_equal(values[:10], noise(10, 12, seed=1))


def test_t_noise_shares_one_divisor_at_each_time():
    divisor = noise(20_000, 7) / noise(20_000, 7, noise="t", df=3)
    assert_allclose(divisor, divisor[:, [0] * 7])
    assert stats.kstest(3 * divisor[:, 0] ** 2, stats.chi2(3).cdf).pvalue > 1e-4


def test_contamination_hits_every_coordinate_at_a_tenth_of_the_times():
    outliers = (noise(20_000, 7, noise="contaminated") - noise(20_000, 7)).round(9)
    assert_array_equal(outliers, outliers[:, [0] * 7])
    sizes, counts = np.unique(outliers, return_counts=True)
    assert sizes.tolist() == [-5, 0, 5]
    assert_allclose(counts / outliers.size, [0.05, 0.9, 0.05], atol=0.01)


@pytest.mark.parametrize("rho", [-0.4, 0.6])
def test_autoregression_is_scaled_and_stationary_from_the_start(rho):
    values, shocks = noise(10, 50_000, ar=rho), noise(10, 50_000)
    gain = (1 - rho) * ((1 + rho) / (1 - rho)) ** 0.25
    assert_allclose(values[1:] - rho * values[:-1], gain * shocks[1:], atol=1e-12)
    assert_allclose(values.var(axis=1), gain**2 / (1 - rho**2), rtol=0.05)


def test_heteroskedasticity_makes_one_cycle_in_each_segment():
    phase = np.concatenate([np.arange(1, size + 1) / size for size in (180, 120, 120, 180)])
    ratio = noise(600, 5, heteroskedasticity=0.7) / noise(600, 5)
    assert_allclose(ratio[:, 2] ** 2, 1 + 0.7 * np.sin(2 * np.pi * phase))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    design=st.sampled_from([mean_changes, variance_changes]),
    d=st.integers(1, 23),
    chunks=st.tuples(st.integers(1, 25), st.integers(2, 25)),
    options=st.fixed_dictionaries(
        {
            "noise": st.sampled_from(["normal", "t", "contaminated"]),
            "ar": st.sampled_from([0, 0.5]),
            "heteroskedasticity": st.sampled_from([0, 0.5]),
            "dtype": st.sampled_from(["float32", "float64"]),
            "n_changed": st.integers(1, 12),
        }
    ),
)
def test_values_do_not_depend_on_the_chunks(design, d, chunks, options):
    lazy = design(20, d, chunks=chunks, **options).data
    assert lazy.data.chunksize == (min(chunks[0], 20), min(chunks[1], d))
    assert_array_equal(lazy.values, design(20, d, **options).data.values, strict=True)


def test_lazy_simulations_with_other_seeds_stay_apart_in_one_graph():
    first, second = (mean_changes(20, 10, seed=seed, chunks=(20, 5)).data for seed in (0, 1))
    assert (first != second).all()


def test_a_corner_of_a_huge_array_is_made_alone():
    data = mean_changes(600, 10**9, chunks=(2, 10**6)).data
    assert np.isfinite(data[-1, -3:].values).all()


@pytest.mark.parametrize(
    "mistake",
    [
        {"n": 0},
        {"d": 2.5},
        {"strength": np.nan},
        {"noise": "cauchy"},
        {"df": 0},
        {"ar": 1},
        {"heteroskedasticity": 1.5},
        {"correlation": -0.5},
        {"change_points": [600]},
        {"change_points": [5, 5]},
        {"seed": -1},
        {"dtype": "int16"},
        {"chunks": 100},
    ],
    ids=str,
)
def test_a_bad_option_is_named(mistake):
    with pytest.raises(InputError, match=f"^{next(iter(mistake))} must be"):
        mean_changes(**mistake)


@pytest.mark.parametrize("chunks", [None, (7, 30), (40, 8)])
def test_a_saved_store_holds_the_values_and_the_truth(tmp_path, chunks):
    mean_changes(40, 30, chunks=chunks).save(tmp_path / "x.zarr")
    saved = xr.open_zarr(tmp_path / "x.zarr", consolidated=False)
    xr.testing.assert_identical(saved["data"], mean_changes(40, 30).data)
    assert saved["data"].encoding["chunks"] == (chunks or (40, 30))
    assert saved.attrs == {"change_points": [12, 20, 28], "changed": [0, 1, 2, 3, 4]}


def test_saving_to_object_storage(s3_bucket):
    url = f"{s3_bucket}/x.zarr"
    mean_changes(40, 30, seed=1, chunks=(40, 8)).save(url)
    mean_changes(40, 30, chunks=(40, 8)).save(url, overwrite=True)
    assert_array_equal(xr.open_zarr(url, consolidated=False)["data"], mean_changes(40, 30).data)


def test_only_a_store_is_overwritten_and_only_when_asked(tmp_path):
    mean_changes(40, 30).save(tmp_path / "x.zarr")
    with pytest.raises(InputError, match="overwrite"):
        mean_changes(50, 3).save(tmp_path / "x.zarr")
    with pytest.raises(InputError, match="not a Zarr store"):
        mean_changes(50, 3).save(tmp_path, overwrite=True)
    assert xr.open_zarr(tmp_path / "x.zarr", consolidated=False)["data"].shape == (40, 30)


def test_an_interrupted_store_cannot_be_opened_but_can_be_replaced(tmp_path):
    def fail_late(block, block_id):
        if block_id == (0, 2):
            raise OSError("disk full")
        return block

    good = mean_changes(40, 30, chunks=(40, 10))
    broken = good.data.copy(data=good.data.data.map_blocks(fail_late, dtype=float))
    with pytest.raises(OSError, match="disk full"):
        Simulation(broken, good.change_points, good.changed).save(tmp_path / "x.zarr")
    assert not list(tmp_path.rglob("zarr.json"))
    good.save(tmp_path / "x.zarr", overwrite=True)
    assert_array_equal(xr.open_zarr(tmp_path / "x.zarr", consolidated=False)["data"], good.data)
