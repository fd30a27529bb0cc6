"""Each series as the noise model sees it: its observed values in a row, without lone spikes."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inner, jit
from upra_dask.compiled.rows import clip, count_repeats, lower_median, median_of_five

FEWEST_READINGS = 8
"""A series with fewer is not modelled."""
SHORTEST = 3
"""A level must last this many readings. Anything briefer is a spike."""
MANY_MOVES = 32
"""A series that changes its value so often is noisy, and not merely set to a few levels."""
NEGLIGIBLE = 0.04
"""Noise moves by less than this share of its usual amount at about one value in 25."""
STUCK = 8  # Readings that are kept at each end of a run of one value.
_PROBES = 15
_INFINITE_BITS = np.float64(np.inf).view(np.int64)
# In mean absolute differences: about three standard deviations of normal noise, all told.
SPIKE = 2.0
_UNIMODAL = 189 / 125  # The least that kurtosis can exceed squared skewness by (Klaassen et al.).
_SWITCHING = 2.0  # Twice the variance of a fair coin, in its mean absolute differences.
_LARGEST = 1e12  # In units of the noise. Sums of squares must keep the noise's digits.


class Readings(NamedTuple):
    """Row j holds ``counts[j]`` values, as (value − centre) / unit. The rest is undefined."""

    values: np.ndarray
    spikes: np.ndarray
    """What was clipped from each value."""
    times: np.ndarray
    """The row of each."""
    clocks: np.ndarray
    """When each was read, in typical steps. That is its row, unless the times are uneven."""
    timing: np.ndarray
    """Which of those clocks is each series' own. All that lack no reading share the last."""
    counts: np.ndarray
    centres: np.ndarray
    units: np.ndarray
    floors: np.ndarray
    """The least that a noise variance can be: that of rounding to the data's resolution."""
    spacings: np.ndarray
    """The typical number of rows from one reading to the next."""
    ties: np.ndarray
    """The share of readings that equal the one before."""
    skews: np.ndarray
    bimodal: np.ndarray
    """Whether the readings keep switching between two modes."""

    def take(self, chosen: np.ndarray) -> "Readings":
        return Readings(*(each if each is self.clocks else each[chosen] for each in self))

    def put(self, chosen: np.ndarray, others: "Readings") -> None:
        """Replace these rows, in a batch from which none were left out."""
        for mine, theirs in zip(self, others, strict=True):
            if mine is not self.clocks:
                mine[chosen] = theirs
        own = others.timing < len(others.clocks) - 1
        self.clocks[chosen[own]] = others.clocks[others.timing[own]]
        self.timing[chosen] = np.where(own, chosen, len(self.values))

    def clock_at(self, rows: np.ndarray | int, places: np.ndarray | slice | int) -> np.ndarray:
        return self.clocks[self.timing[rows], places]


def take_readings(
    rows: np.ndarray, borders: np.ndarray, clock: np.ndarray | None = None
) -> Readings:
    """``borders`` marks the times at which a run begins that has nothing to do with the last.

    Uneven times need a ``clock``, for all rows or for each.
    """
    size, n = rows.shape
    clocks = np.array(np.arange(n) if clock is None else clock, float, ndmin=2)
    readings = Readings(
        values=np.empty((size, n)),
        spikes=np.empty((size, n)),
        times=np.empty((size, n), np.int32),
        clocks=np.empty((size + 1, n)),
        timing=np.arange(size),
        counts=np.empty(size, np.int64),
        centres=np.zeros(size),
        units=np.ones(size),
        floors=np.ones(size),
        spacings=np.ones(size),
        ties=np.zeros(size),
        skews=np.zeros(size),
        bimodal=np.zeros(size, bool),
    )
    readings.clocks[size] = clocks[0]
    _read_rows(rows, borders, clocks, np.empty(n + 4), np.empty(n + 1, np.int64), readings)
    return readings


