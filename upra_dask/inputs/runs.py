"""Runs of a label along the ordered dimension, such as chromosomes, that are analysed apart."""

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.source import Source
from upra_dask.inputs.wording import listed

# A change needs two observations on each side.
_SHORTEST_MEAN_RUN = 4


def find_runs(source: Source, by: str) -> tuple[xr.Variable, np.ndarray]:
    """The label in analysis order, and the locations where its runs begin, the first being 0."""
    labels = _label(source, by)
    codes, distinct = pd.factorize(labels.to_index())
    if (unlabelled := np.flatnonzero(codes < 0)).size:
        raise InputError(
            f"by={by!r} is missing for {unlabelled.size:,} of the observations, the first at "
            f"position {unlabelled[0]}; label them or drop them"
        )
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    if starts.size > max(source.n / _SHORTEST_MEAN_RUN, 1):
        remedy = (
            "sort the rows by it first"
            if _SHORTEST_MEAN_RUN * len(distinct) <= source.n
            else "name a label that stays the same for many rows, such as a chromosome"
        )
        raise InputError(
            f"by={by!r} changes {starts.size - 1:,} times in {source.n:,} observations, which "
            f"leaves runs too short to analyse; {remedy}"
        )
    return labels, starts


def _label(source: Source, by: str) -> xr.Variable:
    if by in source.row_labels:
        labels = source.row_labels[by].compute()
        return labels if source.order is None else labels[source.order]
    if by == source.dim and source.times is not None:
        return source.times
    others = [name for name in source.row_labels if name != source.dim]
    remedy = f"use one of {listed(others)}" if others else "add one as a coordinate or a column"
    raise InputError(f"by={by!r} is not a label along {source.dim!r}; {remedy}")
