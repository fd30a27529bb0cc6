"""The paper's scan, bootstrap and test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.stats.paper.refinement import ActiveSetProjection
from upra_dask.stats.paper.runs import merge_runs, significant_runs
from upra_dask.stats.scan.method import Method, Verdict
from upra_dask.stats.scan.refinement import Candidate, Refinement
from upra_dask.stats.series.blocks import Block

# A long series takes its replicates a few at a time, to bound memory.
MOST_MULTIPLIERS = 2**23
# A change that only a perfect separation of the windows could show is not one that can be found.
_HEADROOM = 1.05


def draw_multipliers(seed: int, n: int, n_boot: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Standard normals by time and replicate, the same in every task, a group at a time."""
    generator, group = np.random.default_rng(seed), max(MOST_MULTIPLIERS // n, 1)
    for first in range(0, n_boot, group):
        normals = generator.standard_normal((min(group, n_boot - first), n), np.float32)
        yield slice(first, first + group), np.ascontiguousarray(normals.T)


class PaperScan(NamedTuple):
    peaks: np.ndarray
    """The largest statistic of any series, by bandwidth and location."""
    maxima: np.ndarray
    """The largest bootstrap statistic, by bandwidth and replicate."""
    n_tested: int


@dataclass(frozen=True)
class Paper(Method[PaperScan]):
    def blank(self) -> PaperScan:
        settings, count = self.settings, len(self.settings.bandwidths)
        return PaperScan(np.zeros((count, settings.n)), np.zeros((count, settings.n_boot)), 0)

    def scan(self, block: Block) -> PaperScan:
        settings, comparison = self.settings, self.settings.kernel.comparison
        n, bandwidths = settings.n, settings.bandwidths
        peaks, maxima, tested = self.blank()
        for group, weights in draw_multipliers(settings.seed, n, settings.n_boot):
            for batch in self.series.batches(block):
                rows = comparison.encode(batch.rows)
                for g, bandwidth in enumerate(bandwidths):
                    comparison.raise_weighted_maxima(rows, bandwidth, weights, maxima[g, group])
                if group.start == 0:
                    self._raise_peaks(rows, peaks)
                    tested += len(rows)
        scale = np.array(bandwidths, float)[:, None] ** -1.5
        return PaperScan(scale * peaks, scale * maxima, tested)

    def combine(self, first: PaperScan, second: PaperScan) -> PaperScan:
        return PaperScan(
            peaks=np.maximum(first.peaks, second.peaks),
            maxima=np.maximum(first.maxima, second.maxima),
            n_tested=first.n_tested + second.n_tested,
        )

    def _raise_peaks(self, rows: np.ndarray, peaks: np.ndarray) -> None:
        n, bandwidths = self.settings.n, self.settings.bandwidths
        sweep = self.settings.kernel.comparison.windows(rows, bandwidths)
        for row, bandwidth, windows in zip(peaks, bandwidths, sweep, strict=True):
            scanned = row[bandwidth : n - bandwidth + 1]
            largest = np.abs(windows.totals[:, : scanned.size]).max(axis=0, initial=0)
            np.maximum(scanned, largest, out=scanned)

    def locate(self, scan: PaperScan) -> Verdict:
        settings, bandwidths = self.settings, self.settings.bandwidths
        scores, maxima = scan.peaks, np.sort(scan.maxima, axis=1)
        for row, bandwidth in zip(scores, bandwidths, strict=True):
            row[:bandwidth] = row[settings.n - bandwidth + 1 :] = np.nan
        thresholds = maxima[:, math.ceil(round((1 - settings.alpha) * settings.n_boot, 6)) - 1]

        def p_value(g: int, statistic: float) -> float:
            """The level at which the paper's test would just reject, kept above zero."""
            above = np.mean(maxima[g] > statistic) if statistic > 0 else 1
            return float(max(above, 1 / (settings.n_boot + 1)))

        runs = [
            run
            for row, bandwidth, threshold in zip(scores, bandwidths, thresholds, strict=True)
            for run in significant_runs(row, bandwidth, threshold, settings.eta)
        ]
        candidates = []
        for run in merge_runs(runs):
            g = bandwidths.index(run.bandwidth)
            height = float(scores[g, run.location])
            candidates.append(Candidate(run.location, run.bandwidth, height, p_value(g, height)))
        largest = np.nanmax(scores, axis=1)
        smallest_p = min(p_value(g, statistic) for g, statistic in enumerate(largest))
        reject = bool(np.any((largest >= thresholds) & (largest > 0)))
        ceiling = np.sqrt(bandwidths) * settings.kernel.comparison.largest_value
        detectable = reject or bool(scan.n_tested and np.any(ceiling > _HEADROOM * thresholds))
        return Verdict(
            scores, thresholds, smallest_p, reject, candidates, scan.n_tested, detectable
        )

    def refinement(self, verdict: Verdict) -> Refinement:
        return ActiveSetProjection(self.series, verdict.candidates, verdict.n_tested)

    def error_control(self) -> str:
        return "The marked series are the paper's active set, which controls no error rate."
