"""What a result says in words, for the terminal, notebooks and the report alike."""

from upra_dask.results.contents import Contents
from upra_dask.results.summary import each, regimes, shared
from upra_dask.results.summary.layout import Summary, as_text

__all__ = ["Summary", "as_text", "headline", "summarise"]


def headline(contents: Contents) -> str:
    if contents.is_each:
        return each.headline(contents)
    return (regimes if contents.is_description else shared).headline(contents)


def summarise(contents: Contents, max_rows: int | None = None, *, whole: bool = False) -> Summary:
    """The wording of a result. It reads no lazy map, so it computes nothing.

    ``max_rows`` limits the series' own changes. Shared ones fit a screen, unless ``whole``.
    """
    if contents.is_each:
        return each.summarise(contents, max_rows)
    return (regimes if contents.is_description else shared).summarise(contents, whole)
