"""The result of an analysis: its variables, its saved form, and ways to look at it."""

from upra_dask.results.build import build_each_result, build_result
from upra_dask.results.each import EachResult
from upra_dask.results.loading import load
from upra_dask.results.result import Result
from upra_dask.results.store.destination import check_destination

__all__ = ["EachResult", "Result", "build_each_result", "build_result", "check_destination", "load"]
