"""Chromosomes and positions on them, which place the rows of a genomic table."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.inputs.dimensions import words
from upra_dask.inputs.files import natural_key
from upra_dask.inputs.genome import CHROMOSOMES, ENDS, FIRST_BASE, STARTS
from upra_dask.inputs.request import Request
from upra_dask.inputs.spacing import is_regular
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table, at_the_sides
from upra_dask.inputs.tables.time_column import Clock
from upra_dask.inputs.wording import flag, listed

_PLACES = STARTS | ENDS | {"mid", "midpoint", "width", "kb", "mb", "cm"}
_QUALIFIERS = CHROMOSOMES | {"physical", "genomic", "genetic", "map", "bin", "probe", "hg", "grch"}
_LOG_RATIO = re.compile(r"log2([ ._-]?(copy[ ._-]?)?ratio)?", re.IGNORECASE)
_CNVKIT = {"chromosome", "start", "end", "gene", "log2"}  # It counts from 0, as BED does.
_ANNOTATIONS = 12
_FEWEST_STEPS = 19
_SHORTEST_RUN = 5


def locus_columns(numbers: NumberReader, undated: bool) -> list[Column]:
    """The chromosome, then the positions with the start first; or none, without a chromosome."""
    table = numbers.table
    names = {column: set(words(column.name.replace("cM", "cm"))) for column in table.columns}
    chromosomes = [
        column
        for column, name in names.items()
        if name & CHROMOSOMES
        and name <= CHROMOSOMES | {"name"}
        # "chr1" and "chr2" are a family of measurements.
        and not column.name[-1].isdigit()
    ]
    if not chromosomes:
        return _unnamed_loci(numbers) if undated else []
    places = [c for c, name in names.items() if name & _PLACES and name <= _PLACES | _QUALIFIERS]
    places.sort(key=lambda column: not names[column] & STARTS)
    others = [c for c in at_the_sides(table.columns) if c not in (chromosomes[0], *places)]
    behaved = [c for c in others if _rises_along(c, chromosomes[0], numbers)]
    if not places and not behaved:
        beside = [c for c in others if c.position == chromosomes[0].position + 1]
        behaved = [c for c in beside if _is_scattered(c, table, numbers)]
    return [chromosomes[0], *places, *behaved]


def leading_position(
    columns: list[Column], aside: dict[Column, str], numbers: NumberReader, request: Request
) -> dict[Column, str]:
    """In a table without times, whole numbers that lead the data and always rise are positions."""
    numeric = [c for c in at_the_sides(columns) if c not in aside and numbers.looks_numeric(c)]
    found = list(takewhile(lambda column: _always_rises(column, numbers), numeric))
    if not found or len(found) == len(numeric) or request.variables:
        return {}
    request.warnings.append(
        f"{listed(column.label for column in found)} is left out as a position, since it rises at "
        f"nearly every row; name it in {flag('dim')} to label the rows, or in "
        f"{flag('variable')} to analyse it"
    )
    return dict.fromkeys(found, "positions")


def _unnamed_loci(numbers: NumberReader) -> list[Column]:
    """A column in runs, beside whole numbers that rise along each run and start again after it."""
    columns = numbers.table.columns[:_ANNOTATIONS]
    for place in filter(numbers.looks_numeric, columns):
        values = numbers.read(place).values.astype(float)
        falls = np.diff(values) < 0
        if not 0 < _SHORTEST_RUN * falls.sum() <= falls.size or (values % 1 != 0).any():
            continue
        for runs in (column for column in columns if column is not place):
            borders = np.diff(runs.codes) != 0
            restarts = (borders >= falls).all() and borders.sum() <= 2 * falls.sum()
            # A count in equal steps is a time, as in trials one after another.
            if restarts and len(runs.levels) > borders.sum() and not is_regular(np.diff(values)):
                rising = [c for c in columns if c is not runs and _rises_along(c, runs, numbers)]
                return [runs, *rising] if place in rising else []
    return []


def _rises_along(column: Column, runs: Column, numbers: NumberReader) -> bool:
    if not column.position or not numbers.looks_numeric(column):
        return False
    values = numbers.read(column).values.astype(float)
    steps = np.diff(values)[np.diff(runs.codes) == 0]
    steps = steps[~np.isnan(steps)]
    # Segmented copy numbers are flat for long stretches, so they seldom fall, but seldom rise too.
    rises = steps.size >= _FEWEST_STEPS and (steps < 0).mean() <= 0.05 and (steps > 0).mean() > 0.5
    return bool(rises and np.nanmin(values) >= 0)


def _always_rises(column: Column, numbers: NumberReader) -> bool:
    """But for the few rows where it starts again."""
    values = numbers.read(column).values.astype(float)
    return (
        values.size > _FEWEST_STEPS and (np.diff(values) > 0).mean() >= 0.95 and _is_whole(values)
    )


def _is_scattered(column: Column, table: Table, numbers: NumberReader) -> bool:
    """Unsorted positions are large, distinct whole numbers, where the samples' are fractions."""
    if not (numbers.looks_numeric(column) and numbers.looks_numeric(table.columns[-1])):
        return False
    values, last = (numbers.read(c).values.astype(float) for c in (column, table.columns[-1]))
    distinct = np.unique(values).size >= 0.95 * values.size
    return distinct and np.median(values) > 1e5 and _is_whole(values) and not _is_whole(last)


