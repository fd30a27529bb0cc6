"""Plots along the ordered dimension: the scan, the count of changes and the common signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator

from upra_dask.results.contents import Contents
from upra_dask.results.plots.real_time import RealTime
from upra_dask.results.plots.reduce import crests
from upra_dask.results.plots.style import (
    ABSENT,
    CHANGE,
    CHARACTERS_ACROSS,
    DATA,
    MUTED,
    frame,
    legend_beside,
    say,
)
from upra_dask.results.plots.ticks import find_runs, label_locations
from upra_dask.results.summary.words import count

_MOST_BARS = 300
_NUMBER_ROWS = 4
# The scan is the maximum over series, so changes found in these ways need not show in it.
_OTHER_EVIDENCE = {"own step": "v", "weak step": "^", "dense": "s", "leap": "D", "shared move": "D"}


def draw_scan(axes: Axes, contents: Contents) -> None:
    thresholds, bandwidths = contents["threshold"], contents["bandwidth"]
    relative = np.ptp(np.nan_to_num(thresholds)) > 0 and np.all(thresholds > 0)
    scans = contents["scan"] / thresholds[:, None] if relative else contents["scan"]
    colours = colormaps["viridis"](np.linspace(0.75, 0.05, len(scans) + 1)[1:])
    for scan, bandwidth, colour in zip(scans, bandwidths, colours, strict=True):
        axes.plot(*crests(scan), color=colour, linewidth=1.1, label=f"G = {bandwidth:,}")
    threshold = 1 if relative else thresholds[0]
    axes.axhline(threshold, color="black", linestyle="--", linewidth=1, label="threshold")
    keys = axes.get_legend_handles_labels()[0]
    if stretches := contents.attrs["unscanned"]:
        _shade(axes, np.array(stretches), ABSENT, 0.6)
        keys.append(Patch(color=ABSENT, alpha=0.6, label="not scanned"))
    if contents.n_changes:
        keys.append(Patch(color=CHANGE, alpha=0.4, label="change, interval"))
    points = contents["change_point"]
    mark_changes(axes, points, contents["interval"])
    keys += mark_durations(axes, contents.clock, points, contents["change_duration"])
    rows = number_changes(axes, np.arange(len(points)), points, contents.n)
    legend_beside(axes, keys + _mark_other_evidence(axes, contents))
    axes.set_ylim(0, (1.02 + 0.07 * rows) * axes.get_ylim()[1])
    axes.set_ylabel("S(k) / threshold" if relative else "S(k)")
    frame(axes, "Scan: the strongest evidence of a change in any one coordinate")


def _mark_other_evidence(axes: Axes, contents: Contents) -> list[Line2D]:
    """Say why a change lies where the scan may show nothing."""
    keys = []
    for evidence, marker in _OTHER_EVIDENCE.items():
        points = contents["change_point"][contents["change_evidence"] == evidence]
        if len(points):
            keys += axes.plot(
                points - 0.5,
                np.full(len(points), 0.04),
                marker,
                color=CHANGE,
                markersize=5,
                transform=axes.get_xaxis_transform(),
                label=f"{evidence} evidence",
            )
    return keys


def draw_count(axes: Axes, contents: Contents) -> None:
    counts = contents["changes_over_time"]
    width = -(-contents.n // _MOST_BARS)
    starts = np.arange(0, contents.n, width)
    totals = np.add.reduceat(counts, starts)
    axes.stairs(totals, np.append(starts, contents.n) - 0.5, fill=True, color=CHANGE)
    axes.set_ylim(0, 1.08 * max(totals.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_ylabel("changes" if width == 1 else f"changes in {width:,} rows")
    frame(axes, f"Changes over time: {counts.sum():,} in all")


def draw_common_signal(column: Sequence[Axes], contents: Contents) -> None:
    """One factor to each of the axes."""
    factors = contents["common_signal"]
    if not len(factors):
        say(column[0], "No common signal was removed.")
        return
    for number, (axes, factor) in enumerate(zip(column, factors, strict=True)):
        axes.plot(factor, color=DATA, linewidth=0.8)
        mark_changes(axes, np.array(contents.attrs["common_change_points"]), np.empty((0, 2)))
        frame(axes)
        axes.set_ylabel(f"factor {number}")
    changes = count(len(contents.attrs["common_change_points"]), "change")
    frame(column[0], f"The common signal that was removed, with {changes} of its own")


def label_time_axis(column: Sequence[Axes], contents: Contents) -> None:
    """Put axes that are stacked on one scale of locations, labelled under the last."""
    for axes in column[:-1]:
        axes.sharex(column[-1])
        axes.tick_params(labelbottom=False)
    if real := RealTime.of(contents):
        column[-1].set_xscale("function", functions=(real.to_time, real.to_row))
    label_locations(column[-1].xaxis, contents)
    if real and (ticks := real.ticks(0, contents.n - 1)):
        column[-1].set_xticks(list(ticks), list(ticks.values()))
    column[-1].set_xlim(-0.5, contents.n - 0.5)
    runs = find_runs(contents)
    borders = np.array(contents.attrs["borders"]) if runs is None else runs.edges[1:-1]
    for axes in column:
        if axes.axison:
            rule(axes, borders, color=MUTED, linewidth=0.5)


def mark_changes(axes: Axes, points: np.ndarray, intervals: np.ndarray) -> None:
    _shade(axes, intervals - 0.5, CHANGE, 0.2)
    rule(axes, points, color=CHANGE, linewidth=0.8, alpha=0.8)


def mark_durations(
    axes: Axes, clock: np.ndarray, points: np.ndarray, durations: np.ndarray
) -> list[LineCollection]:
    """A bar along the foot, from the start of each gradual change, as long as its time scale."""
    starts = points[durations > 0]
    if not len(starts):
        return []
    ends = np.interp(clock[starts] + durations[durations > 0], clock, np.arange(clock.size))
    lines = [[(a - 0.5, 0.015), (b - 0.5, 0.015)] for a, b in zip(starts, ends, strict=True)]
    bars = LineCollection(
        lines, transform=axes.get_xaxis_transform(), color=CHANGE, linewidth=3, label="duration"
    )
    axes.add_collection(bars, autolim=False)
    return [bars]


def rule(axes: Axes, locations: np.ndarray, **style: Any) -> None:
    """Upright lines at locations. That of k lies between rows k - 1 and k."""
    lines = [[(k - 0.5, 0), (k - 0.5, 1)] for k in locations]
    across = axes.get_xaxis_transform()
    axes.add_collection(LineCollection(lines, transform=across, zorder=1, **style), autolim=False)


def _shade(axes: Axes, stretches: np.ndarray, colour: str, alpha: float) -> None:
    spans = [(first - 0.5, last - first + 1) for first, last in stretches]
    axes.broken_barh(
        spans, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=alpha, linewidth=0
    )


def number_changes(axes: Axes, numbers: np.ndarray, points: np.ndarray, n: int) -> int:
    """Number close changes in rows, and a crowd as a range. Returns the number of rows used."""
    room_from = np.full(_NUMBER_ROWS, -np.inf)
    latest: Annotation | None = None
    for number, point in zip(numbers, points, strict=True):
        if latest is not None and point < room_from.min():
            latest.set_text(f"{latest.get_text().partition('–')[0]}–{number}")
        else:
            row = int(np.argmax(room_from <= point))
            latest = axes.annotate(
                str(number),
                (point - 0.5, 1),
                xycoords=axes.get_xaxis_transform(),
                xytext=(2, -10 * row),
                textcoords="offset points",
                va="top",
                color=CHANGE,
                fontsize="small",
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
            )
        room_from[row] = latest.xy[0] + (len(latest.get_text()) + 1) * n / CHARACTERS_ACROSS
    return int(np.isfinite(room_from).sum())
