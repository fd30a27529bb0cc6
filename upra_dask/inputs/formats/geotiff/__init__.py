"""GeoTIFFs: a file for each date, a file for each date and band, or stacks."""

from upra_dask.inputs.formats.geotiff.cube import read_geotiffs

__all__ = ["read_geotiffs"]
