"""Everything that decides the answer, other than the data."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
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
REVISIONS = {"calibrated": 1, "paper": 1}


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
    season: str | float | None = None
    thresholds: float | Sequence[float] | None = None
    eta: float = 0.15
    rho: float = 0.1
    active_threshold: float | None = None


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
    season: str | float | None

    @property
    def n_coordinates(self) -> int:
        return math.prod(self.coordinate_shape)

    def describe(self) -> dict[str, Any]:
        """The settings as plain values, for results and checkpoints."""
        kernel = self.kernel
        return vars(self) | {
            "coordinate_shape": list(self.coordinate_shape),
            "kernel": kernel.name,
            "bandwidths": list(self.bandwidths),
            "thresholds": None if kernel.levels_are_quantiles else list(kernel.levels),
        }


def make_settings(shape: tuple[int, ...], dim: str, asked: Statistics) -> Settings:
    """Check what the user asked for, and fill in the defaults that depend on the data's shape."""
    _check(asked)
    n, kernel, paper = (
        shape[0],
        choose_kernel(asked.kernel, asked.thresholds),
        asked.method == "paper",
    )
    series = _count_series(shape, dim, kernel)
    if asked.bandwidths is None:
        costly = isinstance(kernel.comparison, Pairwise) or (
            paper and not isinstance(kernel.comparison, Difference)
        )
        sizes = default_bandwidths(n, series, paper=paper, costly=costly, dim=dim)
    else:
        sizes = check_bandwidths(asked.bandwidths, n, dim)
    return Settings(
        n=n,
        coordinate_shape=shape[1:],
        kernel=kernel,
        bandwidths=tuple(sizes),
        method=asked.method,
        dependence=asked.dependence,
        alpha=float(asked.alpha),
        n_boot=_count_replicates(asked.n_boot, asked.alpha),
        confidence=float(asked.confidence),
        simultaneous=bool(asked.simultaneous),
        seed=int(asked.seed),
        eta=float(asked.eta),
        rho=float(asked.rho),
        active_threshold=None if asked.active_threshold is None else float(asked.active_threshold),
        season=asked.season.item() if isinstance(asked.season, np.generic) else asked.season,
    )


def _check(asked: Statistics) -> None:
    _check_choice("method", asked.method, ("calibrated", "paper"))
    _check_choice("dependence", asked.dependence, ("auto", "none", "ar"))
    _check_choice("simultaneous", asked.simultaneous, (False, True))
    _check_number("alpha", asked.alpha, lambda x: 0 < x < 1, "between 0 and 1, such as 0.05")
    _check_number(
        "confidence", asked.confidence, lambda x: 0 < x < 1, "between 0 and 1, such as 0.95"
    )
    _check_number("eta", asked.eta, lambda x: 0 <= x < 1, "at least 0 and below 1, such as 0.15")
    _check_number("rho", asked.rho, lambda x: 0 <= x < 0.5, "at least 0 and below 0.5, such as 0.1")
    _check_number(
        "seed", asked.seed, lambda x: x >= 0 and isinstance(x, Integral), "whole, 0 or more"
    )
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
