"""The Kalman filter and smoother of the noise model, which score a step at every location at once.

The state is (level, slope, short memory, slow memory), and a reading is the sum of all but the
slope. A step is a shock of unbounded variance to the level, and a bend is one to the slope. The
smoother's r and N (de Jong and Penzer, 1998) give the generalised least-squares estimate of a
further shock at each time as r/N, with variance 1/N.

With no slope and no slow memory, y(t) − φ·y(t − 1) = (1 − φ)·level(t − 1) + shock + innovation. The
level alone is then the state, and the recursions are several times quicker.
"""

import numpy as np

from upra_dask.compiled.jit import inline, inner

SHORT_COEFFICIENT, SHORT_VARIANCE, SLOW_COEFFICIENT, SLOW_VARIANCE, WALK, SMOOTH = range(6)
"""The columns of a spectrum's parameters. The last two are variances for each unit of time."""
STEP, BEND = 1, 2
BORDER = STEP | BEND
"""Shocks, as bits."""
INNOVATION, PRECISION, _GAINS = 0, 1, 2
TRACE = 6
"""The columns of the filter's trace."""

# As good as unbounded beside a noise of about 1, yet small enough to keep its digits.
DIFFUSE_LEVEL, DIFFUSE_SLOPE = 1e8, 1e6


@inline
def _decay(coefficient: float, elapsed: float) -> float:
    """A rational stand-in for coefficient ** elapsed, exact when a reading comes on time."""
    if coefficient <= 0 or elapsed == 1:
        return coefficient
    return coefficient / (coefficient + (1 - coefficient) * elapsed)


@inline
def is_scalar(noise: np.ndarray, slope_variance: float) -> bool:
    return slope_variance + noise[SLOW_VARIANCE] + noise[SMOOTH] == 0


@inner
def run_filter(
    y: np.ndarray,
    elapsed: np.ndarray,
    shocks: np.ndarray,
    noise: np.ndarray,
    slope_variance: float,
    level: float,
    trace: np.ndarray,
) -> float:
    """Fill in the trace, and return the sum of squared standardised innovations.

    At first the slope has this variance about zero. The level is as given, or if NaN unknown.
    """
    if is_scalar(noise, slope_variance):
        return _run_scalar_filter(y, elapsed, shocks, noise, level, trace)
    var_a, var_s = noise[SHORT_VARIANCE], noise[SLOW_VARIANCE]
    walk, smooth = noise[WALK], noise[SMOOTH]
    slope = a = s = ll = lb = la = ls = 0.0
    bb, ba, bs, aa, a_s, ss = slope_variance, 0.0, 0.0, var_a, 0.0, var_s
    if level == level:
        a, aa = y[0] - level, 0.0
    else:
        level, ll, la, ls = y[0], var_a + var_s, -var_a, -var_s
    trace[0, :] = 0
    squares = 0.0
    for t in range(1, y.size):
        dt = elapsed[t]
        phi, rho = _decay(noise[SHORT_COEFFICIENT], dt), _decay(noise[SLOW_COEFFICIENT], dt)
        level, a, s = level + dt * slope, phi * a, rho * s
        ll += dt * (2 * lb + dt * bb + walk + smooth * dt * dt / 3)
        lb += dt * (bb + smooth * dt / 2)
        la, ls = phi * (la + dt * ba), rho * (ls + dt * bs)
        bb, ba, bs = bb + smooth * dt, phi * ba, rho * bs
        aa, ss = var_a + phi * phi * (aa - var_a), var_s + rho * rho * (ss - var_s)
        a_s *= phi * rho
        if shocks[t]:
            ll += DIFFUSE_LEVEL if shocks[t] & STEP else 0.0
            bb += slope_variance if shocks[t] & BEND else 0.0

        ml, mb, ma, ms = ll + la + ls, lb + ba + bs, la + aa + a_s, ls + a_s + ss
        innovation, precision = y[t] - level - a - s, 1 / (ml + ma + ms)
        kl, kb, ka, ks = ml * precision, mb * precision, ma * precision, ms * precision
        level, slope = level + kl * innovation, slope + kb * innovation
        a, s = a + ka * innovation, s + ks * innovation
        ll, lb, la, ls = ll - kl * ml, lb - kl * mb, la - kl * ma, ls - kl * ms
        bb, ba, bs = bb - kb * mb, ba - kb * ma, bs - kb * ms
        aa, a_s, ss = aa - ka * ma, a_s - ka * ms, ss - ks * ms
        trace[t, INNOVATION], trace[t, PRECISION] = innovation, precision
        trace[t, _GAINS], trace[t, _GAINS + 1] = kl, kb
        trace[t, _GAINS + 2], trace[t, _GAINS + 3] = ka, ks
        squares += innovation * innovation * precision
    return squares


