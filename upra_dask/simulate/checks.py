"""Checks of the simulators' arguments."""

import numpy as np

from upra_dask.errors import InputError


def is_whole(value: object, least: int) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= least)


def require(name: str, value: object, holds: bool, needed: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {needed}, but is {value!r}")
