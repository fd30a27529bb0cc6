"""The Kalman filter and smoother of the noise model, on four stretches of readings at once.

A reading is y = level + slow memory + short memory. The short memory is an AR(1), so the
difference y(t) − φ·y(t−1) is free of it, and the state is (level, slope, slow memory). A step is a
shock of unbounded variance to the level, and a bend is one to the slope. The smoother's r and N (de
Jong and Penzer, 1998) give the generalised least-squares estimate of a further shock at every time
as r/N, with variance 1/N.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.jit import inline, inner_exact, jit
from upra_dask.compiled.quads import (
    LANES,
    Quad,
    aligned_empty,
    lane,
    larger,
    load,
    quad,
    splat,
    store,
)
from upra_dask.compiled.readings import Readings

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
LEAST_INFORMATION = 1e-4
"""A shock with less is at one that the filter knows of already."""

VALUE, ELAPSED, PRESENT, TO_LEVEL, TO_SLOPE, INNOVATION, PRECISION, GAINS = range(8)
DECAY, SLOW_DECAY, SCORE, INFORMATION, _COLUMNS = range(GAINS + 3, GAINS + 8)
"""The columns of the trace."""
STRIDE, FUTURE = 8, 9
"""Every so many readings, the smoother keeps the so many values of r and N."""
_FACTORS = 24  # So many precisions have a product that a double can hold.
_WIDEST = 2**16  # A longer stretch is filtered alone, in a quarter of the memory.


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
    """Where each row's begin."""

    @classmethod
    def at(
        cls, rows: np.ndarray, places: np.ndarray, kinds: np.ndarray, shape: tuple[int, ...]
    ) -> "Shocks":
        flat = rows * shape[1] + places
        order = np.argsort(flat, kind="stable")
        return cls(flat[order], kinds[order], np.searchsorted(rows[order], np.arange(shape[0])))


