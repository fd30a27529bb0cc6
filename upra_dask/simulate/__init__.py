"""The paper's test signals, with their true changes."""

from upra_dask.simulate.designs import mean_changes, variance_changes
from upra_dask.simulate.simulation import Simulation

__all__ = ["Simulation", "mean_changes", "variance_changes"]
