"""Pictures of a result. Only this package imports Matplotlib."""

from upra_dask.results.plots.figures import draw, plot, strongest_first

__all__ = ["draw", "plot", "strongest_first"]
