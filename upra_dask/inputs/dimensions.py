"""Which dimension is the ordered one."""

import re
from collections.abc import Mapping, Sequence

import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.wording import flag, listed

_TIME_WORDS = {
    *("time", "times", "date", "dates", "datetime", "timestamp", "timestamps", "year", "years"),
    *("datum", "zeit", "zeitstempel", "jahr", "fecha", "tiempo", "año", "temps", "année", "tijd"),
}


def words(name: str) -> list[str]:
    """The lower-case words of a name such as "validTime" or "Time (s)"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def names_time(name: str) -> bool:
    return name.lower() == "t" or not _TIME_WORDS.isdisjoint(words(name))


def holds_dates(labels: xr.Variable) -> bool:
    if labels.dtype.kind == "O" and labels.ndim == 1 and labels.size and labels.chunks is None:
        return hasattr(labels[:1].values[0], "timetuple")
    return labels.dtype.kind == "M"


def _as_axis(dim: str | int | None, ndim: int) -> int | None:
    """The axis that ``dim`` gives by number. The command line gives numbers as text."""
    if not re.fullmatch(r"-?\d+", str(dim)):
        return None
    axis = int(str(dim))
    if not -ndim <= axis < ndim:
        raise InputError(
            f"dim={dim} is not an axis of an array with {ndim} dimensions; use 0 to {ndim - 1}"
        )
    return axis % ndim


def default_dims(ndim: int, dim: str | int | None) -> tuple[str, ...]:
    """Names for the axes of an unlabelled array, with "time" on the one that ``dim`` picks."""
    if ndim == 0:
        raise InputError("data is a single value; pass an array with one row per observation")
    names = {"time": 0} | {f"dim_{axis}": axis for axis in range(ndim)}
    if ndim == 2:
        names["coordinate"] = 1
    ordered = 0 if dim is None else names.get(str(dim), _as_axis(dim, ndim))
    if ordered is None:
        raise InputError(
            f"dim={dim!r} is not a dimension: the array has no names for its axes; "
            f"give {flag('dim')} an axis number from 0 to {ndim - 1}"
        )
    others = ["coordinate" if ndim == 2 else f"dim_{axis}" for axis in range(ndim)]
    return tuple("time" if axis == ordered else name for axis, name in enumerate(others))


def choose_dim(
    dims: Sequence[str], coords: Mapping[str, xr.Variable], dim: str | int | None
) -> str:
    """The dimension asked for, else the one that is most plainly time, else the first."""
    along = {name: str(labels.dims[0]) for name, labels in coords.items() if labels.ndim == 1}
    along = {name: of for name, of in along.items() if of in dims}
    if dim is None:
        dated = {of for name, of in along.items() if holds_dates(coords[name])}
        named = [name for name in dims if names_time(name)]
        best = [
            *(name for name in dims if name.lower() == "time"),
            *(name for name in named if name in dated),
            *(name for name in dims if name in dated),
            *named,
        ]
        return best[0] if best else dims[0]
    if dim in dims:
        return str(dim)
    if dim in along:
        return along[str(dim)]
    if (axis := _as_axis(dim, len(dims))) is not None:
        return dims[axis]
    raise InputError(f"dim={dim!r} is not a dimension of the data; use one of {listed(dims)}")
