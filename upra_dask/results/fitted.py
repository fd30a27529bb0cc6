"""Each series' fit at every time, drawn from the maps of its changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.results.contents import Contents
from upra_dask.results.segments import require_segments, segment_edges
from upra_dask.stats.shapes import builds_up, draw_named

_CHUNK_VALUES = 2**20
_MAPS = ("change_point", "shift", "shape", "duration", "segment_level")


def fitted_levels(contents: Contents, trend: bool) -> xr.DataArray:
    require_segments(contents)
    slopes = da.asarray(contents.variable("slope").data)
    if contents.dims:
        chunks = da.core.normalize_chunks(
            "auto",
            slopes.shape,
            limit=8 * max(_CHUNK_VALUES // contents.n, 1),
            dtype=np.dtype(float),
            previous_chunks=slopes.chunks,
        )
        slopes = slopes.rechunk(chunks, method="tasks")
    maps = [
        da.asarray(contents.variable(name).data).rechunk((-1, *slopes.chunks), method="tasks")
        for name in _MAPS
    ]
    drawing = _Drawing(contents.clock, contents["run_start"], contents.attrs["shapes"], trend)
    values = da.map_blocks(
        drawing,
        slopes[None],
        *maps,
        chunks=((contents.n,), *slopes.chunks),
        meta=np.empty((0,) * (slopes.ndim + 1)),
    )
    dim, coords = contents.attrs["time_dim"], dict(contents.labels)
    for name, labels in ((contents.attrs["by"], contents.runs), (dim, contents.times)):
        if labels is not None:
            coords[name] = xr.Variable(dim, labels.to_index(), labels.attrs)
    attrs = contents.variable("segment_level").attrs | {"long_name": "fitted level"}
    return xr.DataArray(values, coords, (dim, *contents.dims), "fitted", attrs)


@dataclass(frozen=True, eq=False)
class _Drawing:
    clock: np.ndarray
    """Each row's time, in the units of slopes and durations."""
    run_starts: np.ndarray
    shapes: Sequence[str]
    trend: bool

    def __call__(self, *maps: np.ndarray) -> np.ndarray:
        """The line and the curves, raised in each segment until their mean is its level."""
        slopes, points, shifts, shapes, durations, levels = (m.reshape(len(m), -1) for m in maps)
        n, lines = self.clock.size, np.nan_to_num(slopes.T) * (self.clock - self.clock.mean())
        curves = lines.copy()
        gradual = (points >= 0) & (np.array(self.shapes)[shapes] != "step")
        for at in zip(*np.nonzero(gradual), strict=True):
            k, name = points[at], self.shapes[shapes[at]]
            since = self.clock[k:] - self.clock[k]
            curves[at[1], k:] += np.nan_to_num(shifts[at]) * draw_named(name, durations[at], since)
        edges = segment_edges(self.run_starts, points, n).T
        sums = np.take_along_axis(np.pad(curves.cumsum(axis=1), [(0, 0), (1, 0)]), edges, axis=1)
        lengths = np.diff(edges)
        offsets = levels.T - np.diff(sums) / np.maximum(lengths, 1)
        raised = np.repeat(offsets, lengths.ravel()).reshape(curves.shape)
        # A change that builds up has no jump, so what its shift lacks builds up with it.
        for at in zip(*np.nonzero(gradual), strict=True):
            j, k, name = at[1], points[at], self.shapes[shapes[at]]
            stop = edges[j, np.searchsorted(edges[j], k, side="right")]
            if builds_up(name):
                heights = draw_named(name, durations[at], self.clock[k:stop] - self.clock[k])
                jump = np.nan_to_num(raised[j, k] - raised[j, k - 1])
                raised[j, k:stop] += jump * (heights / heights.mean() - 1)
        curves += raised
        if not self.trend:  # Only now, or the trend would pass into the steps between the means.
            curves -= lines
        return curves.T.reshape(n, *maps[0].shape[1:])
