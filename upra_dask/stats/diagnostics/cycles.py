"""Which cycles the sample has: those to remove unasked, and those to warn of.

A cycle is a line in the spectrum of the differences, where steps, trends and memory are smooth.
Uneven sampling smears a line, so a calendar's cycle is also known by the dip in the variogram.
"""

import json
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter

from upra_dask.stats.robust import evenly

Season = str | float

_MOST_ROWS = 64
_FEWEST_TIMES = 24
_PADDING = 4  # Frequencies for each of the periodogram's own, to read off a period.
_MOST_PADDED = 2**18
# A line's power over its neighbours' median, beyond what noise or a few steps give.
_LINE_ANYWHERE = 30.0
_LINE_AS_NAMED = 12.0
_NEIGHBOURS = 8  # On each side of a named cycle's frequency.
_LINE_IN_ONE = 4.0  # Times that, which noise reaches in one series of some 100,000.
_LINE_THROUGHOUT = 5.0  # In each third. A steady line that passes as a whole has three times this.
_STRETCHES = 128
_DIP = 2.5  # In standard errors.
_DIPPING = 0.1  # A share of the series. Noise passes in under one of 100.
_DRAWS = 6  # The independent comparisons that one cycle of a slow noise is worth.
_MOST_COMPARED = 2**12


def clear_cycles(
    rows: np.ndarray, named: Mapping[str, np.ndarray], removed: Sequence[Season]
) -> list[str]:
    """The other calendar cycles that the sampled series follow. `named` has the shortest first."""
    turns = {name: _turns(phases) for name, phases in named.items() if name not in removed}
    if not (len(rows) and turns) or rows.shape[1] < _FEWEST_TIMES:
        return []
    moves, some = _differences(rows), evenly(rows, _MOST_ROWS)
    lines = [name for name in turns if _has_line(moves, turns[name][1:])]
    # A cycle also makes a dip at each of its multiples, so only the shortest counts.
    return lines or [name for name in turns if _has_dip(some, turns[name])][:1]


def season_warnings(
    rows: np.ndarray,
    named: Mapping[str, np.ndarray],
    season: Season | Sequence[Season] | None,
) -> list[str]:
    """The rows are sampled series, less `season`. `named` has the phases of calendar cycles."""
    if not len(rows) or rows.shape[1] < _FEWEST_TIMES:
        return []
    given = [season] if isinstance(season, str | int | float) else list(season or ())
    if names := clear_cycles(rows, named, given):
        return [_advice(f"a cycle of a {' and of a '.join(names)}", given, names)]
    moves = _differences(evenly(rows, _MOST_ROWS))
    if (period := _strongest_period(moves)) is None:
        return []
    cycles = moves.shape[1] / period
    for each in given:
        removed = _turns(named[each])[-1] if isinstance(each, str) else moves.shape[1] / each
        # A cycle that changes leaves lines just beside its harmonics.
        if abs(cycles - removed * max(round(cycles / removed), 1)) < min(2.5, removed / 3):
            return [
                f"The data still looks seasonal after removing season={_written([each])}, so the "
                "cycle changes in size or shape, which can pass for changes in level. If it grows "
                "with the level, take logarithms; otherwise analyse shorter stretches."
            ]
    return [_advice(f"a cycle of about {_written([period])} steps", given, [period])]


def _advice(found: str, given: Sequence[Season], more: Sequence[Season]) -> str:
    return (
        f"The data {'still ' if given else ''}looks seasonal, with {found}, which can hide changes "
        f"or pass for them. Pass season={_written([*given, *more])}."
    )


def _written(seasons: Sequence[Season]) -> str:
    plain = [each if isinstance(each, str) or each % 1 else int(each) for each in seasons]
    return json.dumps(plain if len(plain) > 1 else plain[0])


def _turns(phases: np.ndarray) -> np.ndarray:
    """The cycles gone by at each time, but for any that a gap skips whole."""
    return np.append(0, np.cumsum(np.diff(phases) % 1))


def _differences(rows: np.ndarray) -> np.ndarray:
    """Each value less the last one observed and the drift since, clipped, with unit norm."""
    times = np.arange(rows.shape[1])
    last = np.maximum.accumulate((rows == rows) * times, axis=1)[:, :-1]
    moves = rows[:, 1:] - np.take_along_axis(rows, last, axis=1)
    spans = (times[1:] - last) * (moves == moves)
    moves[spans == 0] = 0
    # A trend moves further across a gap, and gaps can be seasonal.
    drift = _clip(moves / np.maximum(spans, 1)) * spans
    drift = drift.sum(axis=1, keepdims=True) / np.maximum(spans.sum(axis=1, keepdims=True), 1)
    rounding = 1e-9 * np.abs(drift)
    moves = _clip(moves - drift * spans)
    norms = np.linalg.norm(moves, axis=1, keepdims=True)
    return moves / np.where(norms > rounding * moves.shape[1], norms, np.inf)


def _clip(moves: np.ndarray) -> np.ndarray:
    counts = np.maximum(np.count_nonzero(moves, axis=1, keepdims=True), 1)
    for _ in range(2):
        limits = 4 * np.abs(moves).sum(axis=1, keepdims=True) / counts
        moves = np.minimum(np.maximum(moves, -limits), limits)
    return moves


