import numpy as np
import pytest

from upra_dask.inputs import sentinel_warnings

RANDOM = np.random.default_rng(7)
X = RANDOM.normal(15, 2, size=(200, 50))


@pytest.mark.parametrize(
    ("code", "dtype", "shown"),
    [
        (-9999, "i2", "-9999"),
        (65535, "u2", "65535"),
        (-2147483648, "i4", "-2147483648"),
        (-999.9, "f4", "-999.9"),
        (-327.68, "f4", "-327.68"),
        (1e20, "f4", "1e+20"),
        (np.finfo("f4").min, "f4", "-3.402823e+38"),
        (-1234.5, "f8", "-1234.5"),
    ],
)
def test_a_code_is_named(code, dtype, shown):
    sample = X.astype(dtype)
    sample[120:, :3] = code
    (warning,) = sentinel_warnings(sample)
    assert warning.startswith(f"{shown} is analysed") and "--missing" in warning


@pytest.mark.parametrize(
    "sample",
    [
        X,
        X * np.nan,
        X * 1e25,
        X > 15,
        np.where(X > 17, 0, X + 300),
        np.where(np.arange(50) < 9, -9999, X),
        np.clip(X * 60, None, 999),
        RANDOM.standard_cauchy((200, 500)).round(),
        RANDOM.poisson(0.05, (200, 500)),
        np.repeat([[1.0, 1.0], [50.0, 50.0]], 20, axis=0),
    ],
    ids=range(10),
)
def test_ordinary_extremes_are_not(sample):
    assert sentinel_warnings(sample) == []
