"""Laying the plots out on figures."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from upra_dask.results.contents import Contents
from upra_dask.results.plots.autocorrelation import draw_autocorrelation
from upra_dask.results.plots.choice import choose_series, covering, fetch_series
from upra_dask.results.plots.each_maps import draw_events, draw_images, is_image
from upra_dask.results.plots.heat import draw_heat
from upra_dask.results.plots.maps import draw_map
from upra_dask.results.plots.request import Request
from upra_dask.results.plots.series import draw_series, series_panels
from upra_dask.results.plots.style import WIDTH, say
from upra_dask.results.plots.timeline import (
    draw_common_signal,
    draw_count,
    draw_scan,
    label_time_axis,
)
from upra_dask.results.summary import headline
from upra_dask.results.summary.listing import by_importance
from upra_dask.results.summary.words import count

_OVERVIEW_SERIES = 3


def plot(contents: Contents, request: Request) -> Figure:
    """A figure for a person, under the verdict, that `pyplot.show` shows if there is a screen."""
    from matplotlib import pyplot

    request = request.checked(contents)
    figure = pyplot.figure()
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)  # Or a notebook would show it twice, and a server never free it.
    try:
        draw(figure, contents, request)
    except BaseException:
        pyplot.close(figure)
        raise
    if request.kind in ("overview", "data", "scan", "count"):
        figure.suptitle(_verdict(contents), x=0.01, ha="left", fontweight="bold")
    return figure


def draw(figure: Figure, contents: Contents, request: Request) -> None:
    """Size an empty figure and draw one kind of plot on it."""
    figure.set_layout_engine("constrained")
    _LAYOUTS[request.kind](figure, contents, request)


def _evidence(figure: Figure, contents: Contents, _: Request) -> None:
    figure.set_size_inches(WIDTH, 2.8 if contents.is_each else 3.6)
    (draw_count if contents.is_each else draw_scan)(figure.subplots(), contents)
    label_time_axis(figure.axes, contents)


def _data(figure: Figure, contents: Contents, _: Request) -> None:
    figure.set_size_inches(WIDTH, 1.3 + _heat_height(contents))
    draw_heat(figure.subplots(), contents)
    label_time_axis(figure.axes[:1], contents)


def _heat_height(contents: Contents) -> float:
    return min(0.6 + 0.15 * len(contents["sample_index"]), 3)


def _series(figure: Figure, contents: Contents, request: Request) -> None:
    chosen = choose_series(contents, request.change, request.series, request.reader)
    panels = series_panels(contents, chosen, both=True)
    column = _column(figure, len(panels))
    draw_series(column, contents, panels)
    label_time_axis(column, contents)


def _common_signal(figure: Figure, contents: Contents, _: Request) -> None:
    column = _column(figure, len(contents["common_signal"]))
    draw_common_signal(column, contents)
    label_time_axis(column, contents)


def _column(figure: Figure, rows: int) -> list[Axes]:
    figure.set_size_inches(WIDTH, 1.2 + 1.3 * max(rows, 1))
    return list(figure.subplots(max(rows, 1), squeeze=False).flat)


def _autocorrelation(figure: Figure, contents: Contents, _: Request) -> None:
    figure.set_size_inches(7, 3.4)
    draw_autocorrelation(figure.subplots(), contents)


def _map(figure: Figure, contents: Contents, request: Request) -> None:
    if not _has_map(contents):
        figure.set_size_inches(7, 2)
        reason = headline(contents) if contents.dims else "There is only one series"
        say(figure.subplots(), f"{reason}.\nThere is nothing to map.")
        return
    wide = contents.is_each and (request.variable is None or not is_image(contents))
    figure.set_size_inches(WIDTH if wide else 7, 4.8)
    _draw_maps(figure, contents, request)


def _has_map(contents: Contents) -> bool:
    changed = contents.attrs["n_changed"] if contents.is_each else contents.n_changes
    return bool(changed and contents.dims)


def _draw_maps(figure: FigureBase, contents: Contents, request: Request) -> None:
    if not contents.is_each:
        change = by_importance(contents)[0] if request.change is None else request.change
        widens = contents.has_ratios and contents["change_kind"][change] in ("spread", "rhythm")
        variable = request.variable or ("spread_ratio" if widens else "shift")
        draw_map(figure.subplots(), contents, int(change), variable)
    elif is_image(contents):
        variables = [request.variable] if request.variable else ["time", "shift"]
        row = list(figure.subplots(1, len(variables), squeeze=False).flat)
        draw_images(row, contents, request.change, variables)
    else:
        draw_events(figure.subplots(), contents, request.change)


def _overview(figure: Figure, contents: Contents, request: Request) -> None:
    indices = covering(contents, _OVERVIEW_SERIES, _OVERVIEW_SERIES)
    panels: list[tuple[Callable[[Axes, Contents], None], float]] = []
    if len(contents["sample_index"]) or contents.is_description:
        panels.append((draw_heat, _heat_height(contents)))
    if not contents.is_description:
        panels.append((draw_count, 1.3) if contents.is_each else (draw_scan, 2))
    heights = [*(height for _, height in panels), *[0.9] * len(indices)]
    upper_height = 0.25 + sum(heights) + 0.35 * len(heights)
    diagnosed = contents.attrs["analysis"] == "detect"
    lower_height = 3.8 if _has_map(contents) or diagnosed else 0.01
    figure.set_size_inches(WIDTH, upper_height + lower_height + 0.4)
    grid = figure.add_gridspec(
        2, 2, height_ratios=[upper_height, lower_height], width_ratios=[3, 2]
    )
    upper = figure.add_subfigure(grid[0, :])
    column = list(upper.subplots(len(heights), height_ratios=heights, squeeze=False).flat)
    for axes, (draw_panel, _) in zip(column, panels, strict=False):
        draw_panel(axes, contents)
    if len(indices):
        leaders = series_panels(contents, fetch_series(contents, indices, None), both=False)
        draw_series(column[len(panels) :], contents, leaders)
    label_time_axis(column, contents)
    if _has_map(contents):
        _draw_maps(figure.add_subfigure(grid[1, 0] if diagnosed else grid[1, :]), contents, request)
    if diagnosed:
        place = grid[1, 1] if _has_map(contents) else grid[1, :]
        draw_autocorrelation(figure.add_subfigure(place).subplots(), contents)


def _verdict(contents: Contents) -> str:
    verdict = headline(contents)
    if warnings := contents.attrs["warnings"]:
        verdict += f" (see {count(len(warnings), 'warning')})"
    return verdict


_LAYOUTS: dict[str, Callable[[Figure, Contents, Request], None]] = {
    "overview": _overview,
    "data": _data,
    "scan": _evidence,
    "count": _evidence,
    "series": _series,
    "map": _map,
    "autocorrelation": _autocorrelation,
    "common": _common_signal,
}