@jit
def _read_rows(
    rows: np.ndarray,
    borders: np.ndarray,
    clocks: np.ndarray,
    medians: np.ndarray,
    edges: np.ndarray,
    out: Readings,
) -> None:
    values, spikes, times, _, _, counts, centres, units, floors, spacings, ties, skews, _ = out
    for j in range(len(rows)):
        m = _gather(rows[j], spikes[j], times[j])
        repeats = count_repeats(spikes[j, :m])
        ties[j], moves = repeats / max(m, 1), m - 1 - repeats
        if repeats > 2 * STUCK and moves > MANY_MOVES:
            m = _shorten_stuck_runs(spikes[j, :m], times[j], edges)
        counts[j], raw, clean = m, spikes[j, :m], values[j, :m]
        own, shared = out.clocks[j], clocks[j % len(clocks)]
        if m == shared.size and len(clocks) == 1:
            out.timing[j] = len(rows)
        else:
            own[0] = 0
            for t in range(m):
                own[t] = shared[np.uintp(times[j, t])]
        if m < FEWEST_READINGS:
            clean[:] = 0
            continue
        centre, unit, resolution = _measure_scale(raw, medians)
        centres[j], units[j] = centre, unit
        for t in range(m):
            raw[t] = clip((raw[t] - centre) * (1 / unit), _LARGEST)
        for p in range(find_edges(times[j, :m], borders, edges)):
            first, stop = edges[p], edges[p + 1]
            _despike(raw[first:stop], max(SPIKE, resolution / unit), medians, clean[first:stop])
        energy, skews[j], kurtosis = _separate(raw, clean)
        out.bimodal[j] = kurtosis - skews[j] ** 2 < _UNIMODAL and energy < _SWITCHING
        # Rounding hides noise only in a series that moves often. The second term is the precision
        # to which a step can be subtracted.
        restless = min(moves / MANY_MOVES, 1)
        floors[j] = restless * (resolution / unit) ** 2 / 12 + 1e-13 * energy + 1e-30
        spacings[j] = _spacing(times[j, :m])


@inner
def _gather(x: np.ndarray, values: np.ndarray, times: np.ndarray) -> int:
    count = 0
    for t in range(x.size):
        values[t], times[t] = x[t], t
        count += x[t] == x[t]
    if count < x.size:
        count = 0
        for t in range(x.size):
            values[np.uintp(count)], times[np.uintp(count)] = x[t], t
            count += x[t] == x[t]
    return count


