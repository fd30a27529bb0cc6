"""Steps in the mean or the variance, laid over noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from upra_dask.simulate.checks import is_whole, require
from upra_dask.simulate.noise import Noise
from upra_dask.simulate.simulation import Simulation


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
    require("strength", strength, 0 <= strength < inf, "0 or more")
    source = Noise(n, d, noise, df, ar, heteroskedasticity, correlation, locations, seed)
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
    require("ratio", ratio, 0 < ratio < inf, "positive")
    source = Noise(n, d, noise, df, ar, heteroskedasticity, correlation, locations, seed)
    scale = sqrt(0.3 * (df - 2) / df if noise == "t" and df > 2 else 0.3)
    return _Signal(source, changed, jump=0.0, ratio=ratio, scale=scale).simulate(dtype, chunks)


@dataclass(frozen=True)
class _Signal:
    noise: Noise
    n_changed: int
    jump: float
    ratio: float
    scale: float

    def simulate(self, dtype: DTypeLike, chunks: tuple[int, int] | None) -> Simulation:
        require("dtype", dtype, np.dtype(dtype).kind == "f", "a floating-point type")
        shape = (self.noise.n, self.noise.d)
        if chunks is None:
            values = self._block(shape, dtype, (0, 0))
        else:
            import dask.array

            valid = np.shape(chunks) == (2,) and all(is_whole(size, 1) for size in chunks)
            require("chunks", chunks, valid, "two positive whole numbers: times, coordinates")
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


def _truth(
    n: int, d: int, change_points: Sequence[int] | None, n_changed: int
) -> tuple[tuple[int, ...], int]:
    for name, size, least in (("n", n, 1), ("d", d, 1), ("n_changed", n_changed, 0)):
        require(name, size, is_whole(size, least), f"a whole number, {least} or more")
    points = [tenths * n // 10 for tenths in (3, 5, 7)] if change_points is None else change_points
    valid = all(is_whole(k, 1) and k < n for k in points) and len(set(points)) == len(points)
    require("change_points", points, valid, f"distinct whole numbers from 1 to n - 1 = {n - 1}")
    return tuple(sorted(int(k) for k in points)), min(n_changed, d)
