"""The monitor's recursions. `stats/watching/` describes the record of a series, and decides."""

import math

import numpy as np

from upra_dask.compiled.jit import inline, jit

ORDER = 3
"""Of the autoregression."""
CLIP = 3.0
"""Huber's clip, in standard deviations: it bounds what one reading can prove."""
SHIFTS = (0.4, 1.2, 2.75)
"""The changes of level that the CUSUMs are tuned to. Any between keeps 75% of its evidence."""
RATIOS = (2.25, 9.0)
"""Likewise the ratios of variance, each with its reciprocal."""
QUANTUM = 2.0**-24
"""Sums over series are whole numbers of this, so that no grouping can alter them."""
RECENT = 1 / 16
"""The weight of a reading in a series' recent mean."""
SUMS = 4

_LOG_RATIOS = tuple(math.log(ratio) for ratio in RATIOS)
_SETTLING = 8  # Rows after a move of the level, whose errors may be the rest of it.
_LONGEST_FORECAST = 256
_FARTHEST = 1e35  # It fits in single precision.


@jit
def filtered_grams(
    readings: np.ndarray, counts: np.ndarray, gains: np.ndarray, work: np.ndarray, grams: np.ndarray
) -> None:
    """Add the products of each series and its lags, after each of several Kalman filters.

    ``gains`` is (reading, 3, filter): of the level, of the slope, and 1 / the innovation's sd.
    ``work`` is (3, lag, filter), and ``grams`` (series, lag, lag, filter), below the diagonal.
    """
    filters = gains.shape[2]
    for j in range(readings.shape[0]):
        for lag in range(ORDER + 1):
            for f in range(filters):
                work[0, lag, f], work[1, lag, f] = readings[j, ORDER - lag], 0.0
        for t in range(ORDER + 1, counts[j]):
            i = t - ORDER - 1
            for lag in range(ORDER + 1):
                value = readings[j, t - lag]
                for f in range(filters):
                    expected = work[0, lag, f] + work[1, lag, f]
                    error = value - expected
                    work[0, lag, f] = expected + gains[i, 0, f] * error
                    work[1, lag, f] += gains[i, 1, f] * error
                    work[2, lag, f] = gains[i, 2, f] * error
                for other in range(lag + 1):
                    for f in range(filters):
                        grams[j, lag, other, f] += work[2, lag, f] * work[2, other, f]


@inline
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inline
def _forecast(s: np.void, steps: float) -> tuple[float, float, float]:
    """Move the state to the next reading, which is so many steps ahead.

    Returns the forecast, the variance of its noise, and how much of the level's error it has.
    """
    a, b, c = np.float64(s["phi1"]), np.float64(s["phi2"]), np.float64(s["phi3"])
    s["level_var"] += steps * (2 * s["cross_var"] + steps * s["slope_var"] + s["drift"])
    s["cross_var"] += steps * s["slope_var"]
    walked = min(steps, _LONGEST_FORECAST)
    s["level"] += (steps - walked) * s["slope"]
    impulse, before, earlier, variance, reach, expected = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for step in range(int(walked)):
        if step:
            s["lag3"], s["lag2"], s["lag1"] = s["lag2"], s["lag1"], expected
            impulse, before, earlier = a * impulse + b * before + c * earlier, impulse, before
        s["level"] += s["slope"]
        expected = s["level"] + a * s["lag1"] + b * s["lag2"] + c * s["lag3"]
        variance, reach = variance + impulse**2, reach + impulse
    rest = (steps - walked) * impulse
    return expected + rest * s["level"], variance + rest * impulse, reach + rest


@inline
def _reconsider(s: np.void, error: float) -> float:
    """Judge the last reading, if it was an outlier, by this one. Returns the forecast's correction.

    A wild one enters the memory if it is fading as a shock of the noise would. Any other leaves it
    if it has proved a spike.
    """
    last = np.float64(s["error"])
    left = s["phi1"] * last
    if s["wild_count"] == 1:
        distinct = abs(last - left) > CLIP * s["scale"]
        if distinct and abs(error - left) < min(abs(error), abs(error - last)):
            s["lag1"] += last
            return left
    elif s["outlying"] and abs(error + left) < abs(error) / 2:
        s["lag1"] -= last
        return -left
    return 0.0


