"""Learning the model's priors from the pilot's sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, pdtrc

from upra_dask.compiled.readings import spread_out, take_readings
from upra_dask.compiled.wavelets import measure_rows, squash
from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.inflation import ScanNoise
from upra_dask.stats.noise.pool import Pool
from upra_dask.stats.noise.spectra import Family, has_slow_part
from upra_dask.stats.robust import evenly
from upra_dask.stats.search.penalties import LONE_ALPHA, bonferroni_penalty
from upra_dask.stats.search.search import Criteria

_BINS = 32
_COMPONENTS = 3
# Of a component's energy over the median one. Independent noise stays near 2.
_PROMINENT = 3.0
_FEWEST_IN_A_PATCH = 3
_SHARE_OF_COMMON_DATES = 0.2  # Of α. It raises the penalty elsewhere by only 0.4.
_MOST_CHANCE = 1e-3  # At one location, so that no step is ever cheap.


class Learnt(NamedTuple):
    model: NoiseModel
    fit: Fit
    """To the sample."""
    shared: np.ndarray
    """Marks the borders, and the steps that the sample shows only as a whole."""
    independent: float
    """How many independent series the sample is worth."""


def learn_model(
    rows: np.ndarray, family: Family, criteria: Criteria, borders: np.ndarray, logs: bool
) -> Learnt:
    """The pool is fitted to what the changes leave of the sample, each series judged alone."""
    alone = NoiseModel.alone(family, criteria, borders, logs)
    fit = alone.fit(rows)
    usable = np.flatnonzero(fit.modelled)
    if usable.size < 2:
        return Learnt(alone, fit, borders, 1.0)
    shared = borders | _find_shared_steps(alone, fit, usable)
    residuals, octaves = fit.residuals, family.variances.shape[1]
    energies, _ = measure_rows(residuals.values, residuals, fit.cuts(shared), 2, octaves)
    independent = _count_independent(fit)
    pool = Pool.of(family, energies, independent)
    spectra = pool.prior()
    n_slow = usable.size * pool.slow_share
    # Any series that trends or wanders may look like a step by chance.
    least = min(bonferroni_penalty(borders.size, LONE_ALPHA / n_slow), criteria.penalty) if n_slow > 1 else 0
    model = replace(alone, spectra=spectra, least_tentative=least)
    return Learnt(model, model.fit(rows, known=fit.found.settled()), shared, independent)


def lend_steadiness(learnt: Learnt, unseen: float) -> Learnt:
    """For a false discovery rate, a wander may cost as much as it is rare among the series.

    The sample may have missed a share ``unseen`` that wander.
    """
    model, rivals = learnt.model, learnt.model.rivals
    share = min(model.wandering(learnt.fit).sum() / max(learnt.fit.modelled.sum(), 1) + unseen, 1)
    costs = rivals.costs - 2 * np.log(share) * has_slow_part(rivals.parameters)
    return learnt._replace(model=replace(model, rivals=rivals._replace(costs=costs)))


def learn_dates(learnt: Learnt, alpha: float) -> NoiseModel:
    """The model, with a weighted Bonferroni that favours the dates on which a patch changed."""
    model, n = learnt.model, learnt.model.borders.size
    steps = learnt.fit.found.parts.take(~learnt.fit.found.parts.sequel)
    ends = np.bincount(steps.lower, minlength=n + 1) - np.bincount(steps.upper + 1, minlength=n + 1)
    counts = np.cumsum(ends)[:n]
    # Such crowds would not gather by chance if the steps fell anywhere.
    common = (counts >= _FEWEST_IN_A_PATCH) & (pdtrc(counts - 1, counts.mean()) < alpha / n)
    if not common.any():
        return model
    weights = 1 - _SHARE_OF_COMMON_DATES + _SHARE_OF_COMMON_DATES * common / common.mean()
    discounts = model.criteria.penalty - chdtri(
        1, np.minimum(weights * chdtrc(1, model.criteria.penalty), _MOST_CHANCE)
    )
    return replace(model, criteria=model.criteria._replace(discounts=discounts))


def pool_without_steps(rows: np.ndarray, family: Family, cuts: np.ndarray) -> Spectra:
    readings = take_readings(rows, cuts)
    energies, _ = measure_rows(readings.values, readings, cuts[None], 2, family.variances.shape[1])
    return Pool.of(family, energies, len(rows)).prior()


def learn_scan_noise(learnt: Learnt, family: Family, *, ranks: bool, detrends: bool) -> ScanNoise:
    """A second pool, of the sample as the scan sees it: ranks can have more memory than values."""
    flat = family.take(~family.sloped)
    alone = ScanNoise(prior := flat.compile(), prior, learnt.shared, ranks, detrends)
    usual = ~learnt.fit.unusual
    energies = alone.energies(learnt.fit, usual)
    return replace(alone, pooled=Pool.of(flat, energies, learnt.independent).prior(for_scan=True))


def _count_independent(fit: Fit) -> float:
    """What the sample is worth. Errors of variances correlate as the squared correlation."""
    readings = fit.readings
    size = len(readings.counts)
    chosen = evenly(np.arange(size), 128)
    rows = spread_out(readings.values[chosen], readings.times[chosen], readings.counts[chosen])
    moves = np.clip(np.nan_to_num(np.diff(rows[:, :2048])), -3, 3).astype(np.float32)
    moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-30)
    squares = (moves @ moves.T)[np.triu_indices(chosen.size, 1)] ** 2
    # Differences of independent noise have a squared correlation of 1.5/n by chance.
    shared = max(squares.mean(dtype=float) - 1.5 / moves.shape[1], 0) if squares.size else 0
    return size / (1 + (size - 1) * shared)


def _find_shared_steps(model: NoiseModel, fit: Fit, usable: np.ndarray) -> np.ndarray:
    """Steps too faint in any one series, but plain in a principal component of them all.

    A component that wanders has none, so a slow common factor remains noise.
    """
    readings, n = fit.residuals, model.borders.size
    shared = np.zeros(n, bool)
    values = np.where(
        np.isin(np.arange(len(fit.slopes)), fit.changes.row)[:, None],
        readings.values,
        fit.readings.values,
    )
    centred = squash(
        readings._replace(values=values), np.zeros(len(fit.slopes)), fit.cuts(model.borders), False
    )
    rows = np.nan_to_num(spread_out(centred, readings.times, readings.counts)[usable], copy=False)
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    binned = np.add.reduceat(rows, np.arange(0, n, -(-n // _BINS)), axis=1)
    weights, sizes, _ = np.linalg.svd(binned, full_matrices=False)
    count = np.count_nonzero(sizes[:_COMPONENTS] ** 2 > _PROMINENT * sizes[sizes.size // 2] ** 2)
    if count:
        criteria = model.criteria._replace(penalty=bonferroni_penalty(n, LONE_ALPHA))
        components = replace(model, criteria=criteria, logs=False).fit(weights[:, :count].T @ rows)
        shared[components.changes.location] = True
    return shared
