"""The largest studentised statistic over the rows, at each location."""

import numpy as np

from upra_dask.compiled.jit import jit


@jit
def raise_squared_scores(
    totals: np.ndarray,
    variances: np.ndarray,
    inflation: float,
    relief: float,
    widenings: np.ndarray,
    doubts: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Raise peaks to each row's squared score. NaN raises nothing, so no row can erase another.

    A square z² is divided by its row's widening and by (inflation − relief·z²). A row's doubt is
    1/ν, for a variance known to ν degrees of freedom, and maps t² to a normal score by a close
    stand-in for ν·ln(1 + t²/ν).
    """
    one, whole, between = np.float32(1), np.float32(inflation), np.float32(relief)
    for j in range(len(totals)):
        total, variance = totals[j], variances[j]
        widening, doubt = np.float32(widenings[j]), np.float32(2 / 3 * doubts[j])
        for i in range(peaks.size):
            square = total[i] / variance[i] * total[i]
            square /= widening * (whole - between * square)
            if doubt:
                root = np.sqrt(one + doubt * square)
                square /= root * np.sqrt(root)
            peaks[i] = square if square > peaks[i] else peaks[i]
