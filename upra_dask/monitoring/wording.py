"""What a monitor says of its baseline and its series."""

import logging
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs import Source
from upra_dask.monitoring.calendar import shown
from upra_dask.results.labels import printable, spell
from upra_dask.stats.watching.baseline import FEWEST_READINGS
from upra_dask.stats.watching.watch import Frame, Outcome

log = logging.getLogger("upra_dask")


def require_watched(outcome: Outcome, columns: int) -> None:
    if not outcome.n_watched:
        raise InputError(
            f"no series has the {FEWEST_READINGS + columns} values in the baseline that it takes "
            "to learn it; give a longer baseline"
        )


def about_baseline(outcome: Outcome, source: Source, times: pd.Index | None) -> list[str]:
    if not outcome.n_stepped:
        return about_skipped(outcome)
    places = ", ".join(
        f"{_name(source, series)} at {f'row {row}' if times is None else shown(times[row])}"
        for series, row in outcome.stepped
    )
    return [
        f"the baseline itself holds changes, in {outcome.n_stepped:,} series "
        f"({places}{', ...' * (outcome.n_stepped > len(outcome.stepped))}); each is watched from "
        "its last level, but may be learnt less well, so prefer a baseline that is all normal",
        *about_skipped(outcome),
    ]


def about_skipped(outcome: Outcome) -> list[str]:
    text = (
        "some series have values but are not watched, since they had too few in the baseline; "
        "to watch them, start a new state from a baseline that has them"
    )
    return [text] * bool(outcome.n_skipped)


def note_model(frame: Frame, cycles: list[Any]) -> None:
    for cycle, count in Counter(frame.harmonics[:, 0].tolist()).items():
        log.info("learnt season=%r, with %d harmonic%s", cycles[cycle], count, "s" * (count > 1))
    if count := len(frame.common.loadings):
        log.info("learnt %d common factor%s", count, "s" * (count > 1))


def _name(source: Source, series: int) -> str:
    dims = source.coordinate_dims
    along = np.unravel_index(series, source.values.shape[1:]) if dims else ()
    parts = [
        spell(source.coords[dim], [i])[0] if dim in source.coords else str(i)
        for dim, i in zip(dims, along, strict=True)
    ]
    return printable(f"series {' '.join(parts)}".strip())
