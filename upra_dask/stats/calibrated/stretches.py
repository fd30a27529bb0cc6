"""The times around each change that the second pass compares, and those that it projects."""

from bisect import bisect_left

import numpy as np

from upra_dask.stats.calibrated.candidates import LEAP
from upra_dask.stats.scan.refinement import Candidate, Stretches
from upra_dask.stats.settings import Settings

_CONTEXT = 4  # Neighbouring changes on each side.


def either_side(candidates: list[Candidate], settings: Settings) -> Stretches:
    """The segments either side, less the ends that may belong to a neighbour.

    A change that the scan did not see is only some series' own, and those are cut short at it.
    So the stretches of a change that the scan did see reach past it.
    """
    n, rho = settings.n, settings.rho
    borders = [0, *settings.borders, n]
    places = [0, *(each.location for each in candidates), n]
    shared = [0, *(each.location for each in candidates if each.bandwidth), n]
    scanned = [0, *(each.location for each in candidates if _is_scanned(each)), n]
    stretches = []
    for m, candidate in enumerate(candidates):
        k, start, stop = candidate.location, places[m], places[m + 2]
        if candidate.bandwidth:
            others = scanned if _is_scanned(candidate) else shared
            i = bisect_left(others, k)
            start, stop = others[i - 1], others[i + 1]
        run = np.searchsorted(borders, k)
        first, last = borders[run - 1], borders[run]
        left, right = int(rho * (k - max(start, first))), int(rho * (min(stop, last) - k))
        before = slice(start + left if start > first else first, k - left)
        after = slice(k + right, stop - right if stop < last else last)
        stretches.append((before, after))
    return stretches


def with_context(
    candidates: list[Candidate], stretches: Stretches, settings: Settings
) -> list[slice]:
    """The times that are projected. Telling a step from wander takes more than its segments."""
    spans = [slice(before.start, after.stop) for before, after in stretches]
    borders, last = [0, *settings.borders, settings.n], len(spans) - 1
    wider = spans.copy()
    for m, candidate in enumerate(candidates):
        if candidate.interval is None:
            run = np.searchsorted(borders, candidate.location)
            start = spans[m - _CONTEXT].start if m >= _CONTEXT else 0
            stop = spans[m + _CONTEXT].stop if m + _CONTEXT <= last else settings.n
            start, stop = max(start, borders[run - 1]), min(stop, borders[run])
            wider[m] = slice(min(start, spans[m].start), max(stop, spans[m].stop))
    return wider


def _is_scanned(candidate: Candidate) -> bool:
    """A leap that is yet to be confirmed may be only a few wild frames."""
    return candidate.bandwidth > 0 and (
        candidate.evidence != LEAP or candidate.interval is not None
    )
