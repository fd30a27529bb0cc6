"""The Haar wavelet variance of a series at each octave.

At scale G = 2^b the coefficient at k is (Σ x[k:k+G] − Σ x[k−G:k]) / √(2G): the scan's own contrast.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner, jit, jit_sums
from upra_dask.compiled.readings import FEWEST_READINGS, Readings, find_edges
from upra_dask.compiled.rows import accumulate

FLAT, SLOPED = 0, 1
_FAINT_SLOPE = 4.0  # A line that explains less, in variances, is not worth measuring without.
_PROBES = 31
_OVERLAP = 4  # Coefficients for each G rows. More would add work, but hardly any information.


class Energies(NamedTuple):
    """Of one series, or with a leading axis, of many."""

    variances: np.ndarray
    """By FLAT or SLOPED (less the least-squares line) and octave."""
    peaks: np.ndarray
    """Likewise, the largest squared coefficient."""
    degrees: np.ndarray
    """Of freedom, by octave."""

    def take(self, chosen: np.ndarray) -> "Energies":
        return Energies(*(each[chosen] for each in self))


@inner
def fit_slope(x: np.ndarray, times: np.ndarray, edges: np.ndarray) -> float:
    """The least-squares slope by row, with a level for each piece."""
    products = squares = 0.0
    for p in range(edges.size - 1):
        values, clock = x[edges[p] : edges[p + 1]], times[edges[p] : edges[p + 1]]
        sum_t = sum_x = 0.0
        origin = 0.5 * (clock[0] + clock[-1])
        for i in range(values.size):
            t = clock[i] - origin
            sum_t += t
            sum_x += values[i]
            products += t * values[i]
            squares += t * t
        products -= sum_t * sum_x / values.size
        squares -= sum_t * sum_t / values.size
    return products / squares if squares > 0 else 0.0


@inner
def _add_octaves(
    sums: np.ndarray, size: int, energies: np.ndarray, peaks: np.ndarray, windows: np.ndarray
) -> None:
    """Add one piece, given its running sums, which are thinned as the scale grows."""
    lag, stride, size = 1, 1, size + 1
    for b in range(energies.size):
        count = size - 2 * lag
        if count < 1:
            return
        middle, end = sums[lag:], sums[2 * lag :]
        energy, top = 0.0, np.int64(0)
        for i in range(count):
            square = (end[i] - 2 * middle[i] + sums[i]) ** 2
            energy += square
            top = max(top, np.float64(square).view(np.int64))  # An integer maximum vectorises.
        width = 2 * lag * stride
        energies[b] += energy * stride / width
        peaks[b] = max(peaks[b], np.int64(top).view(np.float64) / width)
        windows[b] += count * stride
        if lag < _OVERLAP:
            lag *= 2
        else:
            size, stride = (size + 1) // 2, 2 * stride
            for i in range(size):
                sums[np.uintp(i)] = sums[np.uintp(2 * i)]


@inner
def measure(
    x: np.ndarray,
    times: np.ndarray,
    edges: np.ndarray,
    floor: float,
    sums: np.ndarray,
    out: Energies,
) -> float:
    """Fill in the energies from the windows that span no edge, and return the slope.

    The sloped ones are measured only if ``out`` has room for them.
    """
    forms = len(out.variances)
    slope = fit_slope(x, times, edges) if forms > SLOPED else 0.0
    for form in range(forms):
        variances, peaks, windows = out.variances[form], out.peaks[form], out.degrees
        rise, noise = slope * (times[-1] - times[0]), out.variances[FLAT, min(2, windows.size - 1)]
        if form == SLOPED and rise * rise * x.size / 12 < _FAINT_SLOPE * noise:
            for b in range(windows.size):
                variances[b], peaks[b] = out.variances[FLAT, b], out.peaks[FLAT, b]
            break
        variances[:] = peaks[:] = windows[:] = 0
        for p in range(edges.size - 1):
            values, clock = x[edges[p] : edges[p + 1]], times[edges[p] : edges[p + 1]]
            tilt = slope * form
            origin = values[0] - tilt * clock[0]
            sums[0] = 0.0
            for i in range(values.size):
                sums[i + 1] = values[i] - (tilt * clock[i] + origin)
            accumulate(sums[: values.size + 1])
            _add_octaves(sums, values.size, variances, peaks, windows)
        for b in range(variances.size):
            variances[b] = max(variances[b] / max(windows[b], 1), floor)
    for b in range(windows.size):
        windows[b] = windows[b] / (2 << b) + 0.75 * (windows[b] > 0)
    return slope


def measure_rows(
    values: np.ndarray,
    readings: Readings,
    cuts: np.ndarray,
    forms: int,
    octaves: int,
    rows: np.ndarray | None = None,
) -> tuple[Energies, np.ndarray]:
    """The energies and slopes of all rows, or some. ``cuts`` marks times, for each row or all."""
    rows = np.arange(len(values)) if rows is None else rows
    size, n = rows.size, values.shape[1]
    shape = size, forms, octaves
    out = Energies(np.ones(shape), np.zeros(shape), np.zeros((size, octaves)))
    slopes = np.zeros(size)
    workspace = np.empty(n + 1), np.empty(n + 1, np.int64)
    _measure_rows(values, readings, rows, cuts, *workspace, out, slopes)
    return out, slopes


@jit
def _measure_rows(
    values: np.ndarray,
    readings: Readings,
    rows: np.ndarray,
    cuts: np.ndarray,
    sums: np.ndarray,
    edges: np.ndarray,
    out: Energies,
    slopes: np.ndarray,
) -> None:
    for i, j in enumerate(rows):
        m = readings.counts[j]
        if m >= FEWEST_READINGS:
            times, clock = readings.times[j, :m], readings.clocks[readings.timing[j], :m]
            pieces = find_edges(times, cuts[j % len(cuts)], edges)
            own = Energies(out.variances[i], out.peaks[i], out.degrees[i])
            floor = readings.floors[j]
            slopes[i] = measure(values[j, :m], clock, edges[: pieces + 1], floor, sums, own)


def squash(readings: Readings, slopes: np.ndarray, cuts: np.ndarray, bounded: bool) -> np.ndarray:
    """The readings less their slope and each piece's mean; if bounded, roughly their ranks.

    The map u / √(1 + u²), with a scale for each side of the median, is close enough to the
    distribution function to have the autocorrelation of the ranks, and needs no sort.
    """
    out = np.empty(readings.values.shape)
    room = np.empty(cuts.shape[1] + 1, np.int64), np.empty(_PROBES)
    _squash_rows(readings, slopes, cuts, bounded, *room, out)
    return out


@jit_sums
def _squash_rows(
    readings: Readings,
    slopes: np.ndarray,
    cuts: np.ndarray,
    bounded: bool,
    edges: np.ndarray,
    probes: np.ndarray,
    out: np.ndarray,
) -> None:
    for j in range(len(out)):
        m = readings.counts[j]
        if m < FEWEST_READINGS:
            continue
        x, values, times, slope = out[j, :m], readings.values[j], readings.times[j, :m], slopes[j]
        for p in range(find_edges(times, cuts[j], edges)):
            piece, mean = x[edges[p] : edges[p + 1]], 0.0
            source, clock = values[edges[p] :], readings.clocks[readings.timing[j], edges[p] :]
            for i in range(piece.size):
                piece[i] = source[i] - slope * clock[i]
                mean += piece[i]
            mean /= piece.size
            for i in range(piece.size):
                piece[i] -= mean
        if not bounded:
            continue
        for i in range(probes.size):
            probes[i] = x[i * (m - 1) // (_PROBES - 1)]
        low = middle = high = np.inf
        for value in probes:
            rank = 0
            for i in range(_PROBES):
                rank += probes[i] <= value
            low = min(low, value if 6 * rank > _PROBES else np.inf)
            middle = min(middle, value if 2 * rank > _PROBES else np.inf)
            high = min(high, value if 6 * rank > 5 * _PROBES else np.inf)
        least = max((high - low) / 8, np.sqrt(12 * readings.floors[j]))
        below, above = 1 / max(middle - low, least), 1 / max(high - middle, least)
        for i in range(m):
            u = (x[i] - middle) * (above if x[i] > middle else below)
            x[i] = u / np.sqrt(1 + u * u) * (high - low + least)
