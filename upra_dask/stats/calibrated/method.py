"""The calibrated scan, bootstrap and test."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.counts import fullest_windows
from upra_dask.compiled.lanes import WIDTH
from upra_dask.compiled.rows import count_unusable
from upra_dask.compiled.sign_flips import lay_out, raise_maxima
from upra_dask.compiled.studentise import normal_scores, raise_squared_scores
from upra_dask.stats.calibrated.peaks import pick_peaks
from upra_dask.stats.calibrated.refinement import FixedReferences
from upra_dask.stats.dependence import Dependence
from upra_dask.stats.kernels.comparisons import Comparison
from upra_dask.stats.scan.method import Method, Verdict
from upra_dask.stats.scan.refinement import Candidate, Refinement
from upra_dask.stats.series.blocks import Block

_SCORE_REACH = 30  # Enough neighbours on each side to centre or rank a value.
_UNTESTED = -1.0


def draw_flips(seed: int, n: int, n_boot: int) -> np.ndarray:
    """Random signs as bits, the same in every task: one word a time for each 16 replicates."""
    groups = -(-n_boot // WIDTH)
    return np.random.default_rng(seed).integers(2**WIDTH, size=(groups, n), dtype=np.uint16)


def _across_gaps(scores: np.ndarray, rows: np.ndarray, comparison: Comparison) -> np.ndarray:
    """Score rows with gaps against their nearest observed values, however far off those are."""
    if not count_unusable(rows, False):
        return scores
    observed = ~np.isnan(rows)
    gappy = ~observed.all(axis=1, keepdims=True)
    observed &= gappy
    front = (np.arange(rows.shape[1]) < observed.sum(axis=1, keepdims=True))[gappy[:, 0]]
    packed = np.full(front.shape, np.nan, rows.dtype)
    packed[front] = rows[observed]
    scores[observed] = next(comparison.windows(packed, [2], _SCORE_REACH)).scores[front]
    return scores


class CalibratedScan(NamedTuple):
    peaks: np.ndarray
    maxima: np.ndarray
    ceiling: float
    n_tested: int


@dataclass(frozen=True)
class Calibrated(Method[CalibratedScan]):
    dependence: Dependence

    def blank(self) -> CalibratedScan:
        settings = self.settings
        peaks = np.full((len(settings.bandwidths), settings.n), _UNTESTED, np.float32)
        return CalibratedScan(peaks, np.zeros(settings.n_boot, np.float32), 0.0, 0)

    def scan(self, block: Block) -> CalibratedScan:
        settings, comparison = self.settings, self.settings.kernel.comparison
        n, bandwidths = settings.n, np.array(settings.bandwidths)
        flips = lay_out(draw_flips(settings.seed, n, settings.n_boot))
        peaks = self.blank().peaks
        maxima = np.zeros(len(flips) * WIDTH, np.float32)
        tested, ceiling = 0, 0.0
        for batch in self.series.batches(block):
            adjusted = self.dependence.adjust(batch.whitened)
            rows = comparison.encode_unitless(adjusted.rows)
            sweep = comparison.windows(rows, settings.bandwidths, _SCORE_REACH)
            for g, (totals, variances, scores) in enumerate(sweep):
                scanned = peaks[g, bandwidths[g] : n - bandwidths[g] + 1]
                allowance = self.dependence.allowance(adjusted, settings.bandwidths[g])
                raise_squared_scores(totals, variances, allowance, scanned)
                if g == 0:
                    raise_maxima(_across_gaps(scores, rows, comparison), bandwidths, flips, maxima)
            sizes = fullest_windows(rows, bandwidths)
            ceiling = normal_scores(comparison.largest_score(sizes), allowance).max(initial=ceiling)
            tested += int(np.count_nonzero(sizes))
        return CalibratedScan(peaks, maxima[: settings.n_boot], ceiling, tested)

    def combine(self, first: CalibratedScan, second: CalibratedScan) -> CalibratedScan:
        return CalibratedScan(
            peaks=np.maximum(first.peaks, second.peaks),
            maxima=np.maximum(first.maxima, second.maxima),
            ceiling=max(first.ceiling, second.ceiling),
            n_tested=first.n_tested + second.n_tested,
        )

    def locate(self, scan: CalibratedScan) -> Verdict:
        settings, maxima = self.settings, np.sort(scan.maxima)
        with np.errstate(invalid="ignore"):  # What is untested becomes NaN.
            scores = np.sqrt(scan.peaks, out=scan.peaks)

        def p_value(statistic: float) -> float:
            as_large = maxima.size - np.searchsorted(maxima, statistic)
            return float((1 + as_large) / (maxima.size + 1))

        # A statistic is above the threshold exactly when its p-value is at most alpha.
        levels = np.arange(1, maxima.size + 1) / (maxima.size + 1)
        threshold = float(maxima[-np.count_nonzero(levels <= settings.alpha)])
        candidates = [
            Candidate(*peak, p_value(peak.height))
            for peak in pick_peaks(scores, settings.bandwidths, threshold)
        ]
        largest = float(np.fmax.reduce(scores, axis=None, initial=0))
        thresholds = np.full(len(scores), threshold)
        return Verdict(
            scores,
            thresholds,
            p_value(largest),
            largest > threshold,
            candidates,
            scan.n_tested,
            np.array(scan.ceiling),
        )

    def refinement(self, verdict: Verdict) -> Refinement:
        return FixedReferences(self.series, verdict.candidates, verdict.n_tested, self.dependence)

    def error_control(self) -> str:
        return (
            "At each change, the chance that any unchanged series is marked is at most about "
            f"{self.settings.alpha:g} (Bonferroni, on a normal approximation)."
        )
