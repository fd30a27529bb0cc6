"""Feeding rows to the series, and deciding what it means when a chart passes its limit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import CLIP, RATIOS, SHIFTS, SUMS, advance
from upra_dask.stats.watching.records import (
    ALERT,
    CHARTS,
    LEVEL,
    SILENCE,
    SPREAD,
    Rows,
    Watched,
    make_alerts,
)

_LEVELS = len(SHIFTS)
_FEWEST = (
    3.1  # Clipped readings' worth of evidence, however low the patience: a burst is no change.
)
_ROUNDING = 1e-14  # Of a level in double precision, with a margin.
_SAME_SIGN = 8  # Readings of one sign, which noise gives once in 128 tries.
_LONGEST_WAIT = 64  # Readings, for a shift to prove larger or smaller than min_shift.


def run_lengths(threshold: float) -> np.ndarray:
    """How many readings each chart of the level takes to find the change that it is tuned to."""
    return 2 * threshold / np.square(SHIFTS)


@dataclass(frozen=True)
class Rules:
    threshold: float
    """The log of the rows between one series' false alerts."""
    slack: tuple[float, ...] = (0.0,) * _LEVELS
    """What the error of a series' weights adds to the variance of each run, times its readings."""
    min_shift: float = 0.0
    direction: int = 0
    """1 or -1 to report only rises or falls."""
    charts: int = CHARTS
    """How many of the first charts can raise alerts."""

    @property
    def limits(self) -> np.ndarray:
        """A chart's limit is its first row, plus its second over the series' readings."""
        shifts, ratios = np.array(SHIFTS), np.array(RATIOS)
        spikes = [shifts * (CLIP - shifts / 2), ((1 - 1 / ratios) * CLIP**2 - np.log(ratios)) / 2]
        plain = np.maximum(self.threshold, _FEWEST * np.concatenate(spikes))
        extra = self.threshold * np.append(self.slack, 0 * ratios)
        return np.ascontiguousarray([plain[: self.charts], extra[: self.charts]])


class Fed(NamedTuple):
    alerts: np.ndarray
    """Their series count among those that were fed."""
    sums: np.ndarray
    """Over the series, by row, for `shared.py`."""
    residuals: np.ndarray


def feed(
    watched: Watched, values: np.ndarray, rows: Rows, rules: Rules, *, residuals: bool = False
) -> Fed:
    """Update the series in place with their ``values``, by series and row."""
    series, limits = watched.series, rules.limits
    positions, stopped = np.zeros(len(series), np.int64), np.zeros(len(series), bool)
    sums, found = np.zeros((values.shape[1], SUMS), np.int64), [np.empty(0, ALERT)]
    errors = np.full(values.shape if residuals else (0, 0), np.nan)
    given = (series, watched.weights, np.ascontiguousarray(values, float), rows.design, rows.spans)
    chosen = np.flatnonzero(series["unit"])
    while chosen.size:
        progress = chosen, positions, stopped
        advance(*given, rows.novelty, rows.first, rules.threshold, limits, *progress, sums, errors)
        if (chosen := chosen[stopped[chosen]]).size:
            found += _decide(series, chosen, rows.first + positions[chosen] - 1, rules)
    return Fed(np.concatenate(found), sums, errors)


def _decide(series: np.ndarray, ids: np.ndarray, row: np.ndarray, rules: Rules) -> list[np.ndarray]:
    silent = series["absent"][ids] > 0
    quiet, ids, when, row = ids[silent], ids[~silent], row[silent], row[~silent]
    series["silent"][quiet] = True
    found = [make_alerts(quiet, when - series["absent"][quiet] + 1, when, SILENCE, np.nan)]

    plain, extra = rules.limits
    evidence = np.abs(series["evidence"][ids, : rules.charts])
    passed = evidence > plain + extra / series["readings"][ids, None]
    # A step also looks like more spread, and the reverse: wait until the likelier has passed.
    is_level = evidence.argmax(axis=1) < _LEVELS
    passed &= (np.arange(rules.charts) < _LEVELS) == is_level[:, None]
    chart = (evidence * passed).argmax(axis=1)
    chart = np.where(is_level, _likeliest_run(series[ids], chart), chart)
    for kind, judge, meant in ((LEVEL, _new_level, is_level), (SPREAD, _new_spread, ~is_level)):
        if (picked := meant & passed.any(axis=1)).any():
            s = series[ids[picked]]
            run = _Run.of(s, chart[picked], row[picked])
            done, shift = judge(s, run, rules)
            told = _is_news(s, run, kind, done, shift, row[picked], rules)
            s["evidence"][done], s["recent"][done], s["suspect"][done] = 0, 0, False
            series[ids[picked]] = s
            shift *= s["unit"]
            found.append(make_alerts(ids[picked], run.start, row[picked], kind, shift)[told])
    return found


def _likeliest_run(s: np.ndarray, chart: np.ndarray) -> np.ndarray:
    """Of the level's charts that agree with this one, that whose run fits any step best."""
    evidence, count = s["evidence"][:, :_LEVELS], s["count"][:, :_LEVELS]
    agree = evidence * s["evidence"][np.arange(len(s)), chart, None] > 0
    return (agree * s["total"][:, :_LEVELS] ** 2 / np.maximum(count, 1)).argmax(axis=1)


