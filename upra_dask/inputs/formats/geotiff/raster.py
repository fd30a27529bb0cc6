"""One GeoTIFF: what its header says, and a window of its values."""

import posixpath
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from upra_dask.errors import InputError, import_optional
from upra_dask.inputs.files import File
from upra_dask.runtime.storage import redact

_SAME_PLACE = 0.01  # In pixels. Programs round a transform differently.


class Grid(NamedTuple):
    shape: tuple[int, int]
    transform: Any
    crs: Any

    def difference(self, other: "Grid") -> str | None:
        if self.crs != other.crs:
            names = (f"{crs.to_string():.60}" if crs else "none" for crs in (self.crs, other.crs))
            return "reference systems, {} and {},".format(*names)
        if self.shape != other.shape:
            return "sizes, {} × {} and {} × {} pixels,".format(*self.shape, *other.shape)
        if self.transform == other.transform:
            return None
        corners = np.array([[0, self.shape[1], 0], [0, 0, self.shape[0]], [1, 1, 1]])
        own, theirs = (np.reshape(each.transform[:9], (3, 3)) for each in (self, other))
        apart = np.abs(np.linalg.solve(own, theirs @ corners) - corners).max()
        return f"positions, by up to {apart:.3g} pixels," if apart > _SAME_PLACE else None


class Band(NamedTuple):
    description: str
    tags: dict[str, str]
    nodata: float | None
    scale: float
    offset: float
    units: str | None


@dataclass(frozen=True, eq=False)
class Raster:
    file: File
    grid: Grid
    bands: dict[int, Band]
    """By GDAL's number. An alpha band is a mask, and not among them."""
    tags: dict[str, str]
    dtype: np.dtype
    block: tuple[int, int]
    is_interleaved: bool
    """Whether a block holds every band, so that reading one unpacks them all."""
    has_mask: bool
    mask_files: tuple[str, ...]

    @classmethod
    def of(cls, file: File) -> Self:
        with _opened(file) as tiff:
            if tiff.subdatasets:
                raise InputError(
                    "this TIFF has several pages, where a GeoTIFF has bands; split it into files"
                )
            if "complex" in tiff.dtypes[0]:
                raise InputError("the values are complex; save their magnitude, and pass that")
            flags = {flag.name for band in tiff.mask_flag_enums for flag in band}
            stored = zip(tiff.nodatavals, tiff.scales, tiff.offsets, tiff.units, strict=True)
            bands = {
                number: Band(description or "", tiff.tags(number), *packing)
                for number, description, colour, packing in zip(
                    tiff.indexes, tiff.descriptions, tiff.colorinterp, stored, strict=True
                )
                if colour.name != "alpha" or "alpha" not in flags
            }
            return cls(
                file,
                Grid(tiff.shape, tiff.transform, tiff.crs),
                bands,
                tiff.tags() | tiff.tags(ns="IMAGERY"),
                np.result_type(*tiff.dtypes, np.float32),
                tiff.block_shapes[0],
                getattr(tiff.interleaving, "name", "") == "pixel",
                "per_dataset" in flags,
                tuple(file.location + ".msk" for name in tiff.files[1:] if name.endswith(".msk")),
            )

    @property
    def name(self) -> str:
        return redact(self.file.location)

    def read(self, numbers: Sequence[int], rows: slice, columns: slice) -> np.ndarray:
        """These bands in the data's units, with NaN where they are missing."""
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        try:
            with _opened(self.file, georeferenced=False) as tiff:
                stored = tiff.read(list(numbers), window=window)
                valid = tiff.read_masks(numbers[0], window=window) if self.has_mask else None
        except OSError as error:
            if not type(error).__module__.startswith("rasterio"):
                raise
            raise InputError(
                f"cannot read {self.name}: {redact(str(error.__cause__ or error))}; check that it "
                "is whole"
            ) from None
        values = stored.astype(self.dtype)
        for number, raw, layer in zip(numbers, stored, values, strict=True):
            band = self.bands[number]
            if band.nodata is not None:
                layer[raw == band.nodata] = np.nan
            if (band.scale, band.offset) != (1, 0):
                layer *= band.scale
                layer += band.offset
        if valid is not None:
            values[:, valid == 0] = np.nan
        return values


@contextmanager
def _opened(file: File, georeferenced: bool = True) -> Iterator[Any]:
    """Nothing stays open, so neither handles nor GDAL's cache grow with the number of files."""
    rasterio = import_optional("rasterio", extra="geotiff", purpose="reading GeoTIFF")
    # Looking the reference system up is most of the cost of opening a file.
    options: dict[str, Any] = {} if georeferenced else {"GEOREF_SOURCES": "NONE"}
    path, is_local = file.path, "file" in file.filesystem.protocol
    if not is_local:
        path, options["opener"] = posixpath.basename(redact(file.location)), _Remote(file).open
    # A warning filter is global, so it cannot be set and put back by several threads.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with (
        rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE" if is_local else "EMPTY_DIR"),
        rasterio.open(path, driver="GTiff", **options) as tiff,
    ):
        yield tiff


class _Remote(NamedTuple):
    """Lets GDAL read through fsspec, with the user's credentials."""

    file: File

    def open(self, path: str, mode: str = "rb") -> Any:
        if posixpath.basename(path) != posixpath.basename(redact(self.file.location)):
            raise FileNotFoundError(path)
        return self.file.open()
