"""Learning the model's priors from the pilot's sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.readings import spread_out, take_readings
from upra_dask.compiled.wavelets import measure_rows, squash
from upra_dask.compiled.whittle import Spectra
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.inflation import ScanNoise
from upra_dask.stats.noise.pool import Pool
from upra_dask.stats.noise.spectra import Family, has_slow_part, slowness
from upra_dask.stats.robust import evenly
from upra_dask.stats.search.penalties import LONE_ALPHA, bonferroni_penalty
from upra_dask.stats.search.search import Criteria

_MEMORY = 0.3  # The slowness of an AR(1) of 0.1.
_BINS = 32
_COMPONENTS = 3
# Of a component's energy over the median one. Independent noise stays near 2.
_PROMINENT = 3.0


class Learnt(NamedTuple):
    model: NoiseModel
    fit: Fit
    """To the sample."""
    shared: np.ndarray
    """Marks the borders, and the steps that the sample shows only as a whole."""
    independent: float
    """How many independent series the sample is worth."""
    drifting: float
    """The share of its series that show wander or a line when each is judged alone."""
    slownesses: np.ndarray
    """Of each, likewise, in order."""


def learn_model(
    rows: np.ndarray,
    family: Family,
    criteria: Criteria,
    borders: np.ndarray,
    rescales: bool,
    clock: np.ndarray | None,
) -> Learnt:
    """The pool is fitted to what the changes leave of the sample, each series judged alone."""
    alone = NoiseModel.alone(family, criteria, borders, rescales, clock)
    fit = alone.fit(rows)
    usable = np.flatnonzero(fit.modelled)
    wanders, sloped, _ = _traits(alone.spectra)[:, fit.spectrum[usable]]
    drifts = wanders | (sloped & ~family.sloped.all())  # A line that all must have shows nothing.
    drifting = drifts.sum() / max(usable.size, 1)
    slownesses = np.sort(slowness(alone.spectra)[fit.spectrum[usable]])
    if usable.size < 2:
        return Learnt(alone, fit, borders, 1.0, drifting, slownesses)
    shared = borders | _find_shared_steps(alone, fit, usable)
    residuals, octaves = fit.residuals, family.variances.shape[1]
    energies, _ = measure_rows(residuals.values, residuals, fit.cuts(shared), 2, octaves)
    independent = _count_independent(fit)
    pool = Pool.of(family, energies, independent)
    spectra = pool.prior()
    n_slow = usable.size * pool.slow_share
    # Any series that trends or wanders may look like a step by chance.
    least = (
        min(bonferroni_penalty(borders.size, LONE_ALPHA / n_slow), criteria.penalty)
        if n_slow > 1
        else 0
    )
    model = replace(alone, spectra=spectra, least_tentative=least)
    fit = model.fit(rows, known=fit.found.settled())
    return Learnt(model, fit, shared, independent, drifting, slownesses)


def lend_steadiness(learnt: Learnt, unseen: float) -> NoiseModel:
    """Wander, a line and memory each cost as much as it is rare.

    The few series that have them then pay for a search over those few, and not over all. The
    sample may have missed a share ``unseen`` of the series, which have them.
    """
    model, fit, rivals = learnt.model, learnt.fit, learnt.model.rivals

    def cost(share: np.ndarray | float) -> np.ndarray:
        return np.asarray(-2 * np.log(np.minimum(share + unseen, 1)))

    counts, traits = _traits(model.spectra)[:, fit.spectrum[fit.modelled]].sum(1), _traits(rivals)
    shares = counts / max(fit.modelled.sum(), 1)
    # Where all wander a little, much wander is still rare. Up to the median it costs nothing.
    quicker = np.searchsorted(learnt.slownesses, slowness(rivals)) / max(learnt.slownesses.size, 1)
    rarity = np.maximum((cost(shares)[:, None] * traits).max(axis=0), cost(2 * (1 - quicker)))
    costs = rivals.costs + rarity
    # Where most series surely wander, a step on steady noise must not be the cheaper account. At
    # least those do that show it alone. The pool infers more, with an error that grows if few do.
    error = 0.5 / np.sqrt(learnt.independent)
    shown = min(shares[0], learnt.drifting) - 2 * error
    inferred = shares[0] - 3 * error / max(learnt.drifting, 1e-9)
    costs += cost(1 - max(shown, inferred)) * ~traits[0]
    return replace(model, rivals=rivals._replace(costs=costs))


def _traits(spectra: Spectra) -> np.ndarray:
    remembers = slowness(spectra) > spectra.sloped + _MEMORY
    return np.array([has_slow_part(spectra.parameters), spectra.sloped, remembers])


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
    runs = np.tile(model.borders, (len(values), 1))  # Any other cut would make a trend a sawtooth.
    centred = squash(readings._replace(values=values), np.zeros(len(values)), runs, False)
    rows = np.nan_to_num(spread_out(centred, readings.times, readings.counts)[usable], copy=False)
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    binned = np.add.reduceat(rows, np.arange(0, n, -(-n // _BINS)), axis=1)
    weights, sizes, _ = np.linalg.svd(binned, full_matrices=False)
    count = np.count_nonzero(sizes[:_COMPONENTS] ** 2 > _PROMINENT * sizes[sizes.size // 2] ** 2)
    if count:
        criteria = model.criteria._replace(penalty=bonferroni_penalty(n, LONE_ALPHA))
        components = replace(model, criteria=criteria, rescales=False).fit(
            weights[:, :count].T @ rows
        )
        shared[components.changes.location] = True
    return shared