@inner
def _shorten_stuck_runs(x: np.ndarray, times: np.ndarray, stuck: np.ndarray) -> int:
    """Drop the middle of each long run, which would understate the noise at all other times.

    It must be far too long for chance, given how often values repeat. Returns how many are left.
    """
    start = kept = tied = runs = short = 0
    for t in range(1, x.size + 1):
        if t == x.size or x[t] != x[start]:
            short += t - start > 1
            tied, runs, start = tied + min(t - start, x.size // MANY_MOVES + STUCK) - 1, runs + 1, t
    # Were each reading to repeat by chance, one run in a thousand series would be half as long.
    longest, start = 2 * np.log(1000 * runs) / np.log(1 + runs / (tied + 1)), 0
    if 10 * short > runs:  # Where ties are common, as in counts, memory makes long runs too.
        longest = max(longest, x.size / 2)
    for t in range(1, x.size + 1):
        if t == x.size or x[t] != x[start]:
            for i in range(start, t):
                stuck[i] = t - start > longest and start + STUCK <= i < t - STUCK
            start = t
    for t in range(x.size):
        x[kept], times[kept] = x[t], times[t]
        kept += 1 - stuck[t]
    return kept


@inner
def find_edges(times: np.ndarray, cuts: np.ndarray, edges: np.ndarray) -> int:
    """Write where the pieces between the marked times begin, and the end. Returns their number."""
    marked = pieces = edges[0] = i = 0
    for t in range(cuts.size):
        marked += cuts[t]
    for t in range(cuts.size if marked else 0):
        if cuts[t]:
            while i < times.size and times[i] < t:
                i += 1
            if edges[pieces] < i < times.size:
                pieces += 1
                edges[pieces] = i
    edges[pieces + 1] = times.size
    return pieces + 1


@inner
def _measure_scale(x: np.ndarray, moves: np.ndarray) -> tuple[float, float, float]:
    """A typical value, the winsorised mean absolute difference, and the least that counts."""
    probes, following = moves[:_PROBES], x[1:]
    for i in range(probes.size):
        probes[i] = x[i * (x.size - 1) // (probes.size - 1)]
    centre = lower_median(probes)
    moves = moves[: following.size]
    for t in range(moves.size):
        moves[t] = abs(following[t] - x[t])
    resolution = _least_above(moves, 0.0)
    if resolution == np.inf:
        return centre, 1.0, 1.0
    unit, moving = _winsorised_mean(moves, moves.size, resolution / 2), 0
    for t in range(moves.size):
        moving += moves[t] > 0
    if MANY_MOVES < moving < moves.size / 2:  # As in rainfall. Its usual move is like one count.
        usual = _winsorised_mean(moves, moving, resolution)
        return centre, max(unit, usual / 2), usual
    resolution = _least_above(moves, NEGLIGIBLE * unit)
    if resolution == _least_above(moves, -1.0):  # It never rests, but its moves may differ finely.
        for t in range(moves.size - 1):
            moves[t] = abs(x[t + 2] - 2 * x[t + 1] + x[t])
        resolution = min(resolution, _least_above(moves[:-1], NEGLIGIBLE * unit))
    return centre, unit, resolution


@inner
def _winsorised_mean(moves: np.ndarray, count: int, least: float) -> float:
    mean = np.inf
    for _ in range(60):
        total, limit = 0.0, 3 * mean
        for t in range(moves.size):
            total += moves[t] if moves[t] < limit else limit
        last, mean = mean, max(total / count, least)
        if mean > 0.9 * last:
            break
    return mean


@inner
def _least_above(sizes: np.ndarray, limit: float) -> float:
    """Positive floats are ordered as their bits are, and a minimum of integers vectorises."""
    least = _INFINITE_BITS
    for t in range(sizes.size):
        bits = np.float64(sizes[t]).view(np.int64)
        least = min(least, bits if sizes[t] > limit else _INFINITE_BITS)
    return np.int64(least).view(np.float64)


@inner
def _despike(x: np.ndarray, limit: float, medians: np.ndarray, clean: np.ndarray) -> None:
    """Hampel's filter: pull each value to within a limit of the median of five.

    That median ignores one or two wild values, and follows a level that lasts three. Where it is
    moving the limit is wider, so that a shock that decays keeps its shape.
    """
    m = x.size
    if m < 5:
        for t in range(m):
            clean[t] = x[t]
        return
    for t in range(m - 4):
        medians[t + 4] = median_of_five(x[t], x[t + 1], x[t + 2], x[t + 3], x[t + 4])
    for t in range(4):
        medians[t], medians[m + t] = medians[4], medians[m - 1]
    for t in range(m):
        reach = limit + abs(medians[t + 4] - medians[t])
        clean[t] = medians[t + 2] + clip(x[t] - medians[t + 2], reach)
    # The outermost values have no median of their own, so a steep slope must not look wild.
    for t, nearest, further in ((0, 4, 7), (1, 4, 7), (m - 1, m - 1, m - 4), (m - 2, m - 1, m - 4)):
        reach = limit + abs(medians[further] - medians[nearest])
        clean[t] = medians[nearest] + clip(x[t] - medians[nearest], reach)


@inner
def _separate(raw: np.ndarray, clean: np.ndarray) -> tuple[float, float, float]:
    """Leave the spikes in ``raw``, and return the variance, skewness and kurtosis of the rest."""
    mean = squares = cubes = fourths = 0.0
    for t in range(raw.size):
        raw[t] -= clean[t]
        mean += clean[t]
    mean /= raw.size
    for t in range(raw.size):
        deviation = clean[t] - mean
        squares += deviation * deviation
        cubes += deviation * deviation * deviation
        fourths += (deviation * deviation) ** 2
    variance = squares / raw.size
    skewness = cubes / raw.size / (variance * np.sqrt(variance) + 1e-300)
    return variance, skewness, fourths / raw.size / (variance**2 + 1e-300)


@inner
def _spacing(times: np.ndarray) -> float:
    """The mean, with long outages winsorised."""
    spacing = (times[-1] - times[0]) / (times.size - 1)
    for _ in range(2 if spacing > 1 else 0):
        total = 0.0
        for t in range(times.size - 1):
            total += min(times[t + 1] - times[t], 4 * spacing)
        spacing = total / (times.size - 1)
    return spacing


def spread_out(values: np.ndarray, times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Readings back at their times, with NaN between."""
    rows = np.full(values.shape, np.nan)
    _scatter(values, times, counts, rows)
    return rows


@jit
def _scatter(values: np.ndarray, times: np.ndarray, counts: np.ndarray, rows: np.ndarray) -> None:
    for j in range(len(values)):
        for i in range(counts[j]):
            rows[j, np.uintp(times[j, i])] = values[j, i]
