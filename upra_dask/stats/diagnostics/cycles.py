"""Whether the sample has a cycle that was not removed."""

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter

from upra_dask.stats.autocorrelation import robust_steps
from upra_dask.stats.diagnostics.residuals import _thinned

_PADDING = 4  # Frequencies for each of the periodogram's own, to read off a period.
_MOST_PADDED = 2**18
_SPIKE = 30.0  # A periodogram's peak over its neighbours, beyond what noise or a few steps give.


def find_period(rows: np.ndarray) -> float | None:
    """The period, in steps, of a cycle that stands out. Differencing keeps changes out of it."""
    if not len(rows) or rows.shape[1] < 24:
        return None
    steps = robust_steps(_thinned(rows))
    padding = _PADDING if steps.size <= _MOST_PADDED else 1
    size = padding * next_fast_len(steps.shape[1])
    tapered = (steps * np.hanning(steps.shape[1])).astype(np.float32)
    power = (np.abs(rfft(tapered, size)) ** 2).mean(axis=0, dtype=float)
    background = np.repeat(median_filter(power[::padding], size=25, mode="mirror"), padding)
    prominence = power / (background[: power.size] + 1e-6 * power.mean() + 1e-300)
    prominence[: 3 * padding] = 0  # Fewer than three cycles could as well be steps.
    spikes = np.flatnonzero(prominence > _SPIKE)
    if not spikes.size:
        return None
    # The lowest spike is the cycle itself, and the others are its harmonics.
    lowest = spikes[spikes <= spikes[0] + 4 * padding]
    return size / float(lowest[np.argmax(power[lowest])])
