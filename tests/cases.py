"""Awkward data and chunkings, for property tests."""

import dask.array as da
import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

QUICK = settings(
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)

# A quick analysis that finds a large step near the middle of 60 times.
PAPER = {"method": "paper", "bandwidths": 25, "n_boot": 20, "eta": 0.05}

KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "single precision": lambda rng, shape: rng.normal(288, 0.1, shape).astype(np.float32),
    "ties": lambda rng, shape: rng.normal(size=shape).round(),
    "integers": lambda rng, shape: rng.integers(0, 250, shape).astype(np.uint8),
    "offset": lambda rng, shape: 1e6 + rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(1.5, shape),
}


@st.composite
def arrays(draw, kind, lengths=(12, 70), widths=(1, 7)):
    shape = draw(st.integers(*lengths)), draw(st.integers(*widths))
    return KINDS[kind](np.random.default_rng(draw(st.integers(0, 2**32))), shape)


@st.composite
def chunked(draw, x):
    """The array in uneven chunks along every axis."""
    chunks = []
    for size in x.shape:
        cuts = draw(st.sets(st.integers(1, size), max_size=4))
        chunks.append(tuple(np.diff([0, *sorted(cuts | {size})]).tolist()))
    return da.from_array(x, chunks=tuple(chunks))


def step(n, d, at, size, columns=slice(0, 3), seed=0):
    """Standard normal noise in which some columns rise at one time."""
    x = np.random.default_rng(seed).normal(size=(n, d))
    x[at:, columns] += size
    return x


def autoregressive(n, d, phi, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n + 200, d))
    for t in range(1, len(noise)):
        noise[t] += phi * noise[t - 1]
    return noise[200:]


def assert_same_answer(result, expected):
    np.testing.assert_array_equal(result.change_points, expected.change_points)
    np.testing.assert_array_equal(result.intervals, expected.intervals)
    assert result.p_value == expected.p_value
    np.testing.assert_array_equal(result.changed, expected.changed)
    np.testing.assert_allclose(result.jump, expected.jump, rtol=1e-5, atol=1e-7)
    for name in ("scan", "threshold"):
        np.testing.assert_allclose(result.dataset[name], expected.dataset[name], rtol=1e-5)
