"""The images of some GeoTIFFs as one lazy array over time, band, y and x."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError, import_optional
from upra_dask.inputs.chunking import REMOTE_RUN_BYTES, grouped_chunks, window_of_blocks
from upra_dask.inputs.failures import reading
from upra_dask.inputs.files import File
from upra_dask.inputs.formats.geotiff.layers import Layer, find_layers
from upra_dask.inputs.formats.geotiff.raster import Grid, Raster
from upra_dask.inputs.formats.lazy import Box, lazy_variable
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.variables import from_variables
from upra_dask.inputs.wording import flag, listed
from upra_dask.runtime.faults import retry

_LOCAL_READ_BYTES = 2**18  # Reading this takes about as long as opening the file.


@dataclass(frozen=True)
class _Cube:
    layers: dict[tuple[int, int], Layer]
    """By row and band. An image that is absent is missing."""
    dtype: np.dtype

    def __call__(self, box: Box) -> np.ndarray:
        values = np.full([part.stop - part.start for part in box], np.nan, self.dtype)
        wanted: dict[Raster, dict[int, tuple[int, ...]]] = defaultdict(dict)
        for row, band in np.ndindex(values.shape[:2]):
            if layer := self.layers.get((box[0].start + row, box[1].start + band)):
                wanted[layer.raster][layer.number] = row, band
        for raster, places in wanted.items() if values.size else ():
            values[*zip(*places.values(), strict=True)] = raster.read(list(places), *box[2:])
        return values


def read_geotiffs(files: Sequence[File], request: Request) -> Source:
    import_optional("rioxarray", extra="geotiff", purpose="reading GeoTIFF")
    rasters = []
    for file in files:
        with reading(file.location):
            rasters.append(retry(partial(Raster.of, file)))
    layers, bands = _chosen_bands(find_layers(rasters, request), request)
    rasters = list(dict.fromkeys(layer.raster for layer in layers))
    for raster in rasters:
        if difference := rasters[0].grid.difference(raster.grid):
            raise InputError(
                f"{rasters[0].name} and {raster.name} are on different grids: their {difference} "
                "differ; warp them to one, as gdalwarp does, or give a pattern that leaves some out"
            )
    cube, dates = _arrange(layers, bands, request)
    grid, n = rasters[0].grid, len(dates)
    sizes = {"time": n, "band": len(bands), "y": grid.shape[0], "x": grid.shape[1]}
    chunks = dict(zip(sizes, _chunks(rasters[0], tuple(sizes.values()), cube), strict=True))
    units = {layer.raster.bands[layer.number].units for layer in layers}
    attrs = {"units": units.pop()} if len(units) == 1 and all(units) else {}
    values = lazy_variable(cube, list(sizes.items()), cube.dtype, attrs, {})
    coords = _coordinates(grid)
    if dates[0] is not None:
        coords["time"] = xr.Variable("time", pd.DatetimeIndex(dates))
    if len(bands) > 1:
        request.notes.append(f"bands: {listed(bands)}")
        numbered = all(band.isdecimal() for band in bands)
        coords["band"] = xr.Variable("band", list(map(int, bands)) if numbered else bands)
    else:
        values = values.isel(band=0)
    values.encoding = {"preferred_chunks": chunks}
    source = from_variables({"image": values}, coords, replace(request, variables=(), exclude=()))
    # A file beside a GeoTIFF can set these, and its own size and time would not show that.
    decoding = [
        (place, layer.number, layer.raster.bands[layer.number][2:])
        for place, layer in cube.layers.items()
    ]
    return replace(
        source,
        locations=tuple(name for r in rasters for name in (r.file.location, *r.mask_files)),
        files=tuple(raster.file for raster in rasters),
        selection=repr((source.selection, bands, decoding)),
    )


def _chosen_bands(layers: list[Layer], request: Request) -> tuple[list[Layer], list[str]]:
    """Those that ``variable`` and ``exclude`` leave."""
    bands = list(dict.fromkeys(layer.band for layer in layers))
    if bands == [""] and (request.variables or request.exclude):
        raise InputError(
            f"the images have one band, so there is nothing for {flag('variable')} or "
            f"{flag('exclude')} to choose; leave it out"
        )
    request = request.among(bands, "a band")
    bands = list(request.variables) or [band for band in bands if band not in request.exclude]
    return [layer for layer in layers if layer.band in bands], bands


def _arrange(layers: list[Layer], bands: list[str], request: Request) -> tuple[_Cube, list[Any]]:
    """With each row's date. A band that comes again with the same date, or none, is a new row."""
    seen: Counter[Any] = Counter()
    moments = []
    for layer in layers:
        moments.append((layer.date, seen[layer.date, layer.band]))
        seen[layer.date, layer.band] += 1
    rows = {moment: row for row, moment in enumerate(sorted(set(moments)))}
    placed = {
        (rows[moment], bands.index(layer.band)): layer
        for moment, layer in zip(moments, layers, strict=True)
    }
    if absent := len(rows) * len(bands) - len(placed):
        request.notes.append(f"images of a band that are absent, and read as missing: {absent:,}")
    dtype = np.result_type(*{layer.raster.dtype for layer in layers})
    return _Cube(placed, dtype), [date for date, _ in rows]


def _chunks(raster: Raster, shape: tuple[int, ...], cube: _Cube) -> tuple[int, ...]:
    """Whole blocks of the files, enough to be worth an opening, with every band of a pixel."""
    depth = len(raster.bands) if raster.is_interleaved else 1
    least = REMOTE_RUN_BYTES if raster.file.is_remote else _LOCAL_READ_BYTES
    window = window_of_blocks(raster.block, shape[2:], least // (depth * cube.dtype.itemsize))
    own_rows = {row for (row, _), layer in cube.layers.items() if layer.raster is raster}
    rows = len(own_rows) if raster.is_interleaved else 1
    return grouped_chunks((rows, shape[1], *window), shape, cube.dtype.itemsize, 0)


def _coordinates(grid: Grid) -> dict[str, xr.Variable]:
    """The pixels' centres and the grid mapping, as rioxarray writes them."""
    from rioxarray.rioxarray import affine_to_coords

    transform, (height, width) = grid.transform, grid.shape
    if transform.is_identity and not grid.crs:
        return {}
    upright = math.hypot(transform.b, transform.d) == 0
    centres = affine_to_coords(transform, width, height) if upright else {}
    frame = xr.DataArray(np.broadcast_to(0, grid.shape), centres, ("y", "x"))
    if grid.crs:
        frame = frame.rio.write_crs(grid.crs)
        frame = frame.rio.write_coordinate_system() if upright else frame
    frame = frame.rio.write_transform(transform)
    return {str(name): labels for name, labels in frame.coords.variables.items()}
