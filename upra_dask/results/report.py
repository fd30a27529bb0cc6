"""A result as one HTML page that needs no other file."""

import base64
import io
import json
from typing import Any

from upra_dask.errors import import_optional
from upra_dask.results.base import BaseResult
from upra_dask.results.contents import Contents
from upra_dask.results.labels import printable
from upra_dask.results.markup import render
from upra_dask.results.summary import summarise
from upra_dask.results.summary.listing import by_importance

_MOST_MAPS = 6
_SHOWN_ELSEWHERE = ("warnings", "notes", "error_control", "renamed")


def render_report(result: BaseResult) -> str:
    """The summary, every plot and the settings."""
    import_optional("matplotlib", extra="plot", purpose="the report")
    contents = Contents(result.dataset)
    attrs = contents.attrs
    return render(
        "each.html" if contents.is_each else "shared.html",
        summary=summarise(contents, whole=True),
        source=printable(attrs["source"]),
        version=attrs["version"],
        data=_picture(contents, "data") if len(contents["sample_index"]) else None,
        series=_picture(contents, "series") if len(contents["leader_index"]) else None,
        common=_picture(contents, "common") if len(contents["common_signal"]) else None,
        settings={
            printable(name): printable(json.dumps(value, ensure_ascii=False))
            for name, value in attrs.items()
            if name not in _SHOWN_ELSEWHERE
        },
        **(_each_pictures if contents.is_each else _shared_pictures)(contents),
    )


def _shared_pictures(contents: Contents) -> dict[str, Any]:
    tested = not contents.is_description
    mapped = sorted(by_importance(contents)[:_MOST_MAPS]) if contents.dims else []
    return {
        "n_changes": contents.n_changes,
        "scan": _picture(contents, "scan") if tested else None,
        "maps": {change: _picture(contents, "map", change) for change in mapped},
        "autocorrelation": _picture(contents, "autocorrelation") if tested else None,
    }


def _each_pictures(contents: Contents) -> dict[str, Any]:
    changed = contents.attrs["n_changed"]
    return {
        "count": _picture(contents, "count") if changed else None,
        "map": _picture(contents, "map") if changed and contents.dims else None,
    }


def _picture(contents: Contents, kind: str, change: int | None = None) -> str:
    from matplotlib.figure import Figure

    from upra_dask.results.plots import Request, draw

    figure, png = Figure(), io.BytesIO()
    draw(figure, contents, Request(kind, change))
    figure.savefig(png, format="png", dpi=140)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
