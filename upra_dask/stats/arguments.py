"""The statistical arguments as the user gave them, and their checks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from upra_dask.errors import InputError
from upra_dask.stats.kernels.catalogue import Kernel

MAX_TIMES = 10**7  # Counts and ranks are exact in single precision below 2**24.
MAX_SERIES = 10**10
MAX_PAIRS = 10**9
MAX_REPLICATES = 10**6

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


def check_each(asked: Statistics) -> None:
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


def check_together(asked: Statistics, kernel: Kernel) -> None:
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


def find_joint_axis(joint: str, dims: Sequence[str], kernel: Kernel) -> int:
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


def check_regimes(asked: Statistics, dim: str, runs: np.ndarray) -> None:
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


def count_series(shape: tuple[int, ...], dim: str, kernel: Kernel) -> int:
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


def count_replicates(n_boot: int | None, alpha: float) -> int:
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


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if np.ndim(value) or value not in choices:  # type: ignore[arg-type]
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def _check_number(name: str, value: object, holds: Callable[[Any], bool], needed: str) -> None:
    if not (isinstance(value, Real) and holds(value)):
        raise InputError(f"{name} must be a number that is {needed}, not {value!r}")
