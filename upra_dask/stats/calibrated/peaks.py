"""From the scan at several bandwidths to one initial estimate for each change."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

NEAR = 2 / 3  # Peaks within this share of the bandwidth are one change.
_LOCAL = 1 / 4


class Peak(NamedTuple):
    location: int
    bandwidth: int
    height: float


def pick_peaks(scan: np.ndarray, bandwidths: Sequence[int], threshold: float) -> list[Peak]:
    """Merge from fine to coarse. A coarse peak is new only if no finer changes explain it."""
    found: list[Peak] = []
    for scores, bandwidth in zip(scan, bandwidths, strict=True):
        finer, new = [peak.location for peak in found], []
        for peak, dominant in _peaks(scores, bandwidth, threshold):
            inside = _within(finer, peak.location, bandwidth - 1)
            if len(inside) == 1 and abs(finer[inside[0]] - peak.location) <= NEAR * bandwidth:
                found[inside[0]] = max(found[inside[0]], peak, key=lambda each: each.height)
            elif not inside or (dominant and _stands_apart(peak, finer, scores)):
                new.append(peak)
        found = sorted(found + new)
    return found


def _peaks(scores: np.ndarray, bandwidth: int, threshold: float) -> list[tuple[Peak, bool]]:
    """The peaks of one bandwidth, highest first, and whether each tops all that is near it.

    One that does not may still be a change beside a far larger one. It is kept if it lies beyond
    the reach of every higher peak.
    """
    heights = np.nan_to_num(scores)
    significant = heights > threshold
    if not significant.any():
        return []
    near = int(NEAR * bandwidth)
    local = heights == maximum_filter1d(heights, 2 * int(_LOCAL * bandwidth) + 1)
    dominant = heights == maximum_filter1d(heights, 2 * near + 1)
    locations = np.flatnonzero(significant & local)
    taken: list[int] = []
    peaks = []
    for k in locations[np.argsort(-heights[locations], kind="stable")].tolist():
        if not _within(taken, k, near if dominant[k] else bandwidth):
            insort(taken, k)
            peaks.append((Peak(k, bandwidth, float(heights[k])), bool(dominant[k])))
    return peaks


def _stands_apart(peak: Peak, finer: list[int], scores: np.ndarray) -> bool:
    """Whether a peak with a finer change at the edge of its window is more than that one's flank.

    One change raises a flank that falls away from it, which has no peak unless the scan is cut
    off. Two changes can raise a plateau.
    """
    nearby = _within(finer, peak.location, 1.1 * peak.bandwidth)
    if len(nearby) > 1:
        return False
    start, stop = sorted((finer[nearby[0]], peak.location))
    return not np.isnan(scores[start : stop + 1]).any()


def _within(locations: list[int], centre: int, distance: float) -> range:
    """The positions in a sorted list of the locations at most this far from the centre."""
    return range(
        bisect_left(locations, centre - distance), bisect_right(locations, centre + distance)
    )
