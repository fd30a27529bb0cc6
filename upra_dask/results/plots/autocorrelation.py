"""How much serial dependence the data has, and how much the filter left."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from upra_dask.results.contents import Contents
from upra_dask.results.plots.style import ABSENT, CHANGE, DATA, frame, say

_NORMAL_90TH_PERCENTILE = 1.2816


def draw_autocorrelation(axes: Axes, contents: Contents) -> None:
    lags, (residual, filtered) = contents["lag"], contents["autocorrelation"]
    if np.isnan(residual).all():
        say(axes, "The autocorrelation could not be estimated.")
        return
    stages = [("residual", residual, CHANGE, 0.0)]
    if contents.attrs["dependence_used"] != "none":
        stages = [("residual", residual, CHANGE, -0.12), ("after filtering", filtered, DATA, 0.12)]
    chance = _NORMAL_90TH_PERCENTILE / np.sqrt(contents.n)
    axes.axhspan(-chance, chance, color=ABSENT, alpha=0.6, linewidth=0, label="if independent")
    axes.axhline(0, color="black", linewidth=0.6)
    for name, (low, median, high), colour, nudge in stages:
        axes.vlines(lags + nudge, low, high, colour, linewidth=1.2)
        axes.plot(lags + nudge, median, "o", color=colour, markersize=4, label=name)
    bottom, top = axes.get_ylim()
    axes.set_xlabel("lag")
    axes.set_ylim(min(bottom, -0.2), max(top, 0.3) + 0.1 * (top - bottom))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False, fontsize="small", ncols=2, columnspacing=0.8, handletextpad=0.3)
    frame(axes, "Autocorrelation", "median and middle 80% of coordinates")
