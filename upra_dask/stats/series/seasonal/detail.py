"""How much detail each series' cycle has, and whether its residuals call for more."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from upra_dask.stats.series.seasonal.noise import Noise
from upra_dask.stats.series.seasonal.terms import Cells, Cycle

_TILE = 4
_AMPLE_REPEATS = 16  # With so many values in each cell, levels cost too little noise to test for.
_MOST_UNTESTED_LEVELS = 200
_FAIR_REPEATS = 4
_VALUES_PER_HARMONIC = 8
_SMOOTH_TERMS = 24  # A cycle that needs more has edges, at which harmonics would ring.
_TERM_PENALTY = 2.0  # Akaike's.
_CLEAR_HARMONICS = 12.0  # In noise variances, after the penalty.
_CLEAR_LEVELS = 4.5  # In standard errors.


def _by_row(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The product in tiles of one shape, which round a row alike in any batch.

    So even a choice between equal gains does not depend on the other rows.
    """
    whole, width = len(rows) // _TILE, rows.shape[1]
    out, last = np.empty((whole + 1, _TILE, matrix.shape[1])), np.zeros((_TILE, width))
    np.matmul(rows[: whole * _TILE].reshape(whole, _TILE, width), matrix, out=out[:whole])
    last[: len(rows) % _TILE] = rows[whole * _TILE :]
    np.matmul(last, matrix, out=out[whole])
    return out.reshape(-1, matrix.shape[1])[: len(rows)]


class Estimate(NamedTuple):
    """A rough fit of the residuals by one kind of term."""

    explained: np.ndarray
    coefficients: np.ndarray
    cells: Cells
    basis: np.ndarray | None = None

    def tables(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen rows' value in each cell."""
        coefficients = self.coefficients[chosen]
        return coefficients if self.basis is None else _by_row(coefficients, self.basis)


class Proposal(NamedTuple):
    gains: np.ndarray
    """The squares that more detail would explain, or 0 if noise could explain as much."""
    terms: np.ndarray
    has_levels: np.ndarray


class Detail:
    """Each series' number of harmonic terms in one cycle, and whether it has levels too."""

    def __init__(self, cycle: Cycle, observed: np.ndarray) -> None:
        self.cycle = cycle
        self._repeats = observed / cycle.cells.size
        self._thinning = cycle.cells.index.size / np.maximum(observed, 1)
        cheap = cycle.recur and cycle.cells.size <= _MOST_UNTESTED_LEVELS
        self.has_levels = cheap & (self._repeats >= _AMPLE_REPEATS) | (not cycle.first_terms)
        affordable = 2 * np.maximum(observed // _VALUES_PER_HARMONIC, 1).astype(int)
        self.terms = np.where(self.has_levels, 0, np.minimum(affordable, cycle.first_terms))
        self._counts = np.zeros((observed.size, cycle.cells.size))

    @property
    def widths(self) -> np.ndarray:
        """In rows, how brief an excursion each series' cycle could take up."""
        return np.where(self.has_levels, 1, self.cycle.period / (2 * self.terms + 1))

    def weigh(self, weights: np.ndarray, active: np.ndarray) -> None:
        self._counts[active] = self.cycle.cells.sums(weights, active)

    def estimates(self, residuals: np.ndarray, active: np.ndarray) -> Iterator[Estimate]:
        """They would be exact if the level took nothing from the cycle, and gaps were even."""
        cycle, terms = self.cycle, self.terms[active]
        sums = cycle.phases.sums(residuals, active) if terms.any() else residuals
        for start, stop in [(0, cycle.first_terms), (cycle.first_terms, len(cycle.harmonics))]:
            if terms.max() > start:
                basis = cycle.harmonics[start:stop]
                products = _by_row(sums, basis.T) * (np.arange(start, stop) < terms[:, None])
                coefficients = products * self._thinning[active, None]
                yield Estimate(np.vecdot(coefficients, products), coefficients, cycle.phases, basis)
        if (wanted := self.has_levels[active]).any():
            sums = cycle.cells.sums(residuals, active)
            means = sums / (self._counts[active] + 1e-9) * wanted[:, None]
            yield Estimate(np.vecdot(means, sums), means, cycle.cells)

    def propose(self, residuals: np.ndarray, active: np.ndarray, noise: Noise) -> Proposal:
        terms, has_levels = self.terms[active], self.has_levels[active]
        if has_levels.all():
            return Proposal(np.zeros(active.size), terms, has_levels)
        sums = self.cycle.phases.sums(residuals, active)
        smooth, more_terms = self._try_harmonics(sums, active, noise)
        if self.cycle.cells is not self.cycle.phases:
            sums = self.cycle.cells.sums(residuals, active)
        sharp = self._try_levels(sums, active, noise)
        # Harmonics are tried first, unless they would leave most of what levels explain.
        by_harmonics = smooth > sharp / 2
        terms = np.where(by_harmonics, more_terms, terms)
        rings = (terms > _SMOOTH_TERMS) & (self._repeats[active] >= _FAIR_REPEATS)
        return Proposal(np.maximum(smooth, sharp) * ~has_levels, terms, ~by_harmonics | rings)

    def accept(self, proposal: Proposal, active: np.ndarray, chosen: np.ndarray) -> None:
        rows, has_levels = active[chosen], proposal.has_levels[chosen]
        self.has_levels[rows] = has_levels
        # Levels hold every harmonic too, unless a cell spans several phases.
        redundant = has_levels & self.cycle.recur
        self.terms[rows] = np.where(redundant, 0, proposal.terms[chosen])

    def _try_harmonics(
        self, sums: np.ndarray, active: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gain and number of the terms that Akaike's criterion prefers."""
        cycle, first = self.cycle, self.cycle.first_terms
        if first == len(cycle.harmonics):
            return np.zeros(active.size), self.terms[active]
        squares = _by_row(sums, cycle.harmonics[first:].T) ** 2 * self._thinning[active, None]
        new = np.arange(first, len(cycle.harmonics)) >= self.terms[active, None]
        # Gaps and aliasing spread the noise over all frequencies, so it is never taken as low.
        spectrum = np.maximum(noise.spectrum(cycle.frequencies[first:]), noise.variance[:, None])
        scores = np.cumsum((squares / spectrum - _TERM_PENALTY) * new, axis=1)[:, 1::2]
        more = 2 + 2 * scores.argmax(axis=1)
        gains = np.vecdot(squares, new & (np.arange(new.shape[1]) < more[:, None]))
        return gains * (scores.max(axis=1) > _CLEAR_HARMONICS), first + more

    def _try_levels(self, sums: np.ndarray, active: np.ndarray, noise: Noise) -> np.ndarray:
        """The gain of levels, if an analysis of variance shows them or one of them stands out."""
        counts = self._counts[active]
        squares = sums * sums / (counts + 1e-9)
        free = np.maximum(np.count_nonzero(counts > 0.5, axis=1) - self.terms[active], 1)
        share = np.minimum(free / np.maximum(noise.observed - self.terms[active], 1), 1)
        excess = squares.sum(axis=1) - share * noise.observed * noise.variance
        correlated = (1 + noise.phi**2) / (1 - noise.phi**2)
        error = noise.variance * (1 + np.sqrt(2 * free * (1 - share) * correlated))
        largest = squares.max(axis=1)
        stands_out = largest > (2 * np.log(free) + 14) * noise.variance
        # Among many outliers, a few share a phase by chance.
        stands_out &= largest > noise.observed * (noise.variance - noise.robust_variance) / 2
        return np.maximum(excess * (excess > _CLEAR_LEVELS * error), largest * stands_out)
