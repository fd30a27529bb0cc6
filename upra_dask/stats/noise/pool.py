"""Empirical Bayes: the prior over spectra that a sample of series supports.

It is a mixture of a few spectra and of the whole family, which stands for series unlike the rest.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.wavelets import Energies
from upra_dask.compiled.whittle import MOST_DEGREES, Spectra
from upra_dask.stats.noise.spectra import Family

_CHANGED_SHARE = 0.05
"""So many of the series may seem to wander because they have weak changes, which are not noise."""
_SLOWER = 1.5  # A ratio of wavelet variances that no neighbours in the family have.
_CONTENDERS = 48
_MOST_SPECTRA = 12
_TRIAL_WEIGHTS = np.array([0.05, 0.3, 0.8], np.float32)
# In −2·ln(prior), for each doubling of the sample: what a series pays to differ from all of it in
# one respect. At 200 series that is about the penalty of a change.
_NOVELTY = 3.5


class Pool(NamedTuple):
    family: Family
    members: Family
    """The spectra that the sample needs."""
    weights: np.ndarray
    """Theirs, and last that of the whole family."""
    shares: np.ndarray
    """By series and member: how many independent series it is worth to that member."""
    energies: Energies

    @classmethod
    def of(cls, family: Family, energies: Energies, independent: float) -> "Pool":
        """The sample is worth ``independent`` series."""
        energies = energies.take(energies.degrees[:, 0] > 0)
        size = len(energies.degrees)
        if size < 2 or len(family.costs) < 2:
            return cls(family, family.take(np.arange(0)), np.ones(1), np.empty((size, 0)), energies)
        degrees = energies.degrees / (1 + energies.degrees / MOST_DEGREES)
        likelihoods, worth = (
            _likelihoods(family, energies.variances, degrees),
            min(independent / size, 1),
        )
        chosen, weights, shares = _choose(
            likelihoods, np.exp(-family.costs / 2).astype(np.float32), worth
        )
        return cls(family, family.take(chosen), weights, shares[:, :-1] * worth, energies)

    @property
    def slow_share(self) -> float:
        """Of the series, those that trend or wander, beyond any that may have weak changes."""
        slow = self.members.sloped | self.members.wanders
        return max(float(self.weights[:-1][slow].sum()) - _CHANGED_SHARE, 0.0)

    def prior(self, for_scan: bool = False) -> Spectra:
        """The prior that describes a series. It takes a faint wander for weak changes.

        For the scan, the members are corrected octave by octave where the sample refutes them,
        and no spectrum is novel: whether a series is unlike the pool has been settled already.
        """
        family, weights = self.family, self.weights.copy()
        if weights.size < 2:
            return family.compile()
        # Weak changes make a series look slower than the bulk, so some such series do not count.
        inflations = np.append(
            self.members.variances[:, -min(2, family.variances.shape[1])], np.inf
        )
        slower = inflations > _SLOWER * inflations[np.argmax(weights[:-1])]
        share = weights[slower].sum()
        weights[slower] *= max(1 - _CHANGED_SHARE / max(share, 1e-9), 0)
        weights[-1] = weights[slower].sum()
        weights /= weights.sum()
        kept = weights[:-1] > 0
        members = self.members.take(kept)._replace(costs=-2 * np.log(weights[:-1][kept]))
        if for_scan:
            members = _adapt(
                members, self.energies.variances[:, 0], self.energies.degrees, self.shares[:, kept]
            )
            if not weights[-1]:
                return members.compile(len(members.costs))
        novelty = _NOVELTY * np.log2(len(self.shares)) * _count_differences(family, members)
        costs = family.costs - 2 * np.log(weights[-1] + np.exp(-novelty / 2))
        return _join(members, family._replace(costs=costs))


def _join(members: Family, others: Family) -> Spectra:
    joined = Family(*(np.concatenate(pair) for pair in zip(members, others, strict=True)))
    return joined.compile(len(members.costs))


def _likelihoods(family: Family, variances: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Whittle's, by series and spectrum, as a share of each series' best."""
    total = degrees.sum(axis=1, keepdims=True)
    # Measured from the saturated fit, the deviances are small enough for single precision.
    saturated = (degrees * np.log(variances[:, 0])).sum(axis=1, keepdims=True) / total
    weighted = variances * (degrees / total / np.exp(saturated))[:, None]
    flat = np.count_nonzero(~family.sloped)
    precisions, logs = 1 / family.variances.T, np.log(family.variances.T)
    deviances = np.empty((len(total), len(family.costs)), np.float32)
    for form, part in ((0, slice(flat)), (-1, slice(flat, None))):
        deviances[:, part] = weighted[:, form].astype(np.float32) @ precisions[:, part].astype(
            np.float32
        )
    np.log(deviances, out=deviances)
    deviances *= total.astype(np.float32)
    deviances += degrees.astype(np.float32) @ logs.astype(np.float32)
    deviances += family.slope_costs.astype(np.float32)
    deviances -= deviances.min(axis=1, keepdims=True)
    np.minimum(deviances, 60, out=deviances)
    deviances *= -0.5
    return np.exp(deviances, out=deviances)