class _Run(NamedTuple):
    """The readings since a chart last stood at 0."""

    chart: np.ndarray
    start: np.ndarray
    length: np.ndarray
    total: np.ndarray
    sign: np.ndarray
    jumped: np.ndarray
    """Whether most of them are wild."""

    @classmethod
    def of(cls, s: np.ndarray, chart: np.ndarray, row: np.ndarray) -> "_Run":
        names = ("start", "count", "total", "evidence")
        start, count, total, evidence = (s[name][np.arange(len(s)), chart] for name in names)
        jumped = (chart < _LEVELS) & (2 * s["wild_count"] > count)
        # Noise just before a plain jump may have begun the run.
        plain = np.abs(s["wild_total"]) > 2 * s["wild_count"] * s["wild_bound"] * s["scale"]
        unbroken = row - start + 1 == count
        start = np.where(jumped & plain & unbroken, row - s["wild_count"] + 1, start)
        return cls(chart, start, count, total.astype(float), np.sign(evidence), jumped)


def _new_level(s: np.ndarray, run: _Run, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Move the series whose shift is settled to their new levels. Returns which, and the shifts."""
    phi = np.stack([s["phi1"], s["phi2"], s["phi3"]], axis=1).astype(float)
    pull, jumped = 1 - phi.sum(axis=1), run.jumped
    # The sum of the errors that a unit step leaves in so many readings.
    response = run.length - (phi * np.maximum(run.length[:, None] - [1, 2, 3], 0)).sum(axis=1)
    response = np.where(jumped, s["wild_count"], np.maximum(response, 1))
    shift = np.where(jumped, s["wild_total"], run.total) / response

    # A few errors of one sign, but of all sizes, are more likely a rise in spread.
    scatter = np.maximum(s["jitter"].max(axis=1), jumped * np.abs(s["error"] - shift))
    done = (scatter <= CLIP * s["scale"]) | (run.length >= _SAME_SIGN)
    if rules.min_shift:
        margin = np.abs(shift + s["unreported"]) - rules.min_shift / s["unit"]
        done &= np.abs(margin) > 2 * s["scale"] * np.sqrt(run.length) / response
    done |= run.length >= _LONGEST_WAIT

    s["level"] += done * (pull * shift - s["absorbed"][np.arange(len(s)), run.chart])
    # The run was chosen for being extreme, so its readings count for half.
    s["level_var"] = np.maximum(s["level_var"], done * 2 / run.length)
    for lag in ("lag1", "lag2", "lag3"):
        s[lag] += (done & jumped) * s["error"]
    for name in ("scale", "least_scale"):
        s[name] = np.maximum(s[name], done * _ROUNDING * np.abs(shift))
    s["wild_count"][done], s["wild_total"][done] = 0, 0
    shift += s["unreported"]
    s["unreported"][done] = (shift * (np.abs(shift) * s["unit"] < rules.min_shift))[done]
    return done, shift


def _new_spread(s: np.ndarray, run: _Run, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    scale = np.maximum(np.sqrt(run.total / run.length), s["least_scale"])
    # The running scale has followed the run some way already.
    earlier = np.maximum(s["scale_count"] - run.length, 1)
    seen = np.minimum(scale, CLIP * s["scale"]) ** 2 * run.length
    before = (s["scale"].astype(float) ** 2 * s["scale_count"] - seen) / earlier
    before = np.sqrt(np.maximum(before, s["scale"].astype(float) ** 2 / 4))
    s["level_var"] *= np.maximum(s["scale"] / scale, 1) ** 2  # The level is no better known.
    s["scale"], s["scale_count"] = scale, run.length / 2 + 1
    return np.ones(len(s), bool), scale - before


def _is_news(
    s: np.ndarray,
    run: _Run,
    kind: int,
    done: np.ndarray,
    shift: np.ndarray,
    row: np.ndarray,
    rules: Rules,
) -> np.ndarray:
    """Whether to report each move. One that goes on from the last, as a ramp does, is the same."""
    start = run.start
    if kind == LEVEL:  # The slowest chart sees a ramp go on, whichever then raises the alert.
        earlier = np.maximum(s["count"][:, 0] - run.length, 0)
        lead = run.sign * (s["total"][:, 0] - run.total)
        rising = (lead > CLIP * s["scale"] * np.sqrt(earlier)) & (earlier > 0)
        # On a line, the end is at most twice as far out as the mean of what led to it.
        excess = np.abs(run.total) / run.length - 2 * lead / np.maximum(earlier, 1)
        gradual = excess < CLIP * s["scale"] / np.sqrt(run.length)
        start = np.where(rising & gradual & ~run.jumped, s["start"][:, 0], start)
    pause, rows = start - s["moved_at"][:, kind], row - start + 1
    goes_on = (s["moving"][:, kind] == run.sign) & (pause <= np.where(run.jumped, 2, rows))
    wanted = (np.abs(shift) * s["unit"] >= rules.min_shift) & (run.sign != -rules.direction)
    s["moved_at"][done, kind] = row[done]
    s["moving"][done, kind] = (run.sign * (wanted | goes_on))[done]
    return done & wanted & ~goes_on
