"""Counts, sizes and facts, as both kinds of result word them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upra_dask.results.contents import Contents
from upra_dask.results.labels import spell

UNKNOWN = "unknown"

_MOST_LISTED = 8


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else plural(noun)}"


def plural(noun: str) -> str:
    return noun if noun == "series" else f"{noun}s"


def unit_of_change(contents: Contents) -> str:
    """What `n_changed` counts. The cdf kernel has a series for each coordinate and threshold."""
    return {"covariance": "pair", "cdf": "series"}.get(contents.attrs["kernel"], "coordinate")


def signed(shift: float) -> str:
    """Three figures, or all of the whole part."""
    if math.isnan(shift):
        return UNKNOWN
    return f"{shift:+,.0f}" if 999.5 <= abs(shift) < 1e9 else f"{shift:+.3g}"


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%" if share >= 1e-5 else "0%"


def with_units(contents: Contents, declared: str, name: str) -> str:
    units = contents.units(declared)
    return f"{name} ({units})" if units not in (None, "1") else name  # CF writes no units as 1.


def shift_name(contents: Contents) -> str:
    """What a shift is under this kernel, with its units."""
    kernel = contents.attrs["kernel"]
    names = {
        "slope": "change of slope",
        "square": "shift in spread",
        "sign_square": "shift in spread",
    }
    return with_units(contents, "shift", names.get(kernel, "shift"))


def when(contents: Contents, locations: ArrayLike) -> list[str]:
    """Locations by their time labels, if there are any."""
    if contents.times is None:
        return list(map(str, np.asarray(locations)))
    return spell(contents.times, locations)


def time_columns(
    contents: Contents, points: np.ndarray, lower: np.ndarray, upper: np.ndarray, taken: set[str]
) -> dict[str, list[str]]:
    """The run and time labels of changes, under names that other columns have not taken."""

    def heading(name: str) -> str:
        return f"{name} label" if name in {*taken, "earliest", "latest"} else name

    columns = {}
    if contents.runs is not None:
        columns[heading(contents.attrs["by"])] = spell(contents.runs, points)
    if contents.times is not None:
        labels = spell(contents.times, np.concatenate([points, contents.earliest(lower), upper]))
        at, earliest, latest = np.reshape(labels, (3, -1)).tolist()
        columns |= {heading(contents.attrs["time_dim"]): at, "earliest": earliest, "latest": latest}
    return columns


def trait_columns(
    kernel: str, shapes: np.ndarray, durations: np.ndarray, kinds: np.ndarray
) -> dict[str, list[str]]:
    """The shapes and kinds of changes, unless the kernel alone tells them."""
    columns = {}
    if np.any(durations > 0):
        columns["shape"] = [
            f"{shape}, {count(round(rows), 'row')}" if rows > 0 else str(shape)
            for shape, rows in zip(shapes, durations, strict=True)
        ]
    if kernel == "any" or len(set(kinds)) > 1:
        columns["kind"] = list(map(str, kinds))
    return columns


def listed(items: list[str], total: int, separator: str = ", ") -> str:
    more = [f"and {total - len(items):,} more"] if total > len(items) else []
    return separator.join([*items, *more])


def data_fact(contents: Contents) -> tuple[str, str]:
    attrs = contents.attrs
    size = f"{count(contents.n, 'observation')} along {attrs['time_dim']}"
    text = f"{attrs['source']}: {size}, {count(attrs['n_coordinates'], 'coordinate')}"
    if attrs["n_tested"] + attrs["n_skipped"] != attrs["n_coordinates"]:
        text += f", {attrs['n_tested']:,} series scanned"
    if share := attrs["missing_share"]:
        text += f", {100 * share:.2g}% missing" if share < 0.99 else ", over 99% missing"
    return "Data", text


def options(contents: Contents) -> list[str]:
    """The settings that are worth a mention only when they are used."""
    attrs, parts = contents.attrs, []
    if (season := attrs["season"]) is not None:
        cycles = season if isinstance(season, list) else [season]
        parts.append(f"season removed ({', '.join(map(str, cycles))})")
    if attrs["by"] is not None:
        runs = len({0, *attrs["borders"]})
        parts.append(f"{count(runs, 'run')} of {attrs['by']} analysed apart")
    if attrs["min_shift"]:
        parts.append(f"shifts under {attrs['min_shift']:g} ignored")
    if attrs["direction"]:
        parts.append(f"only shifts {attrs['direction']}")
    return parts


def model_facts(contents: Contents) -> list[tuple[str, str]]:
    """What moved without being called a change, and what could not have been seen."""
    attrs = contents.attrs
    shortest = attrs["shortest_change"]
    return [
        ("Drift", _drift(attrs)),
        ("Common signal", _common_signal(contents)),
        (
            "Shortest change",
            UNKNOWN
            if shortest is None
            else f"a large one is seen if it lasts {count(shortest, 'row')}",
        ),
        skipped_fact(contents),
    ]


def skipped_fact(contents: Contents) -> tuple[str, str]:
    skipped = contents.attrs["n_skipped"]
    return "Skipped", f"{skipped:,} series, all missing or constant" if skipped else ""


def drifting(attrs: dict[str, Any]) -> str:
    """As in "3 series trend and 1 wanders", or nothing if none is known to."""
    counts = {"trend": attrs["n_trending"], "wander": attrs["n_wandering"]}
    return " and ".join(f"{n:,} series {verb}{'s' * (n == 1)}" for verb, n in counts.items() if n)


def reservation(attrs: dict[str, Any]) -> str:
    """What keeps "no change" from reading as all clear."""
    unsteady = "the data is not steady" if attrs["unreported"] else ""
    but = "; ".join(filter(None, [drifting(attrs), unsteady]))
    return f", though {but}" if but else ""


def _drift(attrs: dict[str, Any]) -> str:
    if text := drifting(attrs):
        return f"{text}, which is not counted as change"
    if attrs["n_trending"] is None or attrs["n_wandering"] is None:
        return UNKNOWN
    return "no series was found to trend or wander"


def _common_signal(contents: Contents) -> str:
    factors, points = contents.attrs["n_factors"], contents.attrs["common_change_points"]
    if not factors:
        return "none found, so nothing was removed" if contents.attrs["remove_common"] else ""
    if not points:
        return f"{count(factors, 'factor')} removed; no change was found in it"
    times = listed(when(contents, points[:_MOST_LISTED]), len(points))
    return f"{count(factors, 'factor')} removed; it changed at {times}"