@inline
def _correct(s: np.void, error: float, reach: float, variance: float) -> float:
    """The Kalman update of level and slope. Returns the level's move."""
    gain, slope_gain = s["level_var"] * reach / variance, s["cross_var"] * reach / variance
    s["level"] += gain * error
    s["slope"] += slope_gain * error
    s["slope_var"] -= slope_gain * reach * s["cross_var"]
    s["cross_var"] *= 1 - gain * reach
    s["level_var"] *= 1 - gain * reach
    return gain * error


@inline
def _extend(s: np.void, k: int, row: int, up: float, down: float, term: float) -> int:
    """Keep a chart's larger side. Returns 1 if its run goes on, and 0 if it starts again.

    That is a coin's toss, so it is arithmetic and not a branch.
    """
    new = math.copysign(max(max(up, down), 0.0), up - down)
    goes_on = int(new * s["evidence"][k] > 0)
    s["evidence"][k] = new
    s["start"][k] = row + goes_on * (s["start"][k] - row)
    s["count"][k] = goes_on * s["count"][k] + 1
    s["total"][k] = goes_on * s["total"][k] + term
    return goes_on


@inline
def _damp(score: float, bias: float, size: float) -> float:
    """Allow for a bias that lasts the 2·threshold / size² readings of a chart's run.

    ``bias`` is its variance times 2·threshold.
    """
    return score / math.sqrt(1 + bias / size**2) if bias else score


@inline
def _chart_level(
    s: np.void, row: int, score: float, error: float, moved: float, bias: float
) -> float:
    """Page's CUSUMs, each with both sides in one signed number. Returns the largest."""
    largest = 0.0
    for k in range(len(SHIFTS)):
        size, old = SHIFTS[k], np.float64(s["evidence"][k])
        damped = _damp(score, bias, size)
        up = max(old, 0.0) + size * (damped * s["trust_up"] - size / 2)
        down = max(-old, 0.0) - size * (damped * s["trust_down"] + size / 2)
        goes_on = _extend(s, k, row, up, down, error)
        s["total"][k] += goes_on * s["absorbed"][k]
        s["absorbed"][k] = goes_on * s["absorbed"][k] + moved
        largest = max(largest, max(up, down))
    return largest


@inline
def _chart_spread(s: np.void, row: int, square: float, size: float) -> None:
    """The same for the variance, by the quasi-likelihood of a gamma law."""
    rounding = (CLIP * s["least_scale"] / s["scale"]) ** 2 / 12  # Sheppard's correction.
    for i in range(len(RATIOS)):
        k = len(SHIFTS) + i
        ratio, old = RATIOS[i], np.float64(s["evidence"][k])
        up = max(old, 0.0) + ((1 - 1 / ratio) * square - _LOG_RATIOS[i]) / s["dispersion"]
        fall = _LOG_RATIOS[i] - (ratio - 1) * (square + rounding)
        down = max(-old, 0.0) + fall / s["dispersion"]
        _extend(s, k, row, up, down, size * size)


