"""The Kalman filter and smoother of the noise model, on eight stretches of readings at once.

A reading is y = level + slow memory + short memory. The short memory is an AR(1), so the
difference y(t) − φ·y(t−1) is free of it, and the state is (level, slope, slow memory). A step is a
shock of unbounded variance to the level, and a bend is one to the slope. The smoother's r and N (de
Jong and Penzer, 1998) give the generalised least-squares estimate of a further shock at every time
as r/N, with variance 1/N.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.intrinsics import lane, maximum, on_a_cache_line, store
from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.octets import LANES, Octet, gather, load, only_in, splat
from upra_dask.compiled.readings import Readings
from upra_dask.compiled.rows import copy

SHORT_COEFFICIENT, SHORT_VARIANCE, SLOW_COEFFICIENT, SLOW_VARIANCE, WALK, SMOOTH = range(6)
TILT, SLOPE, LEVEL, KNOWN, PARAMETERS = range(6, 11)
"""The columns of a noise's parameters. WALK and SMOOTH are variances for each unit of time, and
TILT is the variance of the slope at the start, about SLOPE. The level starts at LEVEL if KNOWN is
1, and is unknown if that is 0."""
_FORGETTING, _RATE = PARAMETERS, PARAMETERS + 1
STEP, BEND = 1, 2
BORDER = STEP | BEND
"""Shocks, as bits."""
# As good as unbounded beside a noise of about 1, yet small enough to keep its digits.
DIFFUSE_LEVEL, DIFFUSE_SLOPE = 1e8, 1e6
_LEAST_INFORMATION = 1e-4  # A shock with less is at one that the filter knows of already.

ELAPSED, INNOVATION, PRECISION, GAINS = range(4)
DECAY, SLOW_DECAY, SCORE, SHOCK_GAIN, _COLUMNS = range(GAINS + 3, GAINS + 8)
"""The columns of the trace. A shock's gain is r²/N."""
_PRESENT, _TO_LEVEL, _TO_SLOPE, _MARKS = range(4)
STRIDE, FUTURE = 8, 9
"""Every so many readings, the smoother keeps the so many values of r and N."""
_FACTORS = 24  # So many precisions have a product that a double can hold.
_WIDEST = 2**15  # A longer stretch is filtered alone, in an eighth of the memory.


class Stretches(NamedTuple):
    """Parts of a batch's rows, each with its own noise. The longest must come first."""

    row: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    noise: np.ndarray


class Shocks(NamedTuple):
    """Those of whole rows, in order."""

    places: np.ndarray
    """Flat positions in the batch."""
    kinds: np.ndarray
    firsts: np.ndarray
    """Where each row's begin, and the end."""

    @classmethod
    def at(
        cls, rows: np.ndarray, places: np.ndarray, kinds: np.ndarray, shape: tuple[int, ...]
    ) -> "Shocks":
        flat = rows * shape[1] + places
        order = np.argsort(flat, kind="stable")
        return cls(flat[order], kinds[order], np.searchsorted(rows[order], np.arange(shape[0] + 1)))


