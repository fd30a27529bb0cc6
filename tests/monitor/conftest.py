"""A small plant with one fault of each kind, and ways to watch it."""

import itertools

import numpy as np
import pandas as pd
import pytest

from upra_dask import monitor


@pytest.fixture
def plant():
    """400 hours of 12 sensors. The first 200 are normal."""
    values = np.random.default_rng(0).normal(size=(400, 12))
    values[250:, 7] -= 6
    values[260:, 1] += 5
    values[280:, 2] *= 5
    values[330:, 3] = np.nan
    values[300, 4] += 100
    times = pd.date_range("2024-01-01", periods=400, freq="h", name="time")
    return pd.DataFrame(values, times, [f"s{j}" for j in range(12)])


@pytest.fixture
def watch(tmp_path):
    """The table of one call on a new state."""
    count = itertools.count()

    def run(data, baseline=200, **options):
        state = tmp_path / f"whole-{next(count)}"
        return monitor(data, state=state, baseline=baseline, **options).to_dataframe()

    return run


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def files_of():
    return lambda folder: {p: p.read_bytes() for p in folder.rglob("*") if p.is_file()}
