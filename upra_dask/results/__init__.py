"""The result of an analysis: its variables, its saved form, and ways to look at it."""

from upra_dask.results.build import build_result
from upra_dask.results.result import Result, load
from upra_dask.results.store.destination import check_destination

__all__ = ["Result", "build_result", "check_destination", "load"]