class Trace(NamedTuple):
    """The filter's workspace. Both of the first two are by reading, column and lane."""

    cells: np.ndarray
    future: np.ndarray
    noise: np.ndarray
    """By parameter and lane."""
    ends: np.ndarray
    """Each lane's first and last flat position in the batch."""

    @classmethod
    def of(cls, longest: int) -> "Trace":
        places = max(longest, LANES * min(longest, _WIDEST))
        both = aligned_empty(places * _COLUMNS + (places // STRIDE + LANES) * FUTURE)
        cells, future = both[: places * _COLUMNS], both[places * _COLUMNS :]
        return cls(cells, future, np.empty((_RATE + 1, LANES)), np.empty((2, LANES), np.int64))


@inline
def count_lanes(length: int) -> int:
    return LANES if length <= _WIDEST else 1


@inline
def cell(t: int, column: int, lanes: int) -> int:
    return (t * _COLUMNS + column) * lanes


@inline
def _get(cells: np.ndarray, t: int, column: int, lanes: int) -> Quad:
    at = cell(t, column, lanes)
    return load(cells, at) if lanes > 1 else splat(cells[np.uintp(at)])


@inline
def _put(cells: np.ndarray, at: int, lanes: int, values: Quad) -> None:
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
    """Interleave the stretches from ``start`` on. Lanes that run out are padded with absences."""
    length, cells = stretches.stop[start] - stretches.first[start], trace.cells
    lanes, n, noise = count_lanes(length), values.shape[1], trace.noise

    def member(i: int) -> int:
        return min(start + min(i, lanes - 1), stretches.row.size - 1)

    for i in range(LANES):
        s = member(i)
        for p in range(PARAMETERS):
            noise[p, i] = stretches.noise[s, p]
        # Negative memory has no meaning between readings, so a gap leaves it as it is.
        phi = noise[SHORT_COEFFICIENT, i]
        noise[_FORGETTING, i] = 1 - phi if phi > 0 else 0
        noise[_RATE, i] = 1 / readings.spacings[stretches.row[s]]
        trace.ends[0, i] = stretches.row[s] * n + stretches.first[s]
        trace.ends[1, i] = stretches.row[s] * n + stretches.stop[s] - 1
    (a, b, c, d), (last_a, last_b, last_c, last_d) = trace.ends[0], trace.ends[1]
    shortest = min(last_a - a, last_b - b, last_c - c, last_d - d) + 1

    def gather(array: np.ndarray, t: int) -> Quad:
        flat = array.flat
        if t < shortest:
            return quad(flat[a + t], flat[b + t], flat[c + t], flat[d + t])
        return quad(
            flat[min(a + t, last_a)],
            flat[min(b + t, last_b)],
            flat[min(c + t, last_c)],
            flat[min(d + t, last_d)],
        )

    previous, rates, one = gather(readings.clock, 0), load(noise, _RATE * LANES), splat(1)
    for t in range(length):
        now, present = gather(readings.clock, t), one
        if t >= shortest:
            present = quad(a + t <= last_a, b + t <= last_b, c + t <= last_c, d + t <= last_d)
        _put(cells, cell(t, VALUE, lanes), lanes, gather(values, t))
        _put(cells, cell(t, ELAPSED, lanes), lanes, (now - previous) * rates + (one - present))
        _put(cells, cell(t, PRESENT, lanes), lanes, present)
        _put(cells, cell(t, TO_LEVEL, lanes), lanes, splat(0))
        _put(cells, cell(t, TO_SLOPE, lanes), lanes, splat(0))
        previous = now
    for i in range(lanes):
        first, last = shocks.firsts[stretches.row[member(i)]], trace.ends[1, i]
        while first < shocks.places.size and shocks.places[first] <= last:
            t, kinds = shocks.places[first] - trace.ends[0, i], shocks.kinds[first]
            cells[cell(t, TO_LEVEL, lanes) + i] += DIFFUSE_LEVEL * (kinds & STEP)
            cells[cell(t, TO_SLOPE, lanes) + i] += noise[TILT, i] * (kinds & BEND > 0)
            first += 1


@inner_exact
def run_filter(trace: Trace, length: int) -> Quad:
    """Fill in the innovations, their precisions and the gains, and return the sums of squares."""
    cells, noise, lanes = trace.cells, trace.noise, count_lanes(length)
    zero, one, half, third = splat(0), splat(1), splat(1 / 2), splat(1 / 3)
    short, var_a = load(noise, SHORT_COEFFICIENT * LANES), load(noise, SHORT_VARIANCE * LANES)
    long, var_s = load(noise, SLOW_COEFFICIENT * LANES), load(noise, SLOW_VARIANCE * LANES)
    walk, smooth = load(noise, WALK * LANES), load(noise, SMOOTH * LANES)
    forgetting, one_row = load(noise, _FORGETTING * LANES), load(noise, _RATE * LANES)

    previous, unknown = _get(cells, 0, VALUE, lanes), one - load(noise, KNOWN * LANES)
    level = unknown * previous + (one - unknown) * load(noise, LEVEL * LANES)
    slope, slow, lb, bs, squares = load(noise, SLOPE * LANES), zero, zero, zero, zero
    ll, ls, ss, bb = (
        unknown * (var_a + var_s),
        zero - unknown * var_s,
        var_s,
        load(noise, TILT * LANES),
    )
    for t in range(1, length):
        y, dt = _get(cells, t, VALUE, lanes), _get(cells, t, ELAPSED, lanes)
        lapse = larger(dt, one_row)  # Rows that crowd together still each bring fresh noise.
        # A rational stand-in for coefficient ** lapse, exact when a reading comes on time.
        phi, rho = short / (one + forgetting * (lapse - one)), long / (long + (one - long) * lapse)
        h, g, curving = one - phi, rho - phi, smooth * dt
        q_ll = lapse * walk + curving * dt * dt * third + _get(cells, t, TO_LEVEL, lanes)
        q_lb, q_ss = curving * dt * half, var_s * (one - rho * rho)
        fresh = q_ll + q_ss + var_a * (one - phi * phi)

        m_l, m_b = h * ll + dt * lb + g * ls, h * lb + dt * bb + g * bs
        m_s = h * ls + dt * bs + g * ss
        precision = _get(cells, t, PRESENT, lanes) / (h * m_l + dt * m_b + (g * m_s + fresh))
        c_l, c_b, c_s = m_l + dt * m_b + q_ll, m_b + q_lb, rho * m_s + q_ss
        k_l, k_b, k_s = c_l * precision, c_b * precision, c_s * precision
        ll = ll + dt * (lb + lb + dt * bb) + q_ll - k_l * c_l
        lb, ls = lb + dt * bb + q_lb - k_l * c_b, rho * (ls + dt * bs) - k_l * c_s
        bb = bb + curving + _get(cells, t, TO_SLOPE, lanes) - k_b * c_b
        bs, ss = rho * bs - k_b * c_s, rho * rho * ss + q_ss - k_s * c_s

        innovation, previous = y - phi * previous - h * level - dt * slope - g * slow, y
        level = level + dt * slope + k_l * innovation
        slope, slow = slope + k_b * innovation, rho * slow + k_s * innovation
        squares += innovation * innovation * precision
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
    """Fill in the score for a shock of this kind at each reading, and if asked its information."""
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
        _put(cells, cell(t, SCORE, lanes), lanes, u + r_l if kind == STEP else r_b)
        r_l, r_b, r_s = r_l + h * u, r_b + dt * (r_l + u), rho * r_s + g * u
        if not informs:
            continue

        w_l, w_b = ll * k_l + lb * k_b + ls * k_s, lb * k_l + bb * k_b + bs * k_s
        w_s = ls * k_l + bs * k_b + ss * k_s
        d = precision + k_l * w_l + k_b * w_b + k_s * w_s
        _put(cells, cell(t, INFORMATION, lanes), lanes, d - w_l - w_l + ll if kind == STEP else bb)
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
    sums, trace = np.zeros((2, stretches.row.size)), _trace_for(stretches)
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
                absent = splat(1) - _get(cells, t, PRESENT, lanes)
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
    _smooth(values, shocks, readings, stretches, kind, _trace_for(stretches), scores, wanted)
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
            j, (origin, last) = stretches.row[start + i], trace.ends[:, i]
            shock = shocks.firsts[j]
            while shock < scores.size and shocks.places[shock] <= last:
                scores[shock] = cells[cell(shocks.places[shock] - origin, SCORE, lanes) + i]
                shock += 1
            for t in range(1, last + 1 - origin if gains.size else 0):
                at = np.uintp(cell(t, SCORE, lanes) + i)
                information = max(cells[at + np.uintp(lanes)], LEAST_INFORMATION)
                gains[j, stretches.first[start + i] + t] = cells[at] ** 2 / information
        start += lanes


def _trace_for(stretches: Stretches) -> Trace:
    return Trace.of(int(np.max(stretches.stop - stretches.first, initial=1)))
