"""Chromosomes and positions on them, which place the rows of a genomic table."""

import numpy as np
import pandas as pd

from upra_dask.inputs.dimensions import words
from upra_dask.inputs.request import Request
from upra_dask.inputs.tables.cells import clean
from upra_dask.inputs.tables.numbers import NumberReader
from upra_dask.inputs.tables.table import Column, Table
from upra_dask.inputs.tables.time_column import Clock

_CHROMOSOMES = {"chr", "chrom", "chromosome", "contig", "scaffold", "seqname", "seqnames"}
_STARTS = {"pos", "position", "start", "begin", "bp", "maploc", "location", "coordinate", "locus"}
_PLACES = _STARTS | {"end", "stop", "mid", "midpoint", "width", "kb", "mb", "cm"}
_QUALIFIERS = _CHROMOSOMES | {"physical", "genomic", "genetic", "map", "bin", "probe", "hg", "grch"}


def locus_columns(table: Table) -> list[Column]:
    """The chromosome, then the positions with the start first; or none, without a chromosome."""
    names = {column: set(words(column.name.replace("cM", "cm"))) for column in table.columns}
    chromosomes = [
        column
        for column, name in names.items()
        if name & _CHROMOSOMES
        and name <= _CHROMOSOMES | {"name"}
        # "chr1" and "chr2" are a family of measurements.
        and not column.name[-1].isdigit()
    ]
    if not chromosomes:
        return []
    places = [c for c, name in names.items() if name & _PLACES and name <= _PLACES | _QUALIFIERS]
    return [chromosomes[0], *sorted(places, key=lambda column: not names[column] & _STARTS)]


def locus_clock(loci: list[Column], numbers: NumberReader, request: Request) -> Clock | None:
    """Labels such as "chr2:15000", where the rows lie on several chromosomes."""
    if len(loci) < 2 or isinstance(loci[1].cells, pd.Index):
        return None
    names = [clean(cell).removesuffix(".0") for cell in loci[0].cells.tolist()]
    codes, distinct = pd.factorize(pd.Index(names))
    positions = numbers.read(loci[1]).values.astype(float)
    if len(distinct) < 2 or np.isnan(positions).all():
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
    return Clock("locus", pd.Index(labels), loci[:2])
