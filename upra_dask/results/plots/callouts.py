"""Names beside the points of a plot, clear of each other and of the points."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from upra_dask.results.plots.style import literal

# As shares of the axes of a map.
_CHARACTER, _LINE, _GAP = 1 / 62, 0.06, 0.04


def write_names(axes: Axes, names: list[str], x: np.ndarray, y: np.ndarray) -> None:
    """Name points, the earlier ones first, wherever there is room for a name."""
    axes.autoscale_view()
    places = axes.transLimits.transform(np.column_stack([x, y]))
    taken = [Bbox([place, place]).padded(_CHARACTER) for place in places]
    for name, point, place in zip(names, zip(x, y, strict=True), places, strict=True):
        text = literal(name, 32)
        if (box := _find_room(place, len(text) * _CHARACTER, taken)) is None:
            continue
        taken.append(box)
        rightwards = box.x0 > place[0]
        line = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            text,
            point,
            xytext=(box.x0 if rightwards else box.x1, box.y0 + box.height / 2),
            textcoords="axes fraction",
            ha="left" if rightwards else "right",
            va="center",
            fontsize="small",
            arrowprops=line | {"relpos": (0 if rightwards else 1, 0.5), "patchA": None},
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
        ).set_in_layout(False)


def _find_room(place: np.ndarray, width: float, taken: list[Bbox]) -> Bbox | None:
    across, up = place
    for lift, left in product((1, 0, -1, 2, -2, 3, -3), (across + _GAP, across - _GAP - width)):
        box = Bbox.from_bounds(left, up + (lift - 0.45) * _LINE, width, 0.9 * _LINE)
        if min(box.min) >= 0 and max(box.max) <= 1 and not box.count_overlaps(taken):
            return box
    return None
