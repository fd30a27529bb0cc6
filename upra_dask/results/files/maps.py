"""The maps as NetCDF, whole, or as a GeoTIFF of each pixel's main change."""

from pathlib import Path

import dask
import dask.array as da
import numpy as np

from upra_dask.errors import import_optional
from upra_dask.results.alerts import Alerts
from upra_dask.results.contents import Contents
from upra_dask.results.files.bands import find_bands
from upra_dask.results.files.placing import Placement
from upra_dask.results.netcdf import for_netcdf
from upra_dask.results.store.blocks import stream

_WORTH_COMPRESSING = 2**12
"""The number of values. Maps of changes are mostly empty, so they shrink a long way."""
_TILE = 256
_GDAL_CACHE_BYTES = 2**25


def write_netcdf(found: Contents | Alerts, path: Path) -> None:
    library = import_optional("netCDF4", extra="netcdf", purpose="writing NetCDF")
    dataset = for_netcdf(found.maps() if isinstance(found, Alerts) else found.dataset)
    for variable in dataset.variables.values():
        if variable.size > _WORTH_COMPRESSING and variable.dtype.kind not in "OU":
            chunks = getattr(variable.data, "chunksize", None)
            variable.encoding |= {"zlib": True, "complevel": 1, "chunksizes": chunks}
    cache = library.get_chunk_cache()
    library.set_chunk_cache(2**20)  # Each variable has one, though no chunk is written twice.
    try:
        # One block at a time: the library writes under a lock, and blocks would queue for it.
        with dask.config.set(scheduler="synchronous"):
            dataset.to_netcdf(path, engine="netcdf4")
    finally:
        library.set_chunk_cache(*cache)


def write_geotiff(found: Contents | Alerts, path: Path) -> None:
    import_optional("rioxarray", extra="geotiff", purpose="writing GeoTIFF")
    import rasterio

    maps = find_bands(found)
    place = Placement.of(maps["count"])
    bands = [band for name, layer in maps.items() for band in place.images(name, layer)]
    images = [da.asarray(band.data).rechunk(_TILE, method="tasks") for band in bands]
    height, width = images[0].shape
    profile = {"count": len(bands), "height": height, "width": width, "nodata": np.nan}
    layout = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band"}
    layout |= {"compress": "deflate", "bigtiff": "if_safer"}
    with (
        rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES),
        rasterio.open(
            path, "w", "GTiff", dtype="float64", **place.georeference, **profile, **layout
        ) as tiff,
    ):
        tiff.descriptions = [str(band.name) for band in bands]
        tiff.units = [band.attrs.get("units", "") for band in bands]
        for region, blocks in stream(images):
            window = rasterio.windows.Window.from_slices(*region)
            tiff.write(np.stack(blocks, dtype=float), window=window)
