"""The laws of the innovations: Student's t with spells of higher spread."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from upra_dask.compiled import tails

DEGREES = np.array([200.0, 14.0, 7.0, 4.0, 2.5, 1.5])
# A walk whose moves have heavier tails than this t looks like steps, and is taken for them.
_HEAVIEST_WALK = 4.0


def student_constants(degrees: np.ndarray) -> np.ndarray:
    """−2·ln of the density's normalising constant."""
    return np.log(degrees) + 2 * betaln(0.5, degrees / 2)


class Laws(NamedTuple):
    """Fitted to some series."""

    usual: np.ndarray
    variances: np.ndarray
    deviances: np.ndarray
    """These two are by series and law."""

    @classmethod
    def of(cls, innovations: np.ndarray, counts: np.ndarray, floors: np.ndarray) -> "Laws":
        """Row j has ``counts[j]`` innovations, and no variance is below its floor."""
        known = np.arange(innovations.shape[1]) < counts[:, None]
        roots = np.sqrt(np.abs(innovations)).sum(axis=1, where=known, dtype=float) / counts
        usual = np.maximum(roots, floors**0.25)
        least = np.maximum(floors, usual**4 / 150)  # Or ties would shrink a scale to nothing.
        variances, deviances = tails.fit_laws(innovations, counts, usual, least, DEGREES)
        return cls(usual, variances, deviances + counts[:, None] * student_constants(DEGREES))

    def compare(
        self, innovations: np.ndarray, lengths: np.ndarray, which: np.ndarray, walks: np.ndarray
    ) -> np.ndarray:
        """The likelihood ratio of two fits to each stretch, of the series that ``which`` gives."""
        losses = tails.compare_fits(
            innovations, lengths, self.usual[which], self.variances[which], DEGREES
        )
        deviances = self._replace(deviances=self.deviances[which]).allowed(walks)
        return (deviances + losses).min(axis=1) - deviances.min(axis=1)

    def allowed(self, walks: np.ndarray) -> np.ndarray:
        """The deviances, which are infinite for the laws that a walk may not have."""
        return np.where(walks[:, None] & (DEGREES < _HEAVIEST_WALK), np.inf, self.deviances)