class Trace(NamedTuple):
    """The filter's workspace."""

    values: np.ndarray
    elapsed: np.ndarray
    """Its input, by lane and then reading."""
    marks: np.ndarray
    """By kind and reading: a bit for each lane that has the reading, or a shock at it."""
    noise: np.ndarray
    """By parameter and lane."""
    cells: np.ndarray
    future: np.ndarray
    """Its output, by reading, column and lane."""

    @classmethod
    def of(cls, stretches: Stretches) -> "Trace":
        longest = int(stretches.stop[0] - stretches.first[0]) if stretches.row.size else 1
        places = _count_places(longest)
        size = places * _COLUMNS + (places // STRIDE + LANES) * FUTURE
        both = on_a_cache_line(np.empty, size, float)
        cells, future = both[: places * _COLUMNS], both[places * _COLUMNS :]
        marks, noise = np.empty((_MARKS, longest), np.uint8), np.empty((_RATE + 1, LANES))
        return cls(np.empty(places), np.empty(places), marks, noise, cells, future)


def trace_bytes(longest: int) -> int:
    return (8 * (2 + _COLUMNS) + 8 * FUTURE // STRIDE + _MARKS) * _count_places(longest)


def _count_places(longest: int) -> int:
    """For a few short stretches side by side, or one long one."""
    return max(longest, LANES * (min(longest, _WIDEST) + LANES))


@inline
def count_lanes(length: int) -> int:
    return LANES if length <= _WIDEST else 1


@inline
def cell(t: int, column: int, lanes: int) -> int:
    return (t * _COLUMNS + column) * lanes


@inline
def lane_step(length: int) -> int:
    """From one lane's input to the next. A power of two would make them collide in the cache."""
    return length | LANES if length <= _WIDEST else 0


@inline
def _get(cells: np.ndarray, t: int, column: int, lanes: int) -> Octet:
    at = cell(t, column, lanes)
    return load(cells, at) if lanes > 1 else splat(cells[np.uintp(at)])


@inline
def _put(cells: np.ndarray, at: int, lanes: int, values: Octet) -> None:
    if lanes > 1:
        store(cells, at, values)
    else:
        cells[np.uintp(at)] = lane(values, 0)


@inner_exact
def pack(
    values: np.ndarray,
    shocks: Shocks,
    readings: Readings,
    stretches: Stretches,
    start: int,
    trace: Trace,
) -> None:
    """Give the filter the stretches from ``start`` on. Lanes that run out are padded."""
    length, (_, _, marks, noise, _, _) = stretches.stop[start] - stretches.first[start], trace
    marks[:, :length] = 0
    noise[:] = 0
    noise[SHORT_VARIANCE] = 1  # For any lanes that are not used.
    for i in range(count_lanes(length)):
        s, bit = min(start + i, stretches.row.size - 1), np.uint8(1 << i)
        j, first, stop = stretches.row[s], stretches.first[s], stretches.stop[s]
        for p in range(PARAMETERS):
            noise[p, i] = stretches.noise[s, p]
        # Negative memory has no meaning between readings, so a gap leaves it as it is.
        phi = noise[SHORT_COEFFICIENT, i]
        noise[_FORGETTING, i] = 1 - phi if phi > 0 else 0
        noise[_RATE, i] = rate = 1 / readings.spacings[j]

        origin, size = i * lane_step(length), stop - first
        times = readings.clocks[readings.timing[j], first:]
        own, elapsed, present = trace.values[origin:], trace.elapsed[origin:], marks[_PRESENT]
        copy(values[j, first:stop], own)
        for t in range(size - 1):
            elapsed[t + 1] = (times[t + 1] - times[t]) * rate
        for t in range(size):
            present[t] |= bit
        own[size:length], elapsed[size:length] = 0, 1

        for shock in range(shocks.firsts[j], shocks.firsts[j + 1]):
            t, kinds = shocks.places[shock] - j * values.shape[1] - first, shocks.kinds[shock]
            if t < size:
                marks[_TO_LEVEL, t] |= bit if kinds & STEP else 0
                marks[_TO_SLOPE, t] |= bit if kinds & BEND else 0


@inner_exact
def run_filter(trace: Trace, length: int) -> Octet:
    """Fill in the innovations, their precisions and the gains, and return the sums of squares."""
    values, elapsed, marks, noise, cells, _ = trace
    lanes, step = count_lanes(length), lane_step(length)
    zero, one, half, third = splat(0), splat(1), splat(1 / 2), splat(1 / 3)
    short, var_a = load(noise, SHORT_COEFFICIENT * LANES), load(noise, SHORT_VARIANCE * LANES)
    long, var_s = load(noise, SLOW_COEFFICIENT * LANES), load(noise, SLOW_VARIANCE * LANES)
    walk, smooth = load(noise, WALK * LANES), load(noise, SMOOTH * LANES)
    forgetting, one_row = load(noise, _FORGETTING * LANES), load(noise, _RATE * LANES)
    tilt = load(noise, TILT * LANES)

    previous, unknown = gather(values, 0, step), one - load(noise, KNOWN * LANES)
    level = unknown * previous + (one - unknown) * load(noise, LEVEL * LANES)
    slope, slow, lb, bs, squares = load(noise, SLOPE * LANES), zero, zero, zero, zero
    ll, ls, ss, bb = unknown * (var_a + var_s), zero - unknown * var_s, var_s, tilt
    for t in range(1, length):
        y, dt = gather(values, t, step), gather(elapsed, t, step)
        lapse = maximum(dt, one_row)  # Rows that crowd together still each bring fresh noise.
        # A rational stand-in for coefficient ** lapse, exact when a reading comes on time.
        phi, rho = short / (one + forgetting * (lapse - one)), long / (long + (one - long) * lapse)
        h, g, curving = one - phi, rho - phi, smooth * dt
        shock = only_in(marks[_TO_LEVEL, np.uintp(t)], splat(DIFFUSE_LEVEL))
        q_ll = lapse * walk + curving * dt * dt * third + shock
        q_lb, q_ss = curving * dt * half, var_s * (one - rho * rho)
        fresh = q_ll + q_ss + var_a * (one - phi * phi)

        m_l, m_b = h * ll + dt * lb + g * ls, h * lb + dt * bb + g * bs
        m_s = h * ls + dt * bs + g * ss
        present = only_in(marks[_PRESENT, np.uintp(t)], one)
        precision = present / (h * m_l + dt * m_b + (g * m_s + fresh))
        c_l, c_b, c_s = m_l + dt * m_b + q_ll, m_b + q_lb, rho * m_s + q_ss
        k_l, k_b, k_s = c_l * precision, c_b * precision, c_s * precision
        ll = ll + dt * (lb + lb + dt * bb) + q_ll - k_l * c_l
        lb, ls = lb + dt * bb + q_lb - k_l * c_b, rho * (ls + dt * bs) - k_l * c_s
        bb = bb + curving + only_in(marks[_TO_SLOPE, np.uintp(t)], tilt) - k_b * c_b
        bs, ss = rho * bs - k_b * c_s, rho * rho * ss + q_ss - k_s * c_s

        innovation, previous = y - phi * previous - h * level - dt * slope - g * slow, y
        level = level + dt * slope + k_l * innovation
        slope, slow = slope + k_b * innovation, rho * slow + k_s * innovation
        squares += innovation * innovation * precision
        _put(cells, cell(t, ELAPSED, lanes), lanes, dt)
        _put(cells, cell(t, INNOVATION, lanes), lanes, innovation)
        _put(cells, cell(t, PRECISION, lanes), lanes, precision)
        _put(cells, cell(t, GAINS, lanes), lanes, k_l)
        _put(cells, cell(t, GAINS + 1, lanes), lanes, k_b)
        _put(cells, cell(t, GAINS + 2, lanes), lanes, k_s)
        _put(cells, cell(t, DECAY, lanes), lanes, phi)
        _put(cells, cell(t, SLOW_DECAY, lanes), lanes, rho)
    return squares


@inner_exact
def run_smoother(trace: Trace, length: int, kind: int, informs: bool) -> None:
    """Fill in the score for a shock of this kind at each reading, and if asked its gain."""
    cells, future, lanes, one = trace.cells, trace.future, count_lanes(length), splat(1)
    r_l = r_b = r_s = ll = lb = ls = bb = bs = ss = splat(0)
    for t in range(length - 1, 0, -1):
        if informs and t % STRIDE == 0:
            at = t // STRIDE * FUTURE * lanes
            for i, kept in enumerate((r_l, r_b, r_s, ll, lb, ls, bb, bs, ss)):
                _put(future, at + i * lanes, lanes, kept)
        k_l, k_b = _get(cells, t, GAINS, lanes), _get(cells, t, GAINS + 1, lanes)
        k_s, precision = _get(cells, t, GAINS + 2, lanes), _get(cells, t, PRECISION, lanes)
        dt, phi = _get(cells, t, ELAPSED, lanes), _get(cells, t, DECAY, lanes)
        rho = _get(cells, t, SLOW_DECAY, lanes)
        h, g = one - phi, rho - phi
        u = _get(cells, t, INNOVATION, lanes) * precision - (k_l * r_l + k_b * r_b + k_s * r_s)
        score = u + r_l if kind == STEP else r_b
        _put(cells, cell(t, SCORE, lanes), lanes, score)
        r_l, r_b, r_s = r_l + h * u, r_b + dt * (r_l + u), rho * r_s + g * u
        if not informs:
            continue

        w_l, w_b = ll * k_l + lb * k_b + ls * k_s, lb * k_l + bb * k_b + bs * k_s
        w_s = ls * k_l + bs * k_b + ss * k_s
        d = precision + k_l * w_l + k_b * w_b + k_s * w_s
        information = maximum(d - w_l - w_l + ll if kind == STEP else bb, splat(_LEAST_INFORMATION))
        _put(cells, cell(t, SHOCK_GAIN, lanes), lanes, score * score / information)
        w_b, w_s = w_b + dt * w_l, rho * w_s
        e_l, e_b, e_s = h * d - w_l, dt * d - w_b, g * d - w_s
        bb = bb + dt * (lb + lb + dt * ll) + dt * (e_b - w_b)
        bs = rho * (bs + dt * ls) + dt * e_s - w_b * g
        lb, ls = lb + dt * ll + h * e_b - w_l * dt, rho * ls + h * e_s - w_l * g
        ll, ss = ll + h * (e_l - w_l), rho * rho * ss + g * (e_s - w_s)


def filter_stretches(
    values: np.ndarray,
    shocks: Shocks,
    readings: Readings,
    stretches: Stretches,
    innovations: np.ndarray | None = None,
) -> np.ndarray:
    """Each stretch's sum of squared standardised innovations, and the log of its determinant.

    Those innovations, with the spikes put back, are written into any array that is given for them.
    """
    sums, trace = np.zeros((2, stretches.row.size)), Trace.of(stretches)
    wanted = np.empty((0, 0), np.float32) if innovations is None else innovations
    _filter(values, shocks, readings, stretches, trace, sums, wanted)
    return sums


@jit
def _filter(
    values: np.ndarray,
    shocks: Shocks,
    readings: Readings,
    stretches: Stretches,
    trace: Trace,
    sums: np.ndarray,
    innovations: np.ndarray,
) -> None:
    start, cells = 0, trace.cells
    while start < stretches.row.size:
        length = stretches.stop[start] - stretches.first[start]
        lanes = count_lanes(length)
        pack(values, shocks, readings, stretches, start, trace)
        squares = run_filter(trace, length)
        group = range(start, min(start + lanes, stretches.row.size))
        for first in range(1, length, _FACTORS):
            product = splat(1)
            for t in range(first, min(first + _FACTORS, length)):
                absent = only_in(~trace.marks[_PRESENT, np.uintp(t)], splat(1))
                product *= _get(cells, t, PRECISION, lanes) + absent
            for s in group:
                sums[1, s] -= np.log(lane(product, s - start))
        for s in group:
            sums[0, s] = lane(squares, s - start)
            j, first = stretches.row[s], stretches.first[s]
            for t in range(1, stretches.stop[s] - first if innovations.size else 0):
                at = np.uintp(cell(t, INNOVATION, lanes) + s - start)
                whole = cells[at] + readings.spikes[j, first + t]
                innovations[j, first + t] = whole * np.sqrt(cells[at + np.uintp(lanes)])
        start += lanes


def smooth_stretches(
    values: np.ndarray,
    shocks: Shocks,
    readings: Readings,
    stretches: Stretches,
    kind: int,
    gains: np.ndarray | None = None,
) -> np.ndarray:
    """The score at each of the shocks, whose size is that times its diffuse variance.

    The gain r²/N of one more shock is written into any array that is given, by row and reading.
    """
    scores, wanted = np.zeros(shocks.places.size), np.empty((0, 0)) if gains is None else gains
    _smooth(values, shocks, readings, stretches, kind, Trace.of(stretches), scores, wanted)
    return scores


@jit
def _smooth(
    values: np.ndarray,
    shocks: Shocks,
    readings: Readings,
    stretches: Stretches,
    kind: int,
    trace: Trace,
    scores: np.ndarray,
    gains: np.ndarray,
) -> None:
    start, cells = 0, trace.cells
    while start < stretches.row.size:
        length = stretches.stop[start] - stretches.first[start]
        lanes = count_lanes(length)
        pack(values, shocks, readings, stretches, start, trace)
        run_filter(trace, length)
        run_smoother(trace, length, kind, gains.size > 0)
        for i in range(min(lanes, stretches.row.size - start)):
            j, first = stretches.row[start + i], stretches.first[start + i]
            size = stretches.stop[start + i] - first
            for shock in range(shocks.firsts[j], shocks.firsts[j + 1]):
                t = shocks.places[shock] - j * values.shape[1] - first
                scores[shock] = cells[cell(t, SCORE, lanes) + i] if t < size else 0.0
            for t in range(1, size if gains.size else 0):
                gains[j, np.uintp(first + t)] = cells[np.uintp(cell(t, SHOCK_GAIN, lanes) + i)]
        start += lanes
