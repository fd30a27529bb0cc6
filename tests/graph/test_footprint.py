"""A task takes no more memory than the planner allows it, where every series must be searched."""

import tracemalloc

import dask
import numpy as np
import pytest

from upra_dask import detect, detect_each
from upra_dask.api import dry_run
from upra_dask.graph.running.sweeps import Sweep
from upra_dask.stats import sample


@pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
@pytest.mark.parametrize("analysis", [detect, detect_each])
@pytest.mark.parametrize("shape", [(600, 900), (2**16, 5)])
def test_a_task_stays_within_its_footprint(analysis, shape, monkeypatch):
    rng, n = np.random.default_rng(0), shape[0]
    x = rng.standard_normal(shape, np.float32)
    for k in (3 * n // 10, n // 2, 7 * n // 10):
        x[k:] += rng.choice([-3, 3], shape[1])
    monkeypatch.setattr(sample, "_MOST_VALUES", 0)  # The sample's series are not searched again.
    peaks, analyse = {}, Sweep._analyse

    def traced(self, *arguments):
        tracemalloc.start()
        try:
            return analyse(self, *arguments)
        finally:
            name = self.step.name
            peaks[name] = max(peaks.get(name, 0), tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    with dask.config.set(scheduler="synchronous"):
        analysis(x, season=None)  # Compiling takes memory too.
        monkeypatch.setattr(Sweep, "_analyse", traced)
        analysis(x, season=None)
        footprints = dry_run(x, analysis, season=None).footprints
    shares = {
        name: peaks[name] / (each.working + each.summary) for name, each in footprints.items()
    }
    assert 0.5 < max(shares.values()) <= 1, shares
