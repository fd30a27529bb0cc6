"""The squared Haar contrasts of each series, added up over the series."""

import numpy as np

from upra_dask.compiled.jit import inner, jit_sums
from upra_dask.compiled.rows import median_of_five

_ROUNDING = 1e-5  # In the series' units: smaller contrasts are single precision's own.


@jit_sums
def add_energies(
    values: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
    cap: float,
    work: np.ndarray,
    excess: np.ndarray,
) -> None:
    """Add each squared contrast, as a multiple of the series' mean one, less 1.

    Row j has ``counts[j]`` values, at the times in ``places``. ``excess`` is by octave and time.
    """
    sums, squares = work[0], work[1]
    for j in range(len(values)):
        at, count = places[j], counts[j]
        if count < 5:
            continue
        _without_spikes(values[j, :count], sums)
        for octave in range(len(excess)):
            width = 1 << octave
            size, later = count - 2 * width + 1, sums[width:]
            if size < 2 * width:
                break
            total = energy = 0.0
            for t in range(size):
                squares[t] = later[t] - sums[t]
                total += squares[t]
            mean = total / size
            for t in range(size):
                sums[t] += sums[t] + squares[t]  # Of twice as many rows, for the next octave.
                squares[t] = (squares[t] - mean) ** 2
                energy += squares[t]
            if energy <= _ROUNDING**2 * size:
                continue
            factor, out = size / energy, excess[octave]
            if count == values.shape[1]:
                out = out[width:]
                for t in range(size):
                    out[t] += min(squares[t] * factor, cap) - 1
            else:
                for t in range(size):
                    out[np.uintp(at[t + width])] += min(squares[t] * factor, cap) - 1


@inner
def _without_spikes(x: np.ndarray, out: np.ndarray) -> None:
    """Each value, drawn to within half a usual move of its running median. That leaves steps."""
    moves, following, middles, last = 0.0, x[1:], out[2:], x.size - 1
    for t in range(last):
        moves += abs(following[t] - x[t])
    for t in range(x.size - 4):
        middles[t] = median_of_five(x[t], x[t + 1], x[t + 2], x[t + 3], x[t + 4])
    out[0] = out[1] = out[2]
    out[last] = out[last - 1] = out[last - 2]
    leeway = moves / (2 * last)
    for t in range(x.size):
        out[t] = min(max(x[t], out[t] - leeway), out[t] + leeway)
