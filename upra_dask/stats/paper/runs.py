"""The paper's initial estimates: runs above the threshold, merged across bandwidths."""

from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    location: int
    bandwidth: int
    first: int
    last: int
    strength: float
    """The peak over the bandwidth's own threshold."""

    def overlaps(self, other: "Run") -> bool:
        return self.first <= other.last and other.first <= self.last


def significant_runs(scores: np.ndarray, bandwidth: int, threshold: float, eta: float) -> list[Run]:
    above = (scores >= threshold) & (scores > 0)
    edges = np.flatnonzero(np.diff(above, prepend=False, append=False))
    runs = []
    for first, stop in edges.reshape(-1, 2).tolist():
        if stop - 1 - first >= round(eta * bandwidth, 9):
            k = first + int(np.argmax(scores[first:stop]))
            strength = scores[k] / threshold if threshold > 0 else np.inf
            runs.append(Run(k, bandwidth, first, stop - 1, float(strength)))
    return runs


def merge_runs(runs: list[Run]) -> list[Run]:
    """The strongest run of each cluster, in order of location. Runs come from fine to coarse."""
    anchors: list[Run] = []
    for run in runs:
        if not any(run.overlaps(anchor) for anchor in anchors):
            anchors.append(run)
    strongest = {anchor: anchor for anchor in anchors}
    for run in runs:
        touched = [anchor for anchor in anchors if run.overlaps(anchor)]
        nearest = min(touched, key=lambda anchor: abs(anchor.location - run.location))
        strongest[nearest] = max(strongest[nearest], run, key=lambda each: each.strength)
    return sorted({run.location: run for run in strongest.values()}.values())
