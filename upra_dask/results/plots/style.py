"""What the plots share: colours, plain frames, and text that stays text."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from upra_dask.results.labels import printable

# Told apart with any common colour blindness.
DATA = "#0072b2"
CHANGE = "#d55e00"
MUTED = "#8a8f98"
ABSENT = "#d4d4d4"

WIDTH = 10
"""Of a figure, in inches."""
CHARACTERS_ACROSS = 110
"""About how many small characters fit along a time axis in a figure of that width."""


def literal(text: str, width: int = 90) -> str:
    """Text from the user's data, shortened, and with no dollar sign left to start mathtext."""
    text = printable(text)
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[1 - width // 2 :]}"
    return text.replace("$", r"\$")


def frame(axes: Axes, *title: str) -> None:
    axes.set_title("\n".join(map(literal, title)), loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")


def legend_beside(axes: Axes, handles: list[Artist] | None = None) -> None:
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    axes.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        labelspacing=0.3,
        ncols=1 + len(handles) // 14,
    )


def say(axes: Axes, message: str) -> None:
    """Explain why there is nothing to draw."""
    axes.text(0.5, 0.5, message, color=MUTED, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()
