"""Where the maps lie on the ground, from the input's labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.results.labels import spell

_NAMES = {
    "y": {"y", "lat", "latitude", "northing", "projection_y_coordinate", "rlat"},
    "x": {"x", "lon", "long", "longitude", "easting", "projection_x_coordinate", "rlon"},
}
_MOST_BANDS = 1000
_UNEVEN = 0.05  # In pixels: enough for labels that were rounded, or kept in single precision.


@dataclass(frozen=True)
class Placement:
    y: str
    x: str
    turns: dict[str, slice]
    """What puts north at the top and east on the right."""
    georeference: dict[str, Any]

    @classmethod
    def of(cls, image: xr.DataArray) -> Self:
        from rasterio.transform import Affine

        if image.ndim < 2:
            raise InputError(
                "a GeoTIFF needs series that lie on a grid of two dimensions; export a .csv table"
            )
        y, x = _find_axis(image, "y"), _find_axis(image, "x")
        if y is None or x is None or y == x:
            y, x = map(str, image.dims[-2:])
        mapping = next((name for name, c in image.coords.items() if _is_mapping(c)), None)
        attrs = {} if mapping is None else image[mapping].attrs
        crs = image.assign_attrs(grid_mapping=mapping).rio.crs if attrs else None
        if crs is None and _is_in_degrees(image, y) and _is_in_degrees(image, x):
            crs = "EPSG:4326"
        stored = [float(number) for number in attrs.get("GeoTransform", "").split()]
        if not all(dim in image.coords and image[dim].dtype.kind in "iuf" for dim in (y, x)):
            if not stored and any(c.ndim > 1 for c in image.coords.values()):
                raise InputError("a GeoTIFF cannot hold a curvilinear grid; export it as .nc")
            transform = Affine.from_gdal(*stored) if stored else None
            return cls(y, x, {}, {"crs": crs, "transform": transform})
        (top, height), (left, width) = _extent(image[y], stored[5:]), _extent(image[x], stored[1:2])
        turns = {y: slice(None, None, -1 if height > 0 else 1)}
        turns[x] = slice(None, None, -1 if width < 0 else 1)
        top = max(top, top + height * image.sizes[y])
        left = min(left, left + width * image.sizes[x])
        transform = Affine(abs(width), 0, left, 0, -abs(height), top)
        return cls(y, x, turns, {"crs": crs, "transform": transform})

    def images(self, name: str, layer: xr.DataArray) -> Iterator[xr.DataArray]:
        """One for each label along the other dimensions, named as in "shift B04"."""
        others = [dim for dim in layer.dims if dim not in (self.y, self.x)]
        layer = layer.transpose(*others, self.y, self.x).isel(self.turns)
        if (count := np.prod(layer.shape[:-2])) > _MOST_BANDS:
            raise InputError(f"each map has {count:,} layers, too many for a GeoTIFF; use .nc")
        for index in np.ndindex(layer.shape[:-2]):
            labels = (spell(layer[d].variable, [i])[0] for d, i in zip(others, index, strict=True))
            yield layer[index].rename(" ".join([name, *labels]))


def _find_axis(image: xr.DataArray, axis: str) -> str | None:
    for dim in image.dims:
        names = (dim, *(image[dim].attrs.get(key) for key in ("axis", "standard_name")))
        if _NAMES[axis] & {str(name).lower() for name in names}:
            return str(dim)
    return None


def _is_mapping(labels: xr.DataArray) -> bool:
    keys = {"grid_mapping_name", "crs_wkt", "spatial_ref", "GeoTransform"}
    return not labels.ndim and not keys.isdisjoint(labels.attrs)


def _is_in_degrees(image: xr.DataArray, dim: str) -> bool:
    units = str(image[dim].attrs.get("units", ""))
    return dim in image.coords and (
        dim.lower()[:3] in ("lat", "lon") or units.startswith("degrees_")
    )


def _extent(centres: xr.DataArray, stored: list[float]) -> tuple[float, float]:
    """The first pixel's outer edge, and the signed size of a pixel."""
    values = centres.values.astype(float)
    step = (values[-1] - values[0]) / (values.size - 1) if values.size > 1 else sum(stored)
    errors = np.abs(values - values[0] - step * np.arange(values.size))
    if not errors.max() < _UNEVEN * abs(step):
        raise InputError(
            f"the {centres.name!r} labels are not evenly spaced, as a GeoTIFF's must be; "
            "export the maps as .nc"
        )
    return values[0] - step / 2, step
