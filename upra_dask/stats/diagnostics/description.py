"""What the noise was taken to be, in words and figures, from the fit to the sample."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled import kalman
from upra_dask.compiled.steps import SHORTEST
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.whitening import lag_one

_NOTABLE_MEMORY = 0.075  # The family's least coefficient is 0.05, which chance often picks.
_HEAVY = 10  # Degrees of freedom.


class NoiseDescription(NamedTuple):
    """Of the typical series of the sample."""

    phrase: str
    coefficient: float
    """The autocorrelation at lag one."""
    inflation: float
    """Of the variance of long windows' contrasts, beyond what that coefficient implies."""
    dependent_share: float
    """Of the series, those with memory, wander or a trend."""
    shortest_change: int


def describe_noise(model: NoiseModel, fit: Fit) -> NoiseDescription:
    known = fit.modelled
    if not known.any():
        return NoiseDescription("unknown: the sample has too few values", 0.0, 1.0, 0.0, SHORTEST)
    spectra, chosen = model.spectra, fit.spectrum[known]
    phis, wandering, trending = (
        lag_one(spectra, chosen),
        model.wandering(fit)[known],
        model.trending(fit)[known],
    )
    short = spectra.parameters[chosen, kalman.SHORT_COEFFICIENT]
    remembers = np.abs(short) > _NOTABLE_MEMORY
    phi = float(np.median(phis))

    def how_many(flags: np.ndarray) -> str:
        share = flags.mean()
        return "" if share > 0.9 else " in most series" if share > 0.5 else " in some series"

    parts = []
    if remembers.mean() > 0.1:
        parts.append(
            f"short memory (AR(1), {np.median(short[remembers]):.2f}){how_many(remembers)}"
        )
    if wandering.any():
        parts.append(f"slow wander{how_many(wandering)}")
    if trending.any():
        parts.append(f"a linear trend{how_many(trending)}")
    parts = parts or ["independent"]
    if model.tails.costs.any():
        law = int(np.argmin(model.tails.costs))
        parts += ["heavy tails"] * bool(model.tails.degrees[law] < _HEAVY)
        parts += ["spells of higher spread"] * bool(model.tails.weights[law])

    octave = max(len(spectra.precisions) - 3, 0)
    long_run = (1 + phis) / np.maximum(1 - phis, 1e-3)
    return NoiseDescription(
        phrase=", ".join(parts),
        coefficient=phi,
        inflation=float(
            max(
                np.median(
                    np.exp(spectra.log_inflations[chosen, octave]) / np.maximum(long_run, 1e-3)
                ),
                1,
            )
        ),
        dependent_share=float(np.mean((np.abs(phis) > 2 * _NOTABLE_MEMORY) | wandering | trending)),
        shortest_change=round(SHORTEST * np.median(fit.readings.spacings[known])),
    )
