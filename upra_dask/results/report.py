"""A result as one HTML page that needs no other file."""

import base64
import io
import json

from upra_dask.errors import import_optional
from upra_dask.results.contents import Contents
from upra_dask.results.labels import printable
from upra_dask.results.markup import render
from upra_dask.results.result import Result
from upra_dask.results.summary import summarise

_MOST_MAPS = 6
_SHOWN_ELSEWHERE = ("warnings", "notes", "error_control", "renamed")


def render_report(result: Result) -> str:
    """The summary, every plot and the settings."""
    import_optional("matplotlib", extra="plot", purpose="the report")
    from upra_dask.results.plots import strongest_first

    contents = Contents(result.dataset)
    attrs = contents.attrs
    mapped = sorted(strongest_first(contents)[:_MOST_MAPS]) if attrs["feature_dims"] else []
    return render(
        "report.html",
        summary=summarise(contents),
        source=printable(attrs["source"]),
        version=attrs["version"],
        n_changes=contents.n_changes,
        scan=_picture(contents, "scan"),
        series=_picture(contents, "series") if len(contents["leader_index"]) else None,
        maps={change: _picture(contents, "map", change) for change in mapped},
        autocorrelation=_picture(contents, "autocorrelation"),
        settings={
            printable(name): printable(json.dumps(value, ensure_ascii=False))
            for name, value in attrs.items()
            if name not in _SHOWN_ELSEWHERE
        },
    )


def _picture(contents: Contents, kind: str, change: int | None = None) -> str:
    from matplotlib.figure import Figure

    from upra_dask.results.plots import draw

    figure, png = Figure(), io.BytesIO()
    draw(figure, contents, kind, change)
    figure.savefig(png, format="png", dpi=140)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
