"""Everything that decides the answer, other than the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from upra_dask.stats.arguments import (
    Season,
    Statistics,
    check_each,
    check_regimes,
    check_together,
    count_replicates,
    count_series,
    find_joint_axis,
)
from upra_dask.stats.bandwidths import check_bandwidths, default_bandwidths
from upra_dask.stats.kernels.catalogue import Kernel, choose_kernel
from upra_dask.stats.kernels.comparisons import Difference, Pairwise

# Raise a method's revision when what its passes give for the same data and settings changes. A
# checkpoint's work of another revision is then recomputed.
REVISIONS = {"calibrated": 8, "paper": 1, "regimes": 1}
_SIGNS = {None: 0, "up": 1, "down": -1}


@dataclass(frozen=True)
class Settings:
    """The arguments once checked, with the defaults that depend on the data filled in."""

    n: int
    coordinate_shape: tuple[int, ...]
    kernel: Kernel
    bandwidths: tuple[int, ...]
    method: str
    dependence: str
    alpha: float
    n_boot: int
    confidence: float
    simultaneous: bool
    seed: int
    eta: float
    rho: float
    active_threshold: float | None
    season: Season
    pattern: str
    remove_common: bool | int | str
    by: str | None
    borders: tuple[int, ...]
    """Where each run of that label but the first begins."""
    min_shift: float | None
    max_changes: int | None
    min_length: int | None = None
    n_changes: int | None = None
    direction: str | None = None
    joint: str | None = None
    joint_axis: int | None = None
    """That dimension's place among the coordinates'."""
    clock: np.ndarray | None = field(default=None, compare=False, repr=False)
    """Each row's time in typical steps, if those are uneven and the method allows for that."""

    @property
    def n_series(self) -> int:
        return self.kernel.count_series(self.n_coordinates)

    @property
    def n_coordinates(self) -> int:
        return math.prod(self.coordinate_shape)

    @property
    def tests_sizes(self) -> bool:
        return bool(self.kernel.widths) and self.method == "calibrated"

    @property
    def group_size(self) -> int:
        """How many coordinates are analysed as one."""
        return 1 if self.joint_axis is None else self.coordinate_shape[self.joint_axis]

    def group_and_band(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates' flat positions along the other dimensions, and along the joint one."""
        assert self.joint_axis is not None
        stride = math.prod(self.coordinate_shape[self.joint_axis + 1 :])
        bands = ids // stride % self.group_size
        return ids - bands * stride, bands

    @property
    def sign(self) -> int:
        """Of the shifts that are of interest, or 0 for both."""
        return _SIGNS[self.direction]

    def matters(self, shifts: Any) -> Any:
        """Which shifts are as large as `min_shift`, and go in the `direction`."""
        return (abs(shifts) >= (self.min_shift or 0)) & (self.sign * shifts >= 0)

    def describe(self) -> dict[str, Any]:
        """The settings as plain values, for results and checkpoints."""
        kernel = self.kernel
        # Those of `segment` act on its sketch, so a checkpoint serves any of their values.
        # The clock is known by the digest of the times.
        left_out = "min_length", "n_changes", "joint_axis", "clock"
        kept = {k: v for k, v in vars(self).items() if k not in left_out}
        return kept | {
            "coordinate_shape": list(self.coordinate_shape),
            "kernel": kernel.name,
            "borders": list(self.borders) or None,
            "bandwidths": list(self.bandwidths),
            "thresholds": None if kernel.levels_are_quantiles else list(kernel.levels),
        }


def make_settings(
    shape: tuple[int, ...],
    dim: str,
    asked: Statistics,
    borders: Sequence[int] = (),
    others: Sequence[str] = (),
) -> Settings:
    """Check what the user asked for, and fill in the defaults that depend on the data's shape.

    ``others`` names the dimensions of the coordinates.
    """
    check_each(asked)
    n, kernel, paper = (
        shape[0],
        choose_kernel(asked.kernel, asked.thresholds),
        asked.method == "paper",
    )
    series = count_series(shape, dim, kernel)
    check_together(asked, kernel)
    longest = int(np.diff([0, *borders, n]).max())
    if asked.bandwidths is None:
        costly = isinstance(kernel.comparison, Pairwise) or (
            paper and not isinstance(kernel.comparison, Difference)
        )
        sizes = default_bandwidths(longest, series, paper=paper, costly=costly, dim=dim)
    else:
        sizes = check_bandwidths(asked.bandwidths, longest, dim)
    regimes, season = asked.min_length is not None, _plain_season(asked.season)
    if regimes:
        check_regimes(asked, dim, np.diff([0, *borders, n]))
    return Settings(
        n=n,
        coordinate_shape=shape[1:],
        kernel=kernel,
        bandwidths=() if regimes else tuple(sizes),
        method="regimes" if regimes else asked.method,
        dependence=asked.dependence,
        alpha=float(asked.alpha),
        n_boot=count_replicates(asked.n_boot, asked.alpha),
        confidence=float(asked.confidence),
        simultaneous=bool(asked.simultaneous),
        seed=int(asked.seed),
        eta=float(asked.eta),
        rho=float(asked.rho),
        active_threshold=None if asked.active_threshold is None else float(asked.active_threshold),
        season=None if paper and season == "auto" else season,
        pattern=asked.pattern,
        remove_common=np.asarray(asked.remove_common).item(),
        by=asked.by,
        borders=tuple(map(int, borders)),
        min_shift=None if asked.min_shift is None else float(asked.min_shift),
        max_changes=None if asked.max_changes is None else int(asked.max_changes),
        min_length=None if asked.min_length is None else int(asked.min_length),
        n_changes=None if asked.n_changes is None else int(asked.n_changes),
        direction=asked.direction,
        joint=asked.joint,
        joint_axis=None if asked.joint is None else find_joint_axis(asked.joint, others, kernel),
    )


def _plain_season(season: Any) -> Any:
    """As JSON would give it back."""
    if isinstance(season, np.ndarray | np.generic):
        season = season.tolist()
    if not isinstance(season, list | tuple):
        return season
    cycles = [_plain_season(each) if isinstance(each, np.generic) else each for each in season]
    return cycles[0] if len(cycles) == 1 else cycles
