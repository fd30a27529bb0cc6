"""The calibrated scan, bootstrap and test."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.counts import find_testable
from upra_dask.compiled.lanes import WIDTH
from upra_dask.compiled.sign_flips import lay_out, raise_maxima
from upra_dask.compiled.studentise import add_scores
from upra_dask.stats.calibrated import bends, candidates, memos, sums
from upra_dask.stats.calibrated.candidates import DENSE, SPARSE, Shares
from upra_dask.stats.calibrated.refinement import Projection
from upra_dask.stats.calibrated.tally import ChangeTally
from upra_dask.stats.calibrated.weak_steps import WeakSteps
from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.evidence.shared_moves import Energies
from upra_dask.stats.kernels.comparisons import Comparison
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.inflation import ScanNoise
from upra_dask.stats.noise.spectra import like_walks
from upra_dask.stats.scan.method import Method, Verdict
from upra_dask.stats.scan.refinement import Candidate, Refinement
from upra_dask.stats.series.blocks import Block

_SCORE_REACH = 30  # Enough neighbours on each side to centre or rank a value.
_THINLY_OBSERVED = 2 / 3
_UNTESTED = -1.0


def draw_flips(seed: int, n: int, n_boot: int) -> np.ndarray:
    """Random signs as bits, the same in every task: one word a time for each 16 replicates."""
    groups = -(-n_boot // WIDTH)
    return np.random.default_rng(seed).integers(2**WIDTH, size=(groups, n), dtype=np.uint16)


def _across_gaps(scores: np.ndarray, rows: np.ndarray, comparison: Comparison) -> np.ndarray:
    """Score thinly observed rows against their nearest values, however far off those are."""
    observed = ~np.isnan(rows)
    gappy = observed.mean(axis=1, keepdims=True) < _THINLY_OBSERVED
    observed &= gappy
    front = (np.arange(rows.shape[1]) < observed.sum(axis=1, keepdims=True))[gappy[:, 0]]
    packed = np.full(front.shape, np.nan, rows.dtype)
    packed[front] = rows[observed]
    scores[observed] = next(comparison.windows(packed, [2], _SCORE_REACH)).scores[front]
    return scores


class CalibratedScan(NamedTuple):
    peaks: np.ndarray
    """The largest squared score by bandwidth and location, over windows that span no own step."""
    maxima: np.ndarray
    """The largest bootstrap score, by replicate."""
    spanning: np.ndarray
    """The largest squared score of the other windows, on the grid of the sums. It is only shown."""
    sums: np.ndarray
    """Of the squared scores, and their counts."""
    energies: Energies
    steps: ChangeTally
    weak_steps: ChangeTally
    census: Census


@dataclass(frozen=True)
class Calibrated(Method[CalibratedScan]):
    noise: NoiseModel
    scan_noise: ScanNoise
    sample: memos.Searched
    weak: WeakSteps | None
    """Only a steady pool has noise to lend."""

    @cached_property
    def _grid(self) -> list[slice]:
        return sums.lay_out(self.settings.n, self.settings.bandwidths)

    def blank(self) -> CalibratedScan:
        settings, points = self.settings, self._grid[-1].stop
        return CalibratedScan(
            peaks=np.full((len(settings.bandwidths), settings.n), _UNTESTED, np.float32),
            maxima=np.zeros(-(-settings.n_boot // WIDTH) * WIDTH, np.float32),
            spanning=np.full(points, _UNTESTED, np.float32),
            sums=np.zeros((2, points)),
            energies=Energies.none(settings.n if Shares.of(settings).leap else 0),
            steps=ChangeTally.none(),
            weak_steps=ChangeTally.none(),
            census=Census.none(settings.n),
        )

    def scan(self, block: Block) -> CalibratedScan:
        settings, noise, scan = self.settings, self.noise, self.blank()
        flips = lay_out(draw_flips(settings.seed, settings.n, settings.n_boot))
        steps, energies, census = scan.steps, scan.energies, scan.census
        fitted, apart, weak_steps = [], [], scan.weak_steps
        for batch in self.series.batches(block):
            modelled = settings.kernel.modelled(batch.whitened)
            fit = noise.fit(modelled, self.sample.recall(batch))
            fitted.append(fit.found.parts._replace(row=batch.slots[fit.found.parts.row]))
            apart.append(batch.slots[~self.scan_noise.ordinary(fit) | noise.wandering(fit)])
            if self.weak:
                weak_steps = weak_steps.merge(ChangeTally.of(self.weak.find(modelled, fit)))
            if np.any(self.scan_noise.cuts > noise.borders):
                fit = noise.given(fit, self.scan_noise.cuts)
            tested = fit.modelled
            if settings.kernel.bends:
                bends.raise_profiles(noise, fit, scan.peaks[0])
            else:
                self._scan_windows(batch.whitened, fit, flips, scan)
                if not tested.all():
                    tested = tested | find_testable(batch.whitened, np.array(settings.bandwidths))
            if energies.excess.size:
                readings = fit.readings
                counts = readings.counts * fit.modelled
                energies = energies.including(readings.values, readings.times, counts)
            # Other sizes are known in the data's units only after the second pass.
            known_sizes = settings.kernel.compares_levels & ~fit.rescaled[fit.changes.row]
            sizes = np.where(known_sizes, fit.changes.size, np.copysign(1e300, fit.changes.size))
            changes, wandering = fit.changes.take(settings.matters(sizes)), noise.wandering(fit)
            walking = like_walks(noise.spectra)[fit.spectrum[changes.row]]
            steps = steps.merge(ChangeTally.of(changes, wandering[changes.row] | walking, walking))
            census = census.including(tested, noise.trending(fit), wandering)
            del fit  # Or a long series' would be held through the next one's search.
        memos.keep(block, fitted, apart)
        return scan._replace(
            steps=steps,
            weak_steps=weak_steps,
            energies=energies,
            census=census.with_flaws(block),
        )

    def _scan_windows(
        self, rows: np.ndarray, fit: Fit, flips: np.ndarray, scan: CalibratedScan
    ) -> None:
        bandwidths, comparison = self.settings.bandwidths, self.settings.kernel.comparison
        inflation, cuts = self.scan_noise.inflation(fit), fit.moving(self.noise.borders)
        rows = comparison.encode_unitless(self.scan_noise.detrend(rows, fit))
        gappy = np.any(fit.readings.counts < _THINLY_OBSERVED * self.settings.n)
        sweep = comparison.windows(rows, bandwidths, _SCORE_REACH)
        for g, (totals, variances, scores) in enumerate(sweep):
            size, part = bandwidths[g], self._grid[g]
            outputs = scan.peaks[g], scan.sums[0, part], scan.sums[1, part], scan.spanning[part]
            add_scores(
                totals, variances, inflation.at(size), cuts, size, *outputs, sums.stride_of(size)
            )
            if g == 0:
                scores = _across_gaps(scores, rows, comparison) if gappy else scores
                raise_maxima(scores, np.array(bandwidths), flips, scan.maxima)

    def combine(self, first: CalibratedScan, second: CalibratedScan) -> CalibratedScan:
        return CalibratedScan(
            peaks=np.maximum(first.peaks, second.peaks),
            maxima=np.maximum(first.maxima, second.maxima),
            spanning=np.maximum(first.spanning, second.spanning),
            sums=first.sums + second.sums,
            energies=first.energies.add(second.energies),
            steps=first.steps.merge(second.steps),
            weak_steps=first.weak_steps.merge(second.weak_steps),
            census=first.census.add(second.census),
        )

    def locate(self, scan: CalibratedScan) -> Verdict:
        settings, shares, borders = self.settings, Shares.of(self.settings), self.noise.borders
        with np.errstate(invalid="ignore"):  # What is untested becomes NaN.
            scores = np.sqrt(scan.peaks, out=scan.peaks)
        lost = scan.steps.lost_in_crowd(settings.n)
        found = list(candidates.from_own_steps(scan.steps.take(~lost), settings, borders))
        p_values = [1.0]
        if settings.kernel.bends:
            threshold, scores[1:] = self.noise.criteria.penalty**0.5, scores[0]
        else:
            threshold, sparse, p_value = self._test_maximum(scores, scan.maxima, shares.sparse)
            found, p_values = found + sparse, [*p_values, p_value]
        if shares.dense:
            dense, p_value = self._test_sums(scan.sums, shares.dense)
            found += [*dense, *candidates.from_shared_moves(scan.energies, settings, borders)]
            p_values.append(p_value)
        weak = candidates.from_weak_steps(scan.weak_steps, settings, borders)
        distinct = candidates.reconcile([*found, *weak], borders)
        self._show_spanning(scores, scan.spanning)
        return Verdict(
            scan=scores,
            thresholds=np.full(len(scores), threshold),
            p_value=min(*p_values, *(each.p_value for each in found + distinct), 1.0),
            reject=bool(distinct),
            candidates=distinct,
            n_tested=scan.census.n_tested,
            detectable=scan.census.n_tested > 0,
            census=scan.census,
            n_unshared=int(scan.steps.n_series[lost].sum()),
            p_without=min(p for p in p_values if p > settings.alpha),
        )

    def _test_maximum(
        self, scores: np.ndarray, maxima: np.ndarray, share: float
    ) -> tuple[float, list[Candidate], float]:
        """The threshold, the peaks above it, and the p-value of the highest."""
        settings, maxima = self.settings, np.sort(maxima[: self.settings.n_boot])
        if not share:
            return float(maxima[-1]), [], 1.0
        # Few replicates would otherwise never reject.
        share = max(share, 1 / ((maxima.size + 1) * settings.alpha))

        def p_value(statistic: float) -> float:
            as_large = maxima.size - np.searchsorted(maxima, statistic)
            return float((1 + as_large) / (maxima.size + 1) / share)

        # A statistic is above the threshold exactly when its p-value is at most alpha.
        levels = np.arange(1, maxima.size + 1) / (maxima.size + 1) / share
        threshold = float(maxima[-max(int(np.sum(levels <= settings.alpha)), 1)])
        peaks = candidates.from_peaks(scores, settings.bandwidths, threshold, SPARSE, p_value)
        return threshold, list(peaks), p_value(float(np.fmax.reduce(scores, axis=None, initial=0)))

    def _test_sums(self, totals: np.ndarray, share: float) -> tuple[list[Candidate], float]:
        n, bandwidths = self.settings.n, self.settings.bandwidths
        dense = sums.score_sums(totals, n, bandwidths)
        threshold = dense.threshold(share * self.settings.alpha)

        def p_value(score: float) -> float:
            return max(dense.p_value(score) / share, np.finfo(float).tiny)

        found = []
        if dense.largest > threshold:
            for peak in candidates.from_peaks(
                dense.spread(n, bandwidths), bandwidths, threshold, DENSE, p_value
            ):
                size = peak.bandwidth
                point = round((peak.location - size) / sums.stride_of(size))
                excess = dense.excesses[bandwidths.index(size)]
                found.append(peak._replace(faint=float(excess[min(point, excess.size - 1)])))
        return found, p_value(dense.largest) if dense.n_tests else 1.0

    def _show_spanning(self, scores: np.ndarray, spanning: np.ndarray) -> None:
        """Put back the windows that own steps explain, so that the scan peaks at those too."""
        n = self.settings.n
        for row, size, part in zip(scores, self.settings.bandwidths, self._grid, strict=True):
            if (spanning[part] >= 0).any():
                heights = np.sqrt(np.where(spanning[part] < 0, np.nan, spanning[part]))
                scanned = row[size : n - size + 1]
                np.fmax(scanned, sums.interpolate(heights, n, size), out=scanned)
            for border in self.settings.borders:
                row[max(border - size + 1, 0) : border + size] = np.nan

    def refinement(self, verdict: Verdict) -> Refinement:
        return Projection(
            self.series,
            verdict.candidates,
            verdict.n_tested,
            self.noise,
            self.scan_noise,
            self.sample,
        )

    def error_control(self) -> str:
        return (
            "At each change, the chance that any unchanged series is marked is at most about "
            f"{self.settings.alpha:g} (Bonferroni, on a normal approximation)."
        )
