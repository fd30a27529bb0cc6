"""What the noise was taken to be, in words and figures, from the fit to the sample."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.readings import SHORTEST
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.tails import DEGREES
from upra_dask.stats.noise.whitening import lag_one
from upra_dask.stats.robust import evenly
from upra_dask.stats.search.evidence import fit_laws

_TAIL_VALUES = 2**13  # Ample to tell a t with 7 degrees of freedom from a normal.
_NOTABLE_MEMORY = 0.12  # Chance, and the clipping of spikes, give less.
_MARKED_MEMORY = 0.2  # Clipping the wildest of tails leaves less.
NOTABLE_SHARE = 0.02
_HEAVY = 10  # Degrees of freedom.


class NoiseDescription(NamedTuple):
    """Of the typical series of the sample."""

    phrase: str
    coefficient: float
    """The autocorrelation at lag one."""
    inflation: float
    """Of the variance of long windows' contrasts, beyond what that coefficient implies."""
    memory_share: float
    """Of the series, those that are clearly autocorrelated."""
    slow_share: float
    """Those that trend or wander."""
    shortest_change: int
    heavy_tails: bool = False

    @property
    def is_dependent(self) -> bool:
        some = max(self.memory_share, self.slow_share) > NOTABLE_SHARE
        return some or abs(self.coefficient) > _NOTABLE_MEMORY


def describe_noise(model: NoiseModel, fit: Fit, tails: bool = False) -> NoiseDescription:
    known = fit.modelled
    if not known.any():
        return NoiseDescription(
            "unknown: the sample has too few values", 0.0, 1.0, 0.0, 0.0, SHORTEST
        )
    spectra, chosen = model.spectra, fit.spectrum[known]
    phis, wandering, trending = (
        lag_one(spectra, chosen),
        model.wandering(fit)[known],
        model.trending(fit)[known],
    )
    short = np.where(wandering, spectra.parameters[chosen, kalman.SHORT_COEFFICIENT], phis)
    remembers = np.abs(short) > _NOTABLE_MEMORY
    phi = float(np.median(phis))

    def how_many(flags: np.ndarray) -> str:
        share = flags.mean()
        return "" if share > 0.9 else " in most series" if share > 0.5 else " in some series"

    parts = []
    if remembers.mean() > 0.1:
        parts.append(f"short memory (AR {np.median(short[remembers]):.2f}){how_many(remembers)}")
    if wandering.any():
        parts.append(f"slow wander{how_many(wandering)}")
    if trending.any():
        parts.append(f"a linear trend{how_many(trending)}")
    parts, heavy = parts or ["independent"], False
    if tails:
        probed = np.sort(evenly(np.flatnonzero(known), max(_TAIL_VALUES // model.borders.size, 2)))
        deviances = fit_laws(*model.unchanging(fit), probed).deviances
        heavy = bool(np.median(DEGREES[deviances.argmin(axis=1)]) < _HEAVY)

    octave = max(len(spectra.precisions) - 3, 0)
    long_run = (1 + phis) / np.maximum(1 - phis, 1e-3)
    return NoiseDescription(
        phrase=", ".join(parts + ["heavy tails"] * heavy),
        coefficient=phi,
        inflation=float(
            max(
                np.median(
                    np.exp(spectra.log_inflations[chosen, octave]) / np.maximum(long_run, 1e-3)
                ),
                1,
            )
        ),
        memory_share=float(np.mean(np.abs(phis) > _MARKED_MEMORY)),
        slow_share=float(np.mean(wandering | trending)),
        shortest_change=round(SHORTEST * np.median(fit.readings.spacings[known])),
        heavy_tails=heavy,
    )
