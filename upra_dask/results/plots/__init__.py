"""Pictures of a result. Only this package imports Matplotlib."""

from upra_dask.results.plots.figures import draw, plot
from upra_dask.results.plots.request import Request

__all__ = ["Request", "draw", "plot"]
