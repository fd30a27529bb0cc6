"""Running a detector on many draws of a design, and scoring it with standard errors."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing import get_context

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import upra_dask

FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))


@dataclass
class Outcome:
    points: np.ndarray
    reject: bool
    initial: np.ndarray | None = None
    intervals: np.ndarray | None = None
    p_value: float | None = None
    rejects: np.ndarray | None = None
    """By each bandwidth alone."""
    warned: bool = False
    truth: np.ndarray | None = None


def _upra(x, seed, **options):
    # The bootstrap must not share its random stream with the data.
    result = upra_dask.detect(x, seed=10**9 + seed, **options)
    return Outcome(
        result.change_points,
        result.reject,
        result.initial_change_points,
        result.intervals,
        result.p_value,
        np.nanmax(result.dataset.scan.values, axis=1) >= result.dataset.threshold.values,
        bool(result.warnings),
    )


def upra(**options):
    return partial(_upra, **options)


def _one_trial(design, detector, seed):
    x, truth = design(seed)
    outcome = detector(x, seed)
    outcome.truth = np.asarray(truth)
    return outcome


def _start_worker():
    warnings.simplefilter("ignore")
    dask.config.set(scheduler="synchronous")
    threadpool_limits(1)


@cache
def _pool():
    return ProcessPoolExecutor(
        int(os.environ.get("WORKERS", 0)) or None,
        mp_context=get_context("spawn"),
        initializer=_start_worker,
    )


def run(design, detector, runs):
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    return list(_pool().map(partial(_one_trial, design, detector), seeds, chunksize=5))


def estimate(values, digits=3):
    """A mean, with its standard error in brackets."""
    if len(values) < 2:
        return "–"
    values = np.asarray(values, float)
    return f"{values.mean():.{digits}f} ({values.std(ddof=1) / np.sqrt(values.size):.{digits}f})"


def rejection_rate(outcomes):
    return estimate([outcome.reject for outcome in outcomes])


def right_count(outcomes):
    return estimate([len(outcome.points) == len(outcome.truth) for outcome in outcomes])


def is_right(outcome, within):
    points, truth = outcome.points, outcome.truth
    return points.size == truth.size and bool(np.all(np.abs(points - truth) <= within))


def hausdorff(outcomes, field="points", *, right_count_only=False):
    """Over the runs that find anything, or over those that find the right number."""
    distances = []
    for outcome in outcomes:
        found = np.asarray(getattr(outcome, field))
        if found.size and (found.size == outcome.truth.size or not right_count_only):
            gaps = np.abs(found[:, None] - outcome.truth)
            distances.append(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))
    return estimate(distances, 2)


def coverage(outcomes):
    """As in the paper: over the true changes with an estimate within a quarter of a segment.

    The changes of one run are not independent, so the standard error is taken over runs.
    """
    covered, matched = [], []
    for outcome in outcomes:
        if not outcome.points.size:
            continue
        gaps = np.abs(outcome.points[:, None] - outcome.truth)
        near = gaps.min(axis=0) < np.diff(outcome.truth, prepend=0).min() / 4
        low, high = outcome.intervals[gaps.argmin(axis=0)].T
        covered.append(np.sum(near & (low <= outcome.truth) & (outcome.truth <= high)))
        matched.append(np.sum(near))
    if sum(matched) < 10:
        return "–"
    rate = sum(covered) / sum(matched)
    error = np.linalg.norm(np.array(covered) - rate * np.array(matched)) / sum(matched)
    return f"{rate:.3f} ({error:.3f})"
