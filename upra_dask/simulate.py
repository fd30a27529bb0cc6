"""The paper's test signals, with their true changes.

Value (t, j) comes from position t·d + j of one random stream that can be entered anywhere, so any
block is made on its own, at the same cost per value whatever its shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from scipy.special import chdtri, ndtri

from upra_dask.errors import InputError
from upra_dask.storage import Location, StorageOptions, redact, resolve

__all__ = ["Simulation", "mean_changes", "variance_changes"]

_GROUP = 5  # The noise is equally correlated within each run of this many coordinates.
_SLAB = 2**21  # Values made or saved at once, where the caller has not chosen.
_UNFINISHED = "unfinished-simulation"


@dataclass(frozen=True, eq=False)
class Simulation:
    """`data` over (time, coordinate), where it changes, and the coordinates that change."""

    data: xr.DataArray
    change_points: NDArray[np.int64]
    changed: NDArray[np.int64]

    def save(
        self, path: Location, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write a Zarr store chunk by chunk: the variable `data`, with the truth as attributes.

        The metadata is written last, so an interrupted store cannot be opened.
        """
        import dask.array
        import zarr
        from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath

        data = dask.array.asarray(self.data.data)
        if self.data.chunks is None:
            data = data.rechunk((-1, max(1, _SLAB // len(data))))
        metadata: dict[str, Any] = {}
        truth = {"change_points": self.change_points.tolist(), "changed": self.changed.tolist()}
        template = zarr.create_group(MemoryStore(metadata), attributes=truth).create_array(
            "data",
            shape=data.shape,
            chunks=data.chunksize,
            dtype=data.dtype,
            fill_value=np.nan,
            dimension_names=("time", "coordinate"),
        )
        filesystem, root = _claim(path, overwrite, storage_options)
        local = "file" in filesystem.protocol
        store = LocalStore(root) if local else FsspecStore.from_mapper(filesystem.get_mapper(root))
        target: Any = zarr.Array.from_dict(StorePath(store, "data"), template.metadata.to_dict())
        dask.array.store(data, target, lock=False)
        for key in ("data/zarr.json", "zarr.json"):
            filesystem.pipe_file(f"{root}/{key}", metadata[key].to_bytes())
        filesystem.rm_file(f"{root}/{_UNFINISHED}")


def mean_changes(
    n: int = 600,
    d: int = 200,
    *,
    strength: float = 12.0,
    noise: Literal["normal", "t", "contaminated"] = "normal",
    df: float = 3,
    ar: float = 0.0,
    heteroskedasticity: float = 0.0,
    correlation: float = 0.6,
    change_points: Sequence[int] | None = None,
    n_changed: int = 5,
    seed: int = 0,
    dtype: DTypeLike = "float64",
    chunks: tuple[int, int] | None = None,
) -> Simulation:
    """A mean that steps away from zero and back, in the first `n_changed` coordinates.

    strength: C in the jump ±C·√(ln d / n), with d taken as at least 2. Zero means no change.
    noise: "t" divides all coordinates at a time by one √(χ²(df) / df); "contaminated" adds one
        outlier of ±5 to them all, at a tenth of the times.
    ar: ρ in ε[t] = ρ·ε[t−1] + (1−ρ)·((1+ρ)/(1−ρ))^¼·η[t], started at its stationary variance.
        Each chunk then regenerates the times before it, so prefer chunks that span all times.
    heteroskedasticity: a in the variance 1 + a·sin(2πr), as r goes from 0 to 1 in each segment.
    correlation: of the noise, within each run of five coordinates.
    change_points: by default 0.3n, 0.5n and 0.7n.
    chunks: (times, coordinates) gives a lazy Dask array, with the same values for any chunks.
    """
    locations, changed = _truth(n, d, change_points, n_changed)
    _require("strength", strength, 0 <= strength < inf, "0 or more")
    source = _Noise(n, d, noise, df, ar, heteroskedasticity, correlation, locations, seed)
    jump = strength * sqrt(log(max(d, 2)) / n)
    return _Signal(source, changed, jump=jump, ratio=1.0, scale=1.0).simulate(dtype, chunks)


def variance_changes(
    n: int = 600,
    d: int = 200,
    *,
    ratio: float = sqrt(2 / 0.3),
    noise: Literal["normal", "t", "contaminated"] = "normal",
    df: float = 3,
    ar: float = 0.0,
    heteroskedasticity: float = 0.0,
    correlation: float = 0.0,
    change_points: Sequence[int] | None = None,
    n_changed: int = 5,
    seed: int = 0,
    dtype: DTypeLike = "float64",
    chunks: tuple[int, int] | None = None,
) -> Simulation:
    """A standard deviation that steps from √0.3 to `ratio` times that and back.

    A ratio of 1 means no change. t noise is scaled to unit variance where it has one (the paper
    takes df = 5). The other options are those of `mean_changes`.
    """
    locations, changed = _truth(n, d, change_points, n_changed)
    _require("ratio", ratio, 0 < ratio < inf, "positive")
    source = _Noise(n, d, noise, df, ar, heteroskedasticity, correlation, locations, seed)
    scale = sqrt(0.3 * (df - 2) / df if noise == "t" and df > 2 else 0.3)
    return _Signal(source, changed, jump=0.0, ratio=ratio, scale=scale).simulate(dtype, chunks)


@dataclass(frozen=True)
class _Noise:
    n: int
    d: int
    kind: str
    df: float
    ar: float
    swing: float
    correlation: float
    locations: tuple[int, ...]
    seed: int

    def __post_init__(self) -> None:
        kinds = ("normal", "t", "contaminated")
        _require("noise", self.kind, self.kind in kinds, f"one of {', '.join(kinds)}")
        _require("df", self.df, 0 < self.df < inf, "positive")
        _require("ar", self.ar, abs(self.ar) < 1, "strictly between -1 and 1")
        _require("heteroskedasticity", self.swing, 0 <= self.swing < 1, "at least 0 and below 1")
        _require("correlation", self.correlation, 0 <= self.correlation <= 1, "from 0 to 1")
        _require("seed", self.seed, _whole(self.seed, 0), "a whole number, 0 or more")

    def block(self, times: range, columns: range) -> NDArray[np.float64]:
        if not self.ar:
            return self._innovations(times, columns)
        gain = (1 - self.ar) * ((1 + self.ar) / (1 - self.ar)) ** 0.25
        values = np.empty((len(times), len(columns)))
        step = max(1, _SLAB // len(columns))
        state = np.zeros(len(columns))
        for start in range(0, times.stop, step):
            slab = range(start, min(start + step, times.stop))
            for t, shock in zip(slab, gain * self._innovations(slab, columns), strict=True):
                state = self.ar * state + shock if t else shock / sqrt(1 - self.ar**2)
                if t >= times.start:
                    values[t - times.start] = state
        return values

    def _innovations(self, times: range, columns: range) -> NDArray[np.float64]:
        values = self._normals(times, columns)
        if self.kind != "normal":
            shared = _uniforms((self.seed, 1), 1, times, range(1))
            if self.kind == "t":
                values /= np.sqrt(chdtri(self.df, shared) / self.df)
            else:
                values += 5.0 * (shared > 0.95) - 5.0 * (shared < 0.05)
        if self.swing:
            edges, t = np.array([0, *self.locations, self.n]), np.arange(times.start, times.stop)
            segment = np.searchsorted(self.locations, t, side="right")
            phase = (t + 1 - edges[segment]) / np.diff(edges)[segment]
            values *= np.sqrt(1 + self.swing * np.sin(2 * np.pi * phase))[:, None]
        return values

    def _normals(self, times: range, columns: range) -> NDArray[np.float64]:
        first = columns.start - columns.start % _GROUP
        whole_groups = range(first, min(self.d, columns.stop + -columns.stop % _GROUP))
        values = _uniforms((self.seed, 0), self.d, times, whole_groups)
        ndtri(values, out=values)
        # The symmetric root of each group's correlation matrix. Leftover coordinates stay free.
        own = sqrt(1 - self.correlation)
        common = (sqrt(1 + (_GROUP - 1) * self.correlation) - own) / _GROUP
        grouped = values[:, : len(whole_groups) // _GROUP * _GROUP]
        totals = common * sum(grouped[:, member::_GROUP] for member in range(_GROUP))
        grouped *= own
        grouped += np.repeat(totals, _GROUP, axis=1)
        return values[:, columns.start - first : columns.stop - first]


@dataclass(frozen=True)
class _Signal:
    noise: _Noise
    n_changed: int
    jump: float
    ratio: float
    scale: float

    def simulate(self, dtype: DTypeLike, chunks: tuple[int, int] | None) -> Simulation:
        _require("dtype", dtype, np.dtype(dtype).kind == "f", "a floating-point type")
        shape = (self.noise.n, self.noise.d)
        if chunks is None:
            values = self._block(shape, dtype, (0, 0))
        else:
            import dask.array

            valid = np.shape(chunks) == (2,) and all(_whole(size, 1) for size in chunks)
            _require("chunks", chunks, valid, "two positive whole numbers: times, coordinates")
            grid = dask.array.core.normalize_chunks(tuple(chunks), shape)
            meta = np.empty((0, 0), dtype)
            values = dask.array.map_blocks(
                self._block, tuple(chunks), dtype, chunks=grid, meta=meta
            )
        real = self.n_changed and self.noise.locations and (self.jump or self.ratio != 1)
        return Simulation(
            xr.DataArray(values, dims=("time", "coordinate"), name="data"),
            np.array(self.noise.locations if real else (), dtype=np.int64),
            np.arange(self.n_changed if real else 0, dtype=np.int64),
        )

    def _block(
        self, size: tuple[int, int], dtype: DTypeLike, block_id: tuple[int, int]
    ) -> NDArray[Any]:
        times = range(self.noise.n)[block_id[0] * size[0] :][: size[0]]
        columns = range(self.noise.d)[block_id[1] * size[1] :][: size[1]]
        values = self.noise.block(times, columns)
        values *= self.scale
        away = (
            np.searchsorted(self.noise.locations, np.arange(times.start, times.stop), "right") % 2
        )
        changed = np.arange(columns.start, min(columns.stop, self.n_changed))
        cells = (away == 1, slice(len(changed)))
        values[cells] = self.ratio * values[cells] + self.jump * (-1.0) ** changed
        return np.ascontiguousarray(values, dtype)


def _uniforms(key: tuple[int, int], width: int, rows: range, columns: range) -> NDArray[np.float64]:
    """A rectangle of the stream `key`, laid out in rows of `width`. Never 0 or 1."""
    stream = np.random.PCG64(np.random.SeedSequence(key[0], spawn_key=key[1:]))
    stream.advance(rows.start * width + columns.start)
    generator, values = np.random.Generator(stream), np.empty((len(rows), len(columns)))
    if len(columns) == width:
        generator.random(out=values)
    else:
        for row in values:
            generator.random(out=row)
            stream.advance(width - len(columns))
    return np.maximum(values, 2.0**-54, out=values)


def _truth(
    n: int, d: int, change_points: Sequence[int] | None, n_changed: int
) -> tuple[tuple[int, ...], int]:
    for name, size, least in (("n", n, 1), ("d", d, 1), ("n_changed", n_changed, 0)):
        _require(name, size, _whole(size, least), f"a whole number, {least} or more")
    points = [tenths * n // 10 for tenths in (3, 5, 7)] if change_points is None else change_points
    valid = all(_whole(k, 1) and k < n for k in points) and len(set(points)) == len(points)
    _require("change_points", points, valid, f"distinct whole numbers from 1 to n - 1 = {n - 1}")
    return tuple(sorted(int(k) for k in points)), min(n_changed, d)


def _claim(path: Location, overwrite: bool, storage_options: StorageOptions) -> tuple[Any, str]:
    """Empty the destination and mark it as ours. Only a Zarr store is ever deleted."""
    filesystem, root = resolve(path, storage_options)
    filesystem.invalidate_cache()
    if filesystem.isfile(root) or (filesystem.exists(root) and filesystem.ls(root)):
        marks = [f"{root}/{name}" for name in ("zarr.json", ".zgroup", ".zarray", _UNFINISHED)]
        found = [mark for mark in marks if filesystem.exists(mark)]
        if not found:
            raise InputError(f"{redact(path)} exists and is not a Zarr store; choose another path")
        if not overwrite:
            raise InputError(f"{redact(path)} exists; to replace it, pass --overwrite (overwrite=)")
        filesystem.rm(found)  # First, so that a half-deleted store cannot be opened either.
        if filesystem.exists(root):
            filesystem.rm(root, recursive=True)
    if "file" in filesystem.protocol:
        filesystem.makedirs(root, exist_ok=True)
    filesystem.pipe_file(f"{root}/{_UNFINISHED}", b"")
    return filesystem, root


def _whole(value: object, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)


def _require(name: str, value: object, holds: bool, needed: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {needed}, but is {value!r}")
