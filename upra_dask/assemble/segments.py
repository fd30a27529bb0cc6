"""A result's segments: where the runs begin, and the levels between the changes."""

import warnings
from typing import Any

import numpy as np

from upra_dask.inputs.genome import find_genome
from upra_dask.job import Job
from upra_dask.stats import each
from upra_dask.stats.segments import SegmentsPass, segment_levels
from upra_dask.stats.series.blocks import SeriesMaker


def run_starts(job: Job) -> np.ndarray:
    """Those of `by`, and of a genome's chromosomes, which no segment spans."""
    genome = find_genome(job.source)
    starts = [0, *job.series.settings.borders, *(genome.run_starts if genome else ())]
    return np.unique(starts)


def run_variables(job: Job) -> dict[str, Any]:
    values = {"run_start": run_starts(job)}
    if genome := find_genome(job.source):
        values |= {f"locus_{name}": labels for name, labels in genome._asdict().items()}
    return values


def shared_segments(
    job: Job, series: SeriesMaker, sampled: np.ndarray, points: np.ndarray
) -> dict[str, Any]:
    """Only a genome's samples are worth another pass, to measure each of them."""
    values = run_variables(job)
    starts = np.sort(np.append(values["run_start"], points))
    levels = segment_levels(sampled, np.repeat(starts[:, None], len(sampled), axis=1))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of empty segments.
        values["mean_level"] = np.nanmean(levels, axis=1).astype(np.float64)
    if "locus_start" in values:
        _, maps = job.run.map(SegmentsPass(series, starts))
        values |= {"segment_level": maps[0], "segment_count": _as_counts(maps[1])}
    return values


def own_segments(job: Job, step: each.EachPass, maps: Any, significant: Any) -> dict[str, Any]:
    """A series whose changes are not kept has a segment for each run, and the rest are empty."""

    def chosen(split: int, whole: int) -> Any:
        runs = maps[whole, step.max_changes :]
        padded = np.concatenate([runs, maps[split, : step.max_changes] * np.nan])
        return np.where(significant, maps[split], padded)

    return run_variables(job) | {
        "segment_level": chosen(each.SEGMENT_LEVEL, each.RUN_LEVEL),
        "segment_count": _as_counts(chosen(each.SEGMENT_COUNT, each.RUN_COUNT)),
    }


def _as_counts(layer: Any) -> Any:
    return np.where(np.isnan(layer), 0, layer).astype(np.int32)