def _has_line(moves: np.ndarray, turns: np.ndarray) -> bool:
    """Whether a cycle's first or second harmonic stands out. `turns` counts the cycles."""
    harmonics = [1, 2] if turns.size > 4.5 * turns[-1] else [1]
    least = _LINE_AS_NAMED * (1 + 6 / turns[-1] ** 2)  # Few cycles leave few lower frequencies.
    for harmonic in harmonics:
        power, offsets = _demodulate(moves, harmonic * turns)
        pooled = _prominences(power.mean(axis=0, keepdims=True), offsets)[0]
        if pooled > least or _prominences(power, offsets).max() > _LINE_IN_ONE * least:
            return True
    return False


def _score_dip(row: np.ndarray, turns: np.ndarray) -> float:
    """A sign test that values are nearer those of a cycle before than those of half a cycle before.

    Under steps, trends and memory, they are nearer the more recent.
    """
    values, clock = row[row == row], turns[row == row]
    now = evenly(np.flatnonzero(clock >= clock[0] + 1), _MOST_COMPARED)
    whole, half = (
        np.interp(clock[now] - lag, clock, np.arange(clock.size)).round().astype(int)
        for lag in (1, 0.5)
    )
    far, near = (np.abs(values[now] - values[then]) for then in (whole, half))
    if not (signs := np.sign(near - far)[(whole < half) & (half < now)]).size:
        return 0.0
    return float(signs.mean() * np.sqrt(min(signs.size, _DRAWS * (turns[-1] - 1))))


def _has_dip(rows: np.ndarray, turns: np.ndarray) -> bool:
    """Some kinds of series, such as a satellite's bands, show it less than others."""
    dips = [_score_dip(row, turns) > _DIP for row in rows[~np.isnan(rows).all(axis=1)]]
    return sum(dips) > _DIPPING * len(dips)


def _demodulate(moves: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's power at one cycle a turn and beside it, and those frequencies' offsets."""
    rising = _directions(moves, max(round(turns.size / turns[-1] / 6), 1))
    starts = np.unique(np.arange(_STRETCHES) * turns.size // _STRETCHES)
    stretches = np.add.reduceat(rising * np.exp(-2j * np.pi * turns), starts, axis=1)
    offsets = np.arange(-min(_NEIGHBOURS, max(int(turns[-1] - 0.5), 1)), _NEIGHBOURS + 1)
    shifts = np.exp(-2j * np.pi * turns[starts, None] / turns[-1] * offsets)
    return np.abs(stretches @ shifts) ** 2, offsets


def _prominences(power: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The power at the centre, over that on its stronger side."""
    sides = [np.median(power[:, side], axis=1) for side in (offsets < 0, offsets > 0)]
    return power[:, offsets == 0][:, 0] / (np.maximum(*sides) + 1e-12)


def _directions(moves: np.ndarray, width: int) -> np.ndarray:
    """Whether each row rose over the last `width` steps, so that no wild year dominates."""
    levels = np.cumsum(moves, axis=1)
    levels[:, width:] -= levels[:, :-width].copy()
    seen = moves != 0
    signs = levels / (np.abs(levels) + 1e-9) * seen
    means = signs.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return signs - means * seen


def _strongest_period(moves: np.ndarray) -> float | None:
    padding = _PADDING if moves.size <= _MOST_PADDED else 1
    size = padding * next_fast_len(moves.shape[1])
    tapered = (moves * np.hanning(moves.shape[1])).astype(np.float32)
    power = (np.abs(rfft(tapered, size)) ** 2).mean(axis=0, dtype=float) + 1e-30
    background = np.repeat(median_filter(power[::padding], size=25, mode="mirror"), padding)
    # The spectrum of a smooth trend falls steeply, so a line must also stand above its left side.
    left = np.maximum(np.roll(power, 2 * padding), np.roll(power, 3 * padding)) / 8
    prominence = power / (np.maximum(background[: power.size], left) + 1e-6 * power.mean())
    prominence[: 3 * padding] = 0  # Fewer than three cycles could as well be steps.
    # A short series has few frequencies to judge the background by.
    lines = np.flatnonzero(prominence > _LINE_ANYWHERE * (1 + (50 / moves.shape[1]) ** 2))
    if not lines.size:
        return None
    # The lowest line is the cycle itself, and the others are its harmonics.
    lowest = lines[lines <= lines[0] + 4 * padding]
    peak = lowest[np.argmax(power[lowest])]
    if peak == power.size - 1:
        return 2.0
    # A parabola through the log power places the peak between frequencies.
    before, at, after = np.log(power[peak - 1 : peak + 2])
    shift = np.clip((after - before) / (2 * max(2 * at - before - after, 1e-9)), -1, 1)
    period = size / float(peak + shift)
    noise = background[peak] / np.mean(np.hanning(moves.shape[1]) ** 2) / moves.shape[1]
    return _simplest(period, moves.shape[1]) if _lasts(moves, period, noise) else None


def _lasts(moves: np.ndarray, period: float, noise: float) -> bool:
    """Whether the line shows in each third that has data, as a transient that rings does not."""
    for times in np.array_split(np.arange(moves.shape[1]), 3):
        waves = (moves[:, times] * np.hanning(times.size)) @ np.exp(-2j * np.pi * times / period)
        weight = np.mean(moves[:, times] != 0, axis=0) @ np.hanning(times.size) ** 2
        if np.mean(np.abs(waves) ** 2) < _LINE_THROUGHOUT * noise * weight:
            return False
    return True


def _simplest(period: float, n: int) -> float:
    """The period with as few decimals as keep it in phase, to a tenth of a cycle, over n steps."""
    digits = 0
    while abs(n / round(period, digits) - n / period) > 0.1:
        digits += 1
    return round(period, digits)
