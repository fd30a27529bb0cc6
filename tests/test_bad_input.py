"""Bad input is refused with its cause and remedy, before any heavy work."""

import dask.array as da
import numpy as np
import pytest
from cases import step

from upra_dask import InputError, detect

X = step(100, 4, 50, 3)


def unreadable(shape, chunks):
    def fail():
        raise AssertionError("a chunk was read")

    return da.map_blocks(
        fail, chunks=da.core.normalize_chunks(chunks, shape), meta=np.empty((0, 0))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"bandwidths": 60},
            'bandwidth 60 needs at least 120 .* "time", but there are 100; use 50',
        ),
        ({"bandwidths": [10, 1]}, "at least 2"),
        ({"bandwidths": 7.5}, "whole numbers"),
        ({"bandwidths": []}, "one or more"),
        ({"bandwidths": "20"}, "whole numbers"),
        ({"dim": "depth"}, "depth"),
        ({"kernel": "gaussian"}, "unknown kernel 'gaussian'; use one of linear, sign"),
        ({"kernel": lambda x, y: x * y}, "not antisymmetric"),
        ({"kernel": lambda x, y: 1.0 if y >= x else -1.0}, r"h\(x, x\) = 0"),
        ({"kernel": lambda x: x}, "cannot compile"),
        ({"kernel": lambda x, y: open(x)}, "cannot compile"),  # noqa: PTH123, SIM115
        ({"kernel": np.subtract}, "not a plain function"),
        ({"method": "best"}, "method must be 'calibrated' or 'paper'"),
        ({"dependence": True}, "dependence must be"),
        ({"method": "paper", "dependence": "ar"}, "assumes independence"),
        ({"alpha": 5}, "alpha must be .* between 0 and 1"),
        ({"alpha": float("nan")}, "alpha must be"),
        ({"alpha": 1e-9}, "n_boot would be .* limit"),
        ({"alpha": 0.001, "n_boot": 200}, "use at least 999"),
        ({"confidence": 95}, "confidence must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"rho": 0.5}, "rho must be"),
        ({"eta": -1}, "eta must be"),
        ({"active_threshold": 1}, 'belongs to method "paper"'),
        ({"thresholds": [0]}, 'belong to kernel "cdf"'),
        ({"kernel": "cdf", "thresholds": [np.nan]}, "finite numbers"),
        ({"season": "year"}, "season"),
        ({"memory_limit": "lots"}, 'such as "2GB"'),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
    ],
)
def test_bad_settings_read_nothing(options, message):
    with pytest.raises(InputError, match=message):
        detect(unreadable((100, 4), 50), **options)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((10, 4), {}, "too short: there are 10"),
        ((3, 4), {"bandwidths": 2}, "too short"),
        ((2 * 10**7, 1), {}, "limit is 10,000,000"),
        ((100, 10**11), {}, "limit is 10,000,000,000"),
        ((100, 50_000), {"kernel": "covariance"}, "pairs.*at most 44,720 coordinates"),
    ],
)
def test_sizes_past_the_limits_read_nothing(shape, options, message):
    with pytest.raises(InputError, match=message):
        detect(unreadable(shape, -1), **options)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (np.inf, {}, "inf at time index 7 of coordinate 2 is infinite"),
        (-1e300, {}, "too large"),
        (
            np.nan,
            {"method": "paper"},
            'NaN at time index 7 of coordinate 2; use method "calibrated"',
        ),
    ],
)
def test_bad_values_are_located(value, options, message, lazy):
    x = X.copy()
    x[7, 2] = value
    with pytest.raises(InputError, match=message):
        detect(da.from_array(x, chunks=(30, 2)) if lazy else x, **options)


def test_a_bad_value_outside_the_sample_is_still_refused():
    x = np.zeros((50, 5000), np.float32)
    x[49, 4999] = np.inf
    with pytest.raises(InputError, match="coordinate 4999 is infinite"):
        detect(da.from_array(x, chunks=(50, 1000)))


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_a_kernel_must_be_finite_on_the_data(method):
    def log_ratio(x, y):
        return np.log(y) - np.log(x)

    expected = detect(X, kernel="linear", method=method, dependence="none")
    result = detect(np.exp(X), kernel=log_ratio, method=method, dependence="none")
    np.testing.assert_allclose(result.dataset.scan, expected.dataset.scan, rtol=1e-4, atol=1e-5)
    x = np.exp(step(100, 900, 50, 3))
    x[20, 899] = -1
    with pytest.raises(InputError, match="NaN or infinity"):
        detect(x, kernel=log_ratio, method=method, bandwidths=10)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_one_series_and_no_change_are_ordinary(method):
    single = detect(X[:, 0], method=method)
    assert single.change_points == pytest.approx([50], abs=1)
    assert single.jump.dims == ("change",)
    quiet = detect(step(100, 4, 50, 0), method=method, alpha=0.001)
    assert (quiet.reject, quiet.warnings) == (False, [])
    assert (quiet.change_points.shape, quiet.intervals.shape, quiet.jump.shape) == (
        (0,),
        (0, 2),
        (0, 4),
    )