def _choose(
    likelihoods: np.ndarray, prior: np.ndarray, worth: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add spectra while each gains more than it costs to name it.

    Returns them, their weights and each series' shares, both with the whole family last.
    """
    marginal = likelihoods @ prior
    columns, weights = marginal[:, None].astype(float), np.ones(1)
    chosen: list[int] = []
    for _ in range(_MOST_SPECTRA):
        mixture = (columns @ weights).astype(np.float32)
        # The likelihood's derivative in each weight, with no one series deciding it.
        promise = (1 / np.maximum(mixture, marginal / 4)) @ likelihoods
        contenders = np.argsort(-promise, kind="stable")[:_CONTENDERS]
        if not chosen:  # The plainest spectra win ties, so they must be among those tried.
            contenders = np.union1d(contenders, np.argsort(-promise * prior)[:_CONTENDERS])
        ratios = likelihoods[:, contenders] / mixture[:, None] - 1
        gains = np.log1p(ratios * _TRIAL_WEIGHTS[:, None, None]).sum(axis=1, dtype=float)
        gains = worth * gains + np.log(prior[contenders])
        trial, best = np.unravel_index(np.argmax(gains), gains.shape)
        if gains[trial, best] <= 0:
            break
        chosen.insert(0, int(contenders[best]))
        columns = np.column_stack([likelihoods[:, chosen[0]], columns])
        weights = np.append(_TRIAL_WEIGHTS[trial], weights * (1 - _TRIAL_WEIGHTS[trial]))
        for _ in range(30):
            weights *= (1 / (columns @ weights)) @ columns / len(columns)
    return np.array(chosen, int), weights, columns * weights / (columns @ weights)[:, None]


def _adapt(
    pooled: Family, variances: np.ndarray, degrees: np.ndarray, shares: np.ndarray
) -> Family:
    """Move each spectrum towards what its members show, by James–Stein shrinkage at each octave."""
    curves = pooled.variances.copy()
    for curve, share in zip(curves, shares.T, strict=True):
        scales = (degrees * variances / curve).sum(axis=1) / degrees.sum(axis=1)
        ratios = variances / curve / scales[:, None]
        total = share @ degrees + 1e-9
        excess = share @ (degrees * ratios) / total - 1
        curve *= 1 + excess * np.maximum(1 - 8 / (total * excess**2 + 1e-9), 0)
    return pooled._replace(variances=curves)


def _count_differences(family: Family, pooled: Family) -> np.ndarray:
    """In how many respects each spectrum is unlike the pool: at least one. Wander counts as two."""
    return np.maximum(
        2 * (family.wanders & ~pooled.wanders.any()) + (family.sloped & ~pooled.sloped.any()), 1
    )