@jit
def advance(
    series: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    spans: np.ndarray,
    novelty: np.ndarray,
    first_row: int,
    threshold: float,
    limits: np.ndarray,
    chosen: np.ndarray,
    positions: np.ndarray,
    stopped: np.ndarray,
    sums: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Feed the chosen series their ``values`` from ``positions`` on, until a limit is passed.

    Adds to ``sums``, by row, the count of series, their scores, their recent means, and the
    products of the two. Fills ``residuals``, unless it is empty, with the innovations.
    """
    for j in chosen:
        s, t, stop = series[j], positions[j], False
        while t < values.shape[1] and not stop:
            x, row = values[j, t], first_row + t
            s["elapsed"] += spans[t]
            t += 1
            if math.isnan(x) or (s["holds"] and x == s["raw"]):
                s["absent"] += 1
                stop = s["absent"] >= s["silence"] and not s["silent"]
                continue
            s["raw"], s["absent"], s["silent"] = x, 0, False
            if math.isnan(novelty[t - 1]):
                continue
            y = _clip((x - s["centre"]) / s["unit"], _FARTHEST)
            for k in range(design.shape[1]):
                y -= weights[j, k] * design[t - 1, k]
            steps = max(np.floor(s["elapsed"] / s["spacing"]), 1.0)
            s["elapsed"] = 0.0

            expected, noise, reach = _forecast(s, steps)
            if steps == 1:
                expected += _reconsider(s, y - expected)
            error, own = y - expected, noise + s["carry"] + s["level_var"] * reach**2
            variance = own + novelty[t - 1] / s["readings"]
            deviation = s["scale"] * math.sqrt(variance)
            # Student's t for a scale that is estimated, to second order.
            slack = threshold / s["scale_count"]
            cautious = s["core"] * deviation * math.sqrt(1 + slack * (1 + 2 * slack / 3))
            score, moved = _clip(error / cautious, CLIP), 0.0
            wild = abs(error) > s["wild_bound"] * cautious
            if wild:  # Kept out of the memory, so that a spike leaves no trace and a jump persists.
                if error * s["wild_total"] <= 0:
                    s["wild_count"], s["wild_total"] = 0, 0.0
                s["wild_count"] += 1
                s["wild_total"] += error
                y = expected
            else:
                s["wild_count"], s["wild_total"] = 0, 0.0
                moved = _correct(s, _clip(error, CLIP * cautious), reach, own)
            missed = (y - expected) * (1 - 1 / noise)  # After a gap, the lags are forecasts too.
            s["lag3"], s["lag2"], s["lag1"] = s["lag2"] + missed, s["lag1"] + missed, y
            distant = np.float64(s["phi2"]) ** 2 + np.float64(s["phi3"]) ** 2
            s["carry"] = distant * (noise - 1) + min(s["phi3"] ** 2, 0.5) * s["carry"]

            bias = 2 * threshold * novelty[t - 1] / s["readings"]
            faint = _damp(score, bias, SHIFTS[0])
            if not s["suspect"]:  # One that is about to raise its own alert is no faint change.
                sums[t - 1, 0] += 1
                sums[t - 1, 1] += int(faint / QUANTUM)
                sums[t - 1, 2] += int(s["recent"] / QUANTUM)
                sums[t - 1, 3] += int(faint * s["recent"] / QUANTUM)
            s["recent"] += RECENT * (faint - s["recent"])
            counted = _clip(error, 2 * s["wild_bound"] * cautious)
            calm = not s["suspect"] and row > s["moved_at"][0] + _SETTLING
            s["suspect"] = _chart_level(s, row, score, counted, moved, bias) > threshold / 3

            # The spread is judged only where the forecast's error is mainly noise.
            if own < 2 + 2 * s["drift"] and variance < 1.05 * own:
                if residuals.size:
                    residuals[j, t - 1] = error / math.sqrt(variance)
                square = min((error / deviation) ** 2, CLIP**2)
                size = min(abs(error), CLIP * (deviation + abs(s["error"])))
                _chart_spread(s, row, square, size)
                if calm:
                    s["scale_count"] += 1
                    growth = 1 + (square - 1) / s["scale_count"]  # Huber's proposal 2.
                    s["scale"] = max(s["scale"] * math.sqrt(growth), s["least_scale"])
            s["jitter"][1] = s["jitter"][0]
            s["jitter"][0], s["error"] = abs(error - s["error"]), error
            s["outlying"] = abs(error) > CLIP * deviation and not wild
            for k in range(limits.shape[1]):
                stop |= abs(s["evidence"][k]) > limits[0, k] + limits[1, k] / s["readings"]
        positions[j], stopped[j] = t, stop
