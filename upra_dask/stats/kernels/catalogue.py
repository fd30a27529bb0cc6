"""The kernels. Each is a comparison of two values, after a transform of the coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from upra_dask.errors import InputError
from upra_dask.stats.kernels.comparisons import Comparison, Difference, Pairwise, Sign
from upra_dask.stats.kernels.user import pickle_kernel
from upra_dask.stats.robust import medians, quantiles, tamed_means

Centre = Callable[[np.ndarray], np.ndarray]

SIZES_SHARE = 0.2
"""Of α, for the sizes of contrasts. Their thresholds hardly move with it; the bootstrap's do."""


@dataclass(frozen=True)
class Kernel:
    name: str
    comparison: Comparison
    squares: bool = False
    """Compare the square of each coordinate."""
    pairs: bool = False
    """Compare the product of each pair of coordinates."""
    centre: Centre | None = None
    """What the calibrated method subtracts before squaring or multiplying."""
    levels: tuple[float, ...] = ()
    """Compare the indicator of each coordinate being at most each of these."""
    levels_are_quantiles: bool = True
    bends: bool = False
    """Look for changes of slope rather than steps."""
    widths: tuple[int, ...] = ()
    """Also test the sizes of the contrasts of these widths, for changes of spread and rhythm."""

    @property
    def share(self) -> float:
        """Of α, for all the other evidence."""
        return 1 - SIZES_SHARE * bool(self.widths)

    @property
    def second_order(self) -> bool:
        return self.squares or self.pairs

    @property
    def compares_levels(self) -> bool:
        """Whether the noise model sees the data itself, so its steps are in the data's units."""
        return not (self.second_order or self.levels or isinstance(self.comparison, Pairwise))

    @property
    def ordinal(self) -> bool:
        """Whether only the order of values matters."""
        return isinstance(self.comparison, Sign) or bool(self.levels)

    def count_series(self, coordinates: int) -> int:
        """How many series the transform makes."""
        if self.pairs:
            return coordinates * (coordinates + 1) // 2
        return coordinates * max(len(self.levels), 1)

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """The series that single coordinates give. Those of one coordinate are adjacent."""
        if self.squares:
            return rows**2
        if not self.levels:
            return rows
        levels = quantiles(rows, self.levels) if self.levels_are_quantiles else [self.levels]
        below = rows[:, None, :] <= np.asarray(levels)[:, :, None]
        return np.where(np.isnan(rows)[:, None, :], np.nan, below).reshape(-1, rows.shape[1])

    def modelled(self, series: np.ndarray) -> np.ndarray:
        """What the noise model is fitted to: rows whose level and memory follow the statistic's."""
        if self.squares:  # Wilson and Hilferty's root, which makes them nearly normal.
            return np.cbrt(series)
        if self.pairs:  # Their few largest values would otherwise decide.
            return np.sign(series) * np.sqrt(np.abs(series))
        return self.comparison.influence(series)

    def shift(self, level_before: np.ndarray, level_after: np.ndarray) -> np.ndarray:
        """A change of level of the transformed series, in the data's units where it has any."""
        if self.squares:
            return np.sqrt(level_after) - np.sqrt(level_before)
        return level_after - level_before


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("linear", Difference()),
        Kernel("sign", Sign()),
        Kernel("square", Difference(), squares=True, centre=tamed_means, widths=(1, 2)),
        Kernel("sign_square", Sign(), squares=True, centre=medians, widths=(1, 2)),
        Kernel("covariance", Difference(), pairs=True, centre=tamed_means),
        Kernel("cdf", Difference(), levels=(0.1, 0.25, 0.5, 0.75, 0.9)),
        Kernel("slope", Difference(), bends=True),
        Kernel("any", Sign(), widths=(1, 2, 4, 8)),
    )
}


def choose_kernel(
    kernel: str | Callable[[float, float], float], thresholds: float | Sequence[float] | None
) -> Kernel:
    if callable(kernel):
        chosen = Kernel(getattr(kernel, "__name__", "h"), Pairwise(pickle_kernel(kernel)))
    elif isinstance(kernel, str) and kernel in KERNELS:
        chosen = KERNELS[kernel]
    else:
        raise InputError(
            f"unknown kernel {kernel!r}; use one of {', '.join(KERNELS)}, or a function h(x, y)"
        )
    if thresholds is None:
        return chosen
    if not chosen.levels:
        raise InputError(
            f'thresholds belong to kernel "cdf", not "{chosen.name}"; use that, or leave them out'
        )
    try:
        levels = np.unique(np.asarray(thresholds, dtype=float))
    except (TypeError, ValueError):
        levels = np.array([])
    if not (levels.size and np.isfinite(levels).all()):
        raise InputError(
            f"thresholds must be finite numbers in the data's units, not {thresholds!r}"
        )
    return replace(chosen, levels=tuple(levels.tolist()), levels_are_quantiles=False)
