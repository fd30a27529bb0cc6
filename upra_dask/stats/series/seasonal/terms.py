"""The terms that a cycle can have. They depend only on the phases, so a job makes them once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from upra_dask.compiled.cycles import fold

_FEW_PHASES = 31  # So few get a level each, as months and weekdays do, if each recurs enough.
_AMPLE_REPEATS = 8  # With fewer, the levels would take up over an eighth of any change.
_MOST_PHASES = 2**14  # More are rounded to this many.
_LONGEST_UNFOLDED = 1000  # Up to here, a product over all times is quicker than summing by phase.
_FIRST_HARMONICS = 6
_MOST_HARMONICS = 32
_TIMES_PER_HARMONIC = 16
_TIMES_PER_FIRST_HARMONIC = 48  # Those that every series gets take up at most 4% of its noise.


@dataclass(frozen=True)
class Cells:
    """A partition of the times by phase."""

    index: np.ndarray
    """Each time's cell. If each has its own, they are in time order."""
    size: int

    def sums(self, rows: np.ndarray, active: np.ndarray) -> np.ndarray:
        if self.size == self.index.size:
            return rows if active.size == len(rows) else rows[active]
        sums = np.zeros((active.size, self.size))
        fold(rows, self.index, active, sums)
        return sums


@dataclass(frozen=True)
class Cycle:
    """Harmonics for a smooth shape, and a level for each cell for a sharp one."""

    period: float
    """In rows, on average."""
    phases: Cells
    harmonics: np.ndarray
    """Shape (term, phase), from the slowest. They are orthonormal over all the times."""
    frequencies: np.ndarray
    """Of each term, in radians a row."""
    first_terms: int
    """How many terms every series gets."""
    cells: Cells
    """The phases themselves where they recur, else groups of neighbouring ones."""
    recur: bool

    @classmethod
    def of(cls, phases: np.ndarray) -> "Cycle":
        n = phases.size
        period = (n - 1) / max(float(np.sum(np.diff(phases) % 1)), 1e-9)
        distinct, cells = _partition(phases.round(9))
        # Phases that come back only after several cycles would also hold slower waves.
        most = min(n / 1.9, max(1.5 * period, _FEW_PHASES), _MOST_PHASES)
        recur = distinct.size <= most
        if distinct.size > _MOST_PHASES:
            distinct, cells = _partition(np.round(phases * _MOST_PHASES) / _MOST_PHASES % 1)
        if recur and distinct.size <= min(_FEW_PHASES, n / _AMPLE_REPEATS):
            return cls(period, cells, np.empty((0, cells.size)), np.empty(0), 0, cells, recur)
        groups = cells if recur else _group(phases, period)
        if n <= _LONGEST_UNFOLDED or distinct.size == n:
            distinct, cells = phases, Cells(np.arange(n, dtype=np.uint32), n)
        # Harmonics beyond these would be repeats, or aliases of waves slower than the cycle.
        resolved = max(groups.size // 2 if recur else int(period - 1), 1)
        first = min(max(n // _TIMES_PER_FIRST_HARMONIC, 1), _FIRST_HARMONICS, resolved)
        count = min(
            max(
                n // _TIMES_PER_HARMONIC // 2,
                min(n // _TIMES_PER_HARMONIC, _FIRST_HARMONICS),
                first,
            ),
            _MOST_HARMONICS,
            resolved,
        )
        harmonics = _orthonormal_harmonics(distinct, np.bincount(cells.index), count)
        frequencies = 2 * np.pi / period * (1 + np.arange(len(harmonics)) // 2)
        return cls(period, cells, harmonics, frequencies, 2 * first, groups, recur)


def _partition(keys: np.ndarray) -> tuple[np.ndarray, Cells]:
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, Cells(index.astype(np.uint32), distinct.size)


def _group(phases: np.ndarray, period: float) -> Cells:
    """Cells about one row wide, placed so that times that only jitter fall in their middles."""
    count = max(min(round(period), phases.size // 3, _MOST_PHASES), 2)
    offset = np.angle(np.exp(2j * np.pi * count * phases).sum()) / (2 * np.pi)
    return _partition(np.round(count * phases - offset) % count)[1]


def _orthonormal_harmonics(phases: np.ndarray, counts: np.ndarray, count: int) -> np.ndarray:
    """Gram–Schmidt from the constant, which is left out.

    Where the phases cover only part of the cycle, some terms are nearly combinations of earlier
    ones. The ridge shrinks those rather than blow up their rounding errors.
    """
    angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * phases
    terms = np.ones((1 + 2 * len(angles), phases.size))
    terms[1::2], terms[2::2] = np.cos(angles), np.sin(angles)
    gram = (terms * counts) @ terms.T + 1e-9 * counts.sum() * np.eye(len(terms))
    return np.ascontiguousarray(solve_triangular(np.linalg.cholesky(gram), terms, lower=True)[1:])
