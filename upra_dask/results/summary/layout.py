"""The parts of a summary, and how a terminal shows them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from upra_dask.results.labels import printable


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[str]]
    caption: str = ""
    names: int | None = None
    """The column of names, which is set flush left."""


@dataclass(frozen=True)
class Summary:
    headline: str
    test: str
    warnings: list[str]
    tables: list[Table]
    facts: list[tuple[str, str]]


def make_table(
    columns: Mapping[str, list[str]],
    caption: str = "",
    names: int | None = None,
) -> Table:
    """A table that is safe to print."""
    rows = [list(map(printable, row)) for row in zip(*columns.values(), strict=True)]
    return Table(list(map(printable, columns)), rows, printable(caption), names)


def make_summary(
    headline: str,
    test: str,
    warnings: Iterable[str],
    tables: Iterable[Table],
    facts: Iterable[tuple[str, str]],
) -> Summary:
    """A summary that is safe to print, without the tables and facts that are empty."""
    return Summary(
        headline,
        test,
        list(map(printable, warnings)),
        [table for table in tables if table.rows],
        [(label, printable(text)) for label, text in facts if text],
    )


def as_text(summary: Summary) -> str:
    lines = [f"{summary.headline} ({summary.test})"]
    lines += [f"Warning: {warning}" for warning in summary.warnings]
    for table in summary.tables:
        lines += ["", *filter(None, [table.caption]), *_lines(table)]
    width = max(len(label) for label, _ in summary.facts) + 1
    lines += ["", *(f"{label + ':':<{width}} {text}" for label, text in summary.facts)]
    return "\n".join(lines)


def _lines(table: Table) -> list[str]:
    rows = [table.columns, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<" if place == table.names else ">" for place in range(len(widths))]
    formats = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]
