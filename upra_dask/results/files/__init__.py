"""A result, or a monitor's alerts, as a file for other programs."""

from upra_dask.results.files.writing import export_file

__all__ = ["export_file"]
