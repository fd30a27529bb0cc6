"""What a result says in words, for the terminal, notebooks and the report alike."""

from upra_dask.results.contents import Contents
from upra_dask.results.summary import each, shared
from upra_dask.results.summary.layout import Summary, as_text

__all__ = ["Summary", "as_text", "headline", "summarise"]


def headline(contents: Contents) -> str:
    return (each if contents.is_each else shared).headline(contents)


def summarise(contents: Contents, max_rows: int | None = None) -> Summary:
    """The wording of a result. It reads no lazy map, so it computes nothing."""
    return (each if contents.is_each else shared).summarise(contents, max_rows)
