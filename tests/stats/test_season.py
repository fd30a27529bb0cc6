import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_same_answer, step

from upra_dask import detect

STRICT = {"alpha": 0.005, "n_boot": 400}
YEAR = np.sin(2 * np.pi * np.arange(1460) / 365)[:, None]

pytestmark = pytest.mark.filterwarnings("error::upra_dask.UpraWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(("frequency", "n"), [("MS", 360), ("5D", 700)])
def test_one_option_removes_the_season(frequency, n):
    times = pd.date_range("1990", periods=n, freq=frequency)
    x = step(n, 20, 200, 2) + 8 * np.sin(2 * np.pi * times.day_of_year.values / 365)[:, None]
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    data = xr.DataArray(x, dims=("time", "x"), coords={"time": times}).chunk(time=50, x=7)
    assert detect(data, season="year", **STRICT).change_points == pytest.approx([200], abs=2)


@pytest.mark.parametrize("truth", [[800], [300, 900], [200, 500, 1000, 1250]])
@pytest.mark.parametrize("size", [1, 3, 50])
@pytest.mark.parametrize("kernel", ["sign", "linear"])
def test_a_step_does_not_come_back_every_year(kernel, size, truth):
    x = step(1460, 10, 0, 0) + 5 * YEAR
    x[:, :3] += size * (np.searchsorted(truth, np.arange(1460), side="right") % 2)[:, None]
    found = detect(x, kernel=kernel, season=365, **STRICT).change_points
    assert found == pytest.approx(truth, abs=8)


@pytest.mark.parametrize("kernel", ["sign", "linear", "cdf"])
@pytest.mark.parametrize("noise", ["rain", "counts", "heavy tails", "corrupt"])
def test_ties_and_outliers_do_not_come_back_every_year(kernel, noise):
    rng, after = np.random.default_rng(0), (np.arange(1460) >= 800)[:, None]
    x = {
        "rain": (rng.random((1460, 10)) < 0.2 + 0.05 * YEAR + 0.4 * after)
        * rng.exponential(size=(1460, 10)),
        "counts": rng.poisson(3 + YEAR + 2 * after, (1460, 10)),
        "heavy tails": rng.standard_t(1.5, (1460, 10)) + YEAR + 4 * after,
        "corrupt": rng.normal(size=(1460, 10)) + YEAR + 2 * after - 9999 * np.eye(1460, 10, -100),
    }[noise]
    found = detect(x, kernel=kernel, season=365, **STRICT).change_points
    assert found == pytest.approx([800], abs=15)


@pytest.mark.parametrize("kernel", ["sign", "linear"])
@pytest.mark.parametrize(("wet", "swing"), [(0.2, 0.3), (0.08, 0.02)])
def test_a_dry_spell_less_its_cycle_is_no_change(kernel, wet, swing):
    rng = np.random.default_rng(0)
    x = (rng.random((1460, 50)) < wet + swing * YEAR) * rng.exponential(size=(1460, 50))
    assert not detect(x, kernel=kernel, season=365, **STRICT).reject


def test_the_cycle_does_not_depend_on_the_chunks():
    x = np.random.default_rng(0).poisson(
        3 + YEAR + 2 * (np.arange(1460) >= 800)[:, None], (1460, 300)
    )
    data = xr.DataArray(x, dims=("time", "x"))
    assert_same_answer(detect(data.chunk(x=7), season=365), detect(data, season=365))


def test_an_exact_cycle_leaves_nothing():
    with pytest.warns(UserWarning, match="every series is constant"):
        detect(np.tile([0.1, 0.7, 0.3, 5], 30), season=4)