@inner
def _run_scalar_filter(
    y: np.ndarray,
    elapsed: np.ndarray,
    shocks: np.ndarray,
    noise: np.ndarray,
    level: float,
    trace: np.ndarray,
) -> float:
    coefficient, var_a, walk = noise[SHORT_COEFFICIENT], noise[SHORT_VARIANCE], noise[WALK]
    level, variance = (level, 0.0) if level == level else (y[0], var_a)
    squares = trace[0, INNOVATION] = trace[0, PRECISION] = 0.0
    for t in range(1, y.size):
        phi = _decay(coefficient, elapsed[t])
        shock = walk * elapsed[t] + (DIFFUSE_LEVEL if shocks[t] & STEP else 0.0)
        share, fresh = 1 - phi, var_a * (1 - phi * phi)
        innovation = y[t] - phi * y[t - 1] - share * level
        precision = 1 / (share * share * variance + (shock + fresh))
        gain = (share * variance + shock) * precision
        variance = (variance * (phi * phi * shock + fresh) + shock * fresh) * precision
        level += gain * innovation
        trace[t, INNOVATION], trace[t, PRECISION], trace[t, _GAINS] = innovation, precision, gain
        squares += innovation * innovation * precision
    return squares


@inline
def _estimate(
    score: float, information: float, shocked: int, diffuse: float
) -> tuple[float, float]:
    """A shock's gain and size."""
    if shocked or information < 100 / DIFFUSE_SLOPE:
        return 0.0, score * diffuse
    size = score / information
    return score * size, size


@inner
def run_scalar_smoother(
    elapsed: np.ndarray,
    shocks: np.ndarray,
    noise: np.ndarray,
    trace: np.ndarray,
    gains: np.ndarray,
    sizes: np.ndarray,
) -> None:
    r = n = gains[0] = sizes[0] = 0.0
    coefficient = noise[SHORT_COEFFICIENT]
    for t in range(elapsed.size - 1, 0, -1):
        precision, gain = trace[t, PRECISION], trace[t, _GAINS]
        surprise, share = trace[t, INNOVATION] * precision, 1 - _decay(coefficient, elapsed[t])
        score, information = surprise + (1 - gain) * r, precision + (1 - gain) ** 2 * n
        gains[t], sizes[t] = _estimate(score, information, shocks[t], DIFFUSE_LEVEL)
        r = share * surprise + (1 - gain * share) * r
        n = share * share * precision + (1 - gain * share) ** 2 * n


@inner
def run_smoother(
    elapsed: np.ndarray,
    shocks: np.ndarray,
    noise: np.ndarray,
    kind: int,
    trace: np.ndarray,
    gains: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """For a shock of this kind at each time: its size, and the squares that it would explain.

    Where there is a shock already, that is its size, and no gain.
    """
    rl = rb = ra = rs = 0.0
    ll = lb = la = ls = bb = ba = bs = aa = a_s = ss = 0.0
    gains[0] = sizes[0] = 0
    for t in range(elapsed.size - 1, 0, -1):
        kl, kb = trace[t, _GAINS], trace[t, _GAINS + 1]
        ka, ks = trace[t, _GAINS + 2], trace[t, _GAINS + 3]
        precision = trace[t, PRECISION]
        u = trace[t, INNOVATION] * precision - (kl * rl + kb * rb + ka * ra + ks * rs)
        wl, wb = ll * kl + lb * kb + la * ka + ls * ks, lb * kl + bb * kb + ba * ka + bs * ks
        wa, ws = la * kl + ba * kb + aa * ka + a_s * ks, ls * kl + bs * kb + a_s * ka + ss * ks
        d = precision + kl * wl + kb * wb + ka * wa + ks * ws
        rl, ra, rs = rl + u, ra + u, rs + u
        ll, aa, ss = ll + d - 2 * wl, aa + d - 2 * wa, ss + d - 2 * ws
        la, ls, a_s = la + d - wl - wa, ls + d - wl - ws, a_s + d - wa - ws
        lb, ba, bs = lb - wb, ba - wb, bs - wb

        r, n, diffuse = (rl, ll, DIFFUSE_LEVEL) if kind == STEP else (rb, bb, DIFFUSE_SLOPE)
        gains[t], sizes[t] = _estimate(r, n, shocks[t], diffuse)

        dt = elapsed[t]
        phi, rho = _decay(noise[SHORT_COEFFICIENT], dt), _decay(noise[SLOW_COEFFICIENT], dt)
        rb, ra, rs = rb + dt * rl, phi * ra, rho * rs
        bb += dt * (2 * lb + dt * ll)
        lb += dt * ll
        ba, bs = phi * (ba + dt * la), rho * (bs + dt * ls)
        la, ls = phi * la, rho * ls
        aa, a_s, ss = phi * phi * aa, phi * rho * a_s, rho * rho * ss