def _is_whole(values: np.ndarray) -> bool:
    return bool((values[np.isfinite(values)] % 1 == 0).all())


def describing_columns(table: Table) -> list[Column]:
    """Beside a column of log2 ratios, the others, such as depth and weight, say how good it is."""
    ratios = [column for column in table.columns if _LOG_RATIO.fullmatch(column.name)]
    return [column for column in table.columns if column not in ratios] if ratios else []


def locus_index(loci: list[Column], numbers: NumberReader) -> pd.MultiIndex | None:
    """Each row's chromosome and position."""
    if len(loci) < 2 or isinstance(loci[1].cells, pd.Index):
        return None
    names = [clean(cell).removesuffix(".0") for cell in loci[0].cells.tolist()]
    positions = numbers.read(loci[1]).values.astype(float)
    return None if np.isnan(positions).all() else pd.MultiIndex.from_arrays([names, positions])


def locus_labels(
    loci: list[Column], index: pd.MultiIndex, numbers: NumberReader
) -> dict[str, xr.Variable]:
    """The same as labels of the rows, with their ends."""
    names = {column.name for column in numbers.table.columns}
    attrs = {FIRST_BASE: 0} if names >= _CNVKIT or "chromStart" in names else {}
    labels = {
        "chromosome": xr.Variable("row", index.get_level_values(0).to_numpy(object)),
        "start": xr.Variable("row", index.get_level_values(1).to_numpy(), attrs),
    }
    for column in (column for column in loci[2:] if ENDS & set(words(column.name))):
        labels["end"] = xr.Variable("row", numbers.read(column).values.astype(float))
    return labels


def locus_clock(loci: list[Column], numbers: NumberReader, request: Request) -> Clock | None:
    """Labels such as "chr2:15000", where the rows lie on several chromosomes."""
    if (index := locus_index(loci, numbers)) is None:
        return None
    names, positions = (index.get_level_values(level).to_numpy() for level in (0, 1))
    codes, distinct = pd.factorize(pd.Index(names))
    if len(distinct) < 2:
        return None
    backwards = (np.diff(codes) < 0) | ((np.diff(codes) == 0) & (np.diff(positions) < 0))
    if backwards.any():
        request.warnings.append(
            f"the rows are not sorted by {loci[0].label!r} and {loci[1].label!r}, first at "
            f"{numbers.table.place(int(backwards.argmax()) + 1, loci[1])}; they are analysed as "
            "they stand, so sort them first"
        )
    # The prefix keeps 1:30 from being taken for a time of day.
    labels = [
        f"{'chr' * (len(name) <= 2)}{name}:{position:.15g}"
        for name, position in zip(names, positions, strict=True)
    ]
    places = pd.DataFrame({"run": _chromosome_ranks(distinct)[codes], "at": positions})
    ranks = places.groupby(["run", "at"], dropna=False).ngroup().to_numpy()
    return Clock("locus", pd.Index(labels), loci[:2], ranks)


def _chromosome_ranks(names: pd.Index) -> np.ndarray:
    order = sorted(range(len(names)), key=lambda position: natural_key(names[position]))
    return np.argsort(order)
