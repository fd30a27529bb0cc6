"""Which series to draw, and where their values come from."""

from typing import Any, NamedTuple

import numpy as np

from upra_dask.errors import InputError
from upra_dask.results.base import Reader
from upra_dask.results.contents import Contents
from upra_dask.results.fitted import fitted_levels
from upra_dask.results.names import find_series, name_series
from upra_dask.results.summary.listing import by_importance
from upra_dask.results.summary.words import listed

MOST_SERIES = 24
USUAL_SERIES = 6


class Series(NamedTuple):
    name: str
    values: np.ndarray
    fit: np.ndarray
    points: np.ndarray
    """The changes that are this series' own, or at which it is marked."""
    intervals: np.ndarray
    durations: np.ndarray
    given: np.ndarray | None
    """The data as it was given, if the kernel saw something else."""


def choose_series(
    contents: Contents, change: int | None, wanted: Any, reader: Reader | None
) -> list[Series]:
    if wanted is not None:
        indices = find_series(contents, wanted)
        if len(indices) > MOST_SERIES:
            raise InputError(f"series= names {len(indices)}; draw {MOST_SERIES} or fewer at a time")
    elif change is not None:
        indices = _leading(contents, change, reader)
    else:
        indices = covering(contents, USUAL_SERIES, MOST_SERIES)
    return fetch_series(contents, indices, reader)


def covering(contents: Contents, usual: int, most: int) -> np.ndarray:
    """A leader for each change, or for the strongest, in time order; then others up to `usual`."""
    leaders = contents["leader_index"].tolist()
    first_at: dict[int, int] = {}
    if not contents.is_each:
        for change in by_importance(contents):
            kept = [index for index in contents["leading_index"][change] if index in leaders]
            if kept and len(first_at) < most:
                first_at.setdefault(kept[0], change)
    chosen = sorted(first_at, key=first_at.__getitem__)
    others = [index for index in leaders if index not in first_at]
    return np.array(chosen + others[: max(usual - len(chosen), 0)], int)


def _leading(contents: Contents, change: int, reader: Reader | None) -> np.ndarray:
    leaders, ranked = contents["leader_index"], contents["leading_index"][change]
    if not ranked.size:  # The ranking is unknown.
        return leaders[contents.at_series("changed", leaders)[:, change].astype(bool)]
    ranked = ranked[ranked >= 0]
    held = ranked[np.isin(ranked, leaders)]
    return held if reader is None and held.size else ranked


def fetch_series(contents: Contents, indices: np.ndarray, reader: Reader | None) -> list[Series]:
    held = ("leader_series", "leader_fit", "leader_values")
    leaders = [contents[name] for name in held if name in contents]
    curves = dict(zip(contents["leader_index"], zip(*leaders, strict=True), strict=True))
    if len(others := np.setdiff1d(indices, contents["leader_index"])):
        if reader is None:
            raise _not_held(contents, others)
        curves |= zip(others, zip(*reader(others), strict=True), strict=True)
    if contents.is_each:
        points = contents.at_series("change_point", indices)
        ends = [contents.at_series(end, indices) for end in ("lower", "upper")]
        intervals, marked = np.stack(ends, axis=-1), points >= 0
        durations = contents.at_series("duration", indices)
        if contents.attrs["joint"] and contents.attrs["kernel"] in ("sign", "linear", "any"):
            # A series alone may not show the changes that it shares, so the maps are drawn.
            fits = fitted_levels(contents, trend=True).data
            for index, *place in zip(indices, *contents.positions(indices).values(), strict=True):
                values, _, *given = curves[index]
                curves[index] = values, np.asarray(fits[:, *map(int, place)]), *given
    else:
        marked = contents.at_series("changed", indices).astype(bool) | (not contents.dims)
        points = np.broadcast_to(contents["change_point"], marked.shape)
        intervals = np.broadcast_to(contents["interval"], (*marked.shape, 2))
        durations = np.broadcast_to(contents["change_duration"], marked.shape)
    chosen = []
    for row, name in enumerate(name_series(contents, indices)):
        (values, fit, *given), own = curves[indices[row]], marked[row]
        changes = points[row][own], intervals[row][own], durations[row][own]
        differs = given and not np.array_equal(given[0], values, equal_nan=True)
        chosen.append(Series(name, values, fit, *changes, given[0] if differs else None))
    return chosen


def _not_held(contents: Contents, indices: np.ndarray) -> InputError:
    leaders = contents["leader_index"]
    held = listed(name_series(contents, leaders[:USUAL_SERIES]), len(leaders), "; ") or "none"
    return InputError(
        f"the values of {name_series(contents, indices[:1])[0]!r} are not in this result, which "
        f"keeps only those of its leaders ({held}); call {contents.attrs['analysis']} on the data "
        "again and plot what it returns, which can draw any series"
    )
