"""The noise of the test signals.

Value (t, j) comes from position t·d + j of one random stream that can be entered anywhere, so any
block is made on its own, at the same cost per value whatever its shape.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri

from upra_dask.simulate.checks import is_whole, require

_GROUP = 5  # The noise is equally correlated within each run of this many coordinates.
SLAB = 2**21  # Values made or saved at once, where the caller has not chosen.


@dataclass(frozen=True)
class Noise:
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
        require("noise", self.kind, self.kind in kinds, f"one of {', '.join(kinds)}")
        require("df", self.df, 0 < self.df < inf, "positive")
        require("ar", self.ar, abs(self.ar) < 1, "strictly between -1 and 1")
        require("heteroskedasticity", self.swing, 0 <= self.swing < 1, "at least 0 and below 1")
        require("correlation", self.correlation, 0 <= self.correlation <= 1, "from 0 to 1")
        require("seed", self.seed, is_whole(self.seed, 0), "a whole number, 0 or more")

    def block(self, times: range, columns: range) -> NDArray[np.float64]:
        if not self.ar:
            return self._innovations(times, columns)
        gain = (1 - self.ar) * ((1 + self.ar) / (1 - self.ar)) ** 0.25
        values = np.empty((len(times), len(columns)))
        step = max(1, SLAB // len(columns))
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
