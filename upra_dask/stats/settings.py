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


@dataclass(frozen=True)
class Settings:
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


def make_settings(
    shape: tuple[int, ...],
    dim: str,
    *,
    kernel: str | Callable[[float, float], float],
    bandwidths: int | Iterable[int] | None,
    method: str,
    dependence: str,
    alpha: float,
    n_boot: int | None,
    confidence: float,
    simultaneous: bool,
    seed: int,
    eta: float,
    rho: float,
    active_threshold: float | None,
    thresholds: float | Sequence[float] | None,
    season: str | float | None,
) -> Settings:
    """Check what the user asked for, and fill in the defaults that depend on the data's shape."""
    _check_choice("method", method, ("calibrated", "paper"))
    _check_choice("dependence", dependence, ("auto", "none", "ar"))
    _check_choice("simultaneous", simultaneous, (False, True))
    _check_number("alpha", alpha, lambda x: 0 < x < 1, "between 0 and 1, such as 0.05")
    _check_number("confidence", confidence, lambda x: 0 < x < 1, "between 0 and 1, such as 0.95")
    _check_number("eta", eta, lambda x: 0 <= x < 1, "at least 0 and below 1, such as 0.15")
    _check_number("rho", rho, lambda x: 0 <= x < 0.5, "at least 0 and below 0.5, such as 0.1")
    _check_number("seed", seed, lambda x: x >= 0 and isinstance(x, Integral), "whole, 0 or more")
    paper = method == "paper"
    if paper and dependence == "ar":
        raise InputError(
            'method "paper" assumes independence; use method "calibrated" with dependence "ar"'
        )
    if active_threshold is not None:
        _check_number("active_threshold", active_threshold, lambda x: 0 < x < math.inf, "above 0")
        if not paper:
            raise InputError(
                'active_threshold belongs to method "paper"; the calibrated method sets its own '
                "from alpha, so leave it out"
            )

    n, chosen = shape[0], choose_kernel(kernel, thresholds)
    series = _count_series(shape, dim, chosen)
    if bandwidths is None:
        costly = isinstance(chosen.comparison, Pairwise) or (
            paper and not isinstance(chosen.comparison, Difference)
        )
        sizes = default_bandwidths(n, series, paper=paper, costly=costly, dim=dim)
    else:
        sizes = check_bandwidths(bandwidths, n, dim)
    return Settings(
        n=n,
        coordinate_shape=shape[1:],
        kernel=chosen,
        bandwidths=tuple(sizes),
        method=method,
        dependence=dependence,
        alpha=float(alpha),
        n_boot=_count_replicates(n_boot, alpha),
        confidence=float(confidence),
        simultaneous=bool(simultaneous),
        seed=int(seed),
        eta=float(eta),
        rho=float(rho),
        active_threshold=None if active_threshold is None else float(active_threshold),
        season=season.item() if isinstance(season, np.generic) else season,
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
