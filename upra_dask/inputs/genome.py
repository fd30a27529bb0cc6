"""Where each row lies in a genome, if the labels of the rows say."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from upra_dask.inputs.dimensions import words
from upra_dask.inputs.source import Source

CHROMOSOMES = {"chr", "chrom", "chromosome", "contig", "scaffold", "seqname", "seqnames"}
STARTS = {"pos", "position", "start", "begin", "bp", "maploc", "location", "coordinate", "locus"}
STARTS |= {"mapinfo", "info", "coord", "basepair"}
ENDS = {"end", "stop"}
FIRST_BASE = "first_base"
"""The attribute that is 0 on starts which count from there."""


class Genome(NamedTuple):
    """By row, in analysis order. Positions count from 1, and the end is included."""

    chromosome: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def run_starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(pd.factorize(self.chromosome)[0], prepend=-2))


def find_genome(source: Source) -> Genome | None:
    def named(kinds: set[str], numeric: bool) -> str | None:
        found = (
            name
            for name, labels in source.row_labels.items()
            if kinds & set(words(name)) and (labels.dtype.kind in "iuf" or not numeric)
        )
        return max(found, key=lambda name: name.lower() in kinds, default=None)

    def values(name: str) -> np.ndarray:
        return source.row_labels[name].values[slice(None) if source.order is None else source.order]

    chromosome, start = named(CHROMOSOMES, False), named(STARTS, True)
    if chromosome is None or start is None:
        return None
    first_base = source.row_labels[start].attrs.get(FIRST_BASE, 1)
    ends = values(named(ENDS, True) or start)
    return Genome(values(chromosome).astype(str), values(start) + (1 - first_base), ends)
