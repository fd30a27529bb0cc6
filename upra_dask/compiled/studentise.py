"""The largest studentised statistic over the rows, at each location."""

import numpy as np

from upra_dask.compiled.jit import jit


@jit
def raise_squared_scores(
    totals: np.ndarray,
    variances: np.ndarray,
    inflations: np.ndarray,
    doubts: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Raise peaks to each row's squared score. NaN raises nothing, so no row can erase another.

    A row's variances are multiplied by its inflation. Its doubt is 1/ν, for a variance known to
    ν degrees of freedom, and maps t² to a normal score by a close stand-in for ν·ln(1 + t²/ν).
    """
    one, two_thirds = np.float32(1), np.float32(2 / 3)
    for j in range(len(totals)):
        total, variance = totals[j], variances[j]
        deflation, doubt = np.float32(1 / inflations[j]), np.float32(doubts[j])
        for i in range(peaks.size):
            square = total[i] / variance[i] * total[i] * deflation
            if doubt:
                root = np.sqrt(one + two_thirds * doubt * square)
                square /= root * np.sqrt(root)
            peaks[i] = square if square > peaks[i] else peaks[i]
