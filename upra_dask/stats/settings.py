"""Everything that decides the answer, other than the data."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.stats.bandwidths import check_bandwidths, default_bandwidths
from upra_dask.stats.kernels.catalogue import Kernel, choose_kernel
from upra_dask.stats.kernels.comparisons import Difference, Pairwise

MAX_TIMES = 10**7  # Counts and ranks are exact in single precision below 2**24.
MAX_SERIES = 10**10
MAX_PAIRS = 10**9
MAX_REPLICATES = 10**6

# Raise a method's revision when what its passes give for the same data and settings changes. A
# checkpoint's work of another revision is then recomputed.
REVISIONS = {"calibrated": 6, "paper": 1, "regimes": 1}
_SIGNS = {None: 0, "up": 1, "down": -1}

Season = str | float | Sequence[str | float] | None


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """The statistical arguments as the user gave them, unchecked. `detect` describes each."""

    kernel: str | Callable[[float, float], float] = "sign"
    bandwidths: int | Iterable[int] | None = None
    method: str = "calibrated"
    dependence: str = "auto"
    alpha: float = 0.05
    n_boot: int | None = None
    confidence: float = 0.95
    simultaneous: bool = False
    seed: int = 0
    season: Season = "auto"
    thresholds: float | Sequence[float] | None = None
    eta: float = 0.15
    rho: float = 0.1
    active_threshold: float | None = None
    pattern: str = "any"
    remove_common: bool | int | str = False
    by: str | None = None
    min_shift: float | None = None
    direction: str | None = None
    max_changes: int | None = None
    """Given only by `detect_each`, as is the next."""
    joint: str | None = None
    min_length: int | None = None
    """Given only by `segment`, as is the next."""
    n_changes: int | None = None


@dataclass(frozen=True)
class Settings:
    """The same once checked, with the defaults that depend on the data filled in."""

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
    _check(asked)
    n, kernel, paper = (
        shape[0],
        choose_kernel(asked.kernel, asked.thresholds),
        asked.method == "paper",
    )
    series = _count_series(shape, dim, kernel)
    _check_together(asked, kernel)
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
        _check_regimes(asked, dim, np.diff([0, *borders, n]))
    return Settings(
        n=n,
        coordinate_shape=shape[1:],
        kernel=kernel,
        bandwidths=() if regimes else tuple(sizes),
        method="regimes" if regimes else asked.method,
        dependence=asked.dependence,
        alpha=float(asked.alpha),
        n_boot=_count_replicates(asked.n_boot, asked.alpha),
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
        joint_axis=None if asked.joint is None else _joint_axis(asked.joint, others, kernel),
    )


def _joint_axis(joint: str, dims: Sequence[str], kernel: Kernel) -> int:
    if not isinstance(joint, str) or joint not in dims:
        remedy = " or ".join(map(repr, dims)) or "several series"
        raise InputError(
            f"joint={joint!r} is not a dimension along which the series lie; give {remedy}"
        )
    if kernel.pairs or kernel.levels:
        raise InputError(
            f'kernel "{kernel.name}" makes several series of each coordinate, which joint cannot '
            'group; use another kernel, such as "sign" or "sign_square", or leave joint out'
        )
    return dims.index(joint)


def _check_regimes(asked: Statistics, dim: str, runs: np.ndarray) -> None:
    count, length, n = asked.n_changes, asked.min_length, runs.sum()
    _check_number("min_length", length, lambda x: _is_count(x) and x, "whole, above 0")
    assert length is not None
    if length > n:
        raise InputError(
            f'min_length {length} is more than the {n:,} observations along "{dim}"; '
            f"use {n // 2:,} or less"
        )
    if count is not None:
        _check_number("n_changes", count, _is_count, "whole, 0 or more")
        if count > (room := np.maximum(runs // length - 1, 0).sum()):
            raise InputError(
                f'n_changes {count} does not fit: the {n:,} observations along "{dim}" hold at '
                f"most {room:,} borders with min_length {length}; lower either"
            )


def _plain_season(season: Any) -> Any:
    """As JSON would give it back."""
    if isinstance(season, np.ndarray | np.generic):
        season = season.tolist()
    if not isinstance(season, list | tuple):
        return season
    cycles = [_plain_season(each) if isinstance(each, np.generic) else each for each in season]
    return cycles[0] if len(cycles) == 1 else cycles


def _check_together(asked: Statistics, kernel: Kernel) -> None:
    if asked.method == "paper":
        ours = {
            'kernel "slope"': kernel.bends,
            'kernel "any"': kernel.widths and kernel.compares_levels,
            'pattern "dense"': asked.pattern == "dense",
            "remove_common": asked.remove_common,
            "by": asked.by is not None,
            "min_shift": asked.min_shift is not None,
            "direction": asked.direction is not None,
        }
        if used := [name for name, given in ours.items() if given]:
            raise InputError(
                f'{used[0]} is no part of method "paper"; use method "calibrated", or leave it out'
            )
    if kernel.bends and asked.pattern == "dense":
        raise InputError(
            'kernel "slope" does not add up evidence across series; use pattern "any", or analyse '
            "the series' mean"
        )


def _check(asked: Statistics) -> None:
    _check_choice("pattern", asked.pattern, ("any", "sparse", "dense"))
    automatic = isinstance(asked.remove_common, str) and asked.remove_common == "auto"
    if automatic and asked.max_changes is None:
        raise InputError('remove_common="auto" belongs to detect_each; give True or False')
    if not (automatic or isinstance(asked.remove_common, bool | np.bool_)):
        needed = "whole and 0 or more, or else True or False"
        _check_number("remove_common", asked.remove_common, _is_count, needed)
    if asked.min_shift is not None:
        _check_number("min_shift", asked.min_shift, lambda x: 0 <= x < math.inf, "0 or more")
    if asked.max_changes is not None:
        _check_number(
            "max_changes", asked.max_changes, lambda x: _is_count(x) and x, "whole, above 0"
        )
    _check_choice("direction", asked.direction, ("up", "down", None))
    _check_choice("method", asked.method, ("calibrated", "paper"))
    _check_choice("dependence", asked.dependence, ("auto", "none", "ar"))
    _check_choice("simultaneous", asked.simultaneous, (False, True))
    _check_number("alpha", asked.alpha, lambda x: 0 < x < 1, "between 0 and 1, such as 0.05")
    _check_number(
        "confidence", asked.confidence, lambda x: 0 < x < 1, "between 0 and 1, such as 0.95"
    )
    _check_number("eta", asked.eta, lambda x: 0 <= x < 1, "at least 0 and below 1, such as 0.15")
    _check_number("rho", asked.rho, lambda x: 0 <= x < 0.5, "at least 0 and below 0.5, such as 0.1")
    _check_number("seed", asked.seed, _is_count, "whole, 0 or more")
    paper = asked.method == "paper"
    if paper and asked.dependence == "ar":
        raise InputError(
            'method "paper" assumes independence; use method "calibrated" with dependence "ar"'
        )
    if (threshold := asked.active_threshold) is not None:
        _check_number("active_threshold", threshold, lambda x: 0 < x < math.inf, "above 0")
        if not paper:
            raise InputError(
                'active_threshold belongs to method "paper"; the calibrated method sets its own '
                "from alpha, so leave it out"
            )


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def _check_number(name: str, value: object, holds: Callable[[Any], bool], needed: str) -> None:
    if not (isinstance(value, Real) and holds(value)):
        raise InputError(f"{name} must be a number that is {needed}, not {value!r}")


def _count_series(shape: tuple[int, ...], dim: str, kernel: Kernel) -> int:
    n, d = shape[0], math.prod(shape[1:])
    series = kernel.count_series(d)
    if not d:
        raise InputError(f"the data has shape {shape}, so no coordinates; check the selection")
    if n > MAX_TIMES:
        raise InputError(
            f'there are {n:,} observations along "{dim}", and the limit is {MAX_TIMES:,}; '
            "average them in blocks, analyse them in stretches, or name the right dim"
        )
    if kernel.pairs and series > MAX_PAIRS:
        raise InputError(
            f'kernel "{kernel.name}" makes {series:,} pairs of {d:,} coordinates, and the limit is '
            f"{MAX_PAIRS:,}; select at most {(math.isqrt(8 * MAX_PAIRS) - 1) // 2:,} coordinates"
        )
    if series > MAX_SERIES:
        raise InputError(
            f"there are {series:,} series, and the limit is {MAX_SERIES:,}; analyse them in parts"
        )
    return series


def _count_replicates(n_boot: int | None, alpha: float) -> int:
    if n_boot is None:
        n_boot = max(200, math.ceil(round(10 / alpha, 6)))
    _check_number("n_boot", n_boot, lambda x: x > 0 and isinstance(x, Integral), "whole, above 0")
    if n_boot > MAX_REPLICATES:
        raise InputError(
            f"n_boot would be {n_boot:,} at alpha {alpha:g}, and the limit is {MAX_REPLICATES:,}; "
            "lower n_boot or raise alpha"
        )
    if 1 / (n_boot + 1) > alpha:
        raise InputError(
            f"with n_boot {n_boot} no p-value can reach alpha {alpha:g}; "
            f"use at least {math.ceil(1 / alpha) - 1}, or leave n_boot out"
        )
    return int(n_boot)
