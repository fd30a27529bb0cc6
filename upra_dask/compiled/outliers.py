"""Lone spikes and leaps in a series without gaps, and two ways to be rid of them."""

import numpy as np

from upra_dask.compiled.jit import inline, jit, jit_sums

_SPIKE = 4.0  # How many mean steps a value must stand out from both its neighbours.
_ROUNDS = 4  # Each lowers the mean step, which uncovers lesser spikes.


@jit_sums
def survey_steps(x: np.ndarray) -> tuple[float, float]:
    """The mean size of the steps that are not zero, and the share that are."""
    total, moves, following = 0.0, 0, x[1:]
    for t in range(following.size):
        total += abs(following[t] - x[t])
        moves += following[t] != x[t]
    return total / max(moves, 1), 1 - moves / max(following.size, 1)


@inline
def has_outliers(x: np.ndarray, mean_move: float) -> bool:
    return _count_spikes(x, _SPIKE * mean_move) > 0 or _count_leaps(x, _leap(x, mean_move)) > 0


@inline
def _leap(x: np.ndarray, mean_move: float) -> float:
    """A step that so long a series of normal noise seldom has."""
    return 2 * np.sqrt(np.log(x.size + 1)) * mean_move


@inline
def _is_spike(before: float, value: float, after: float, limit: float) -> bool:
    up, down = value - before, value - after
    return ((up > limit) & (down > limit)) | ((up < -limit) & (down < -limit))


@jit
def _count_spikes(x: np.ndarray, limit: float) -> int:
    count, middle, after = 0, x[1:], x[2:]
    for t in range(after.size):
        count += _is_spike(x[t], middle[t], after[t], limit)
    return count


@jit
def _count_leaps(x: np.ndarray, limit: float) -> int:
    count, following = 0, x[1:]
    for t in range(following.size):
        count += abs(following[t] - x[t]) > limit
    return count


@inline
def without_spikes(x: np.ndarray, mean_move: float, buffer: np.ndarray) -> np.ndarray:
    for _ in range(_ROUNDS):
        if not _count_spikes(x, _SPIKE * mean_move):
            break
        x = _drop_spikes(x, _SPIKE * mean_move, buffer)
        mean_move, _ = survey_steps(x)
    return x


@jit
def _drop_spikes(x: np.ndarray, limit: float, buffer: np.ndarray) -> np.ndarray:
    """The other values, at the start of a buffer that may already hold x."""
    count, before = 0, x[0]
    for t in range(x.size):
        value, after = x[t], x[min(t + 1, x.size - 1)]
        buffer[count] = value
        count += not _is_spike(before, value, after, limit)
        before = value
    return buffer[:count]


@jit
def rank_pieces(x: np.ndarray, length: int, mean_move: float) -> np.ndarray:
    """Each value's rank in its own piece, or in its own side of a piece that a leap breaks."""
    ranks, leap = np.zeros_like(x), _leap(x, mean_move)
    for start in range(0, x.size, length):
        piece, out = x[start : start + length], ranks[start:]
        split = _find_break(piece, leap)
        _rank(piece[:split], out)
        _rank(piece[split:], out[split:])
    return ranks


@inline
def _find_break(x: np.ndarray, leap: float) -> int:
    """Where a leap parts all the earlier values from all the later ones, or 0."""
    for t in range(3, x.size - 2):
        if abs(x[t] - x[t - 1]) > leap and (x[:t].max() < x[t:].min() or x[:t].min() > x[t:].max()):
            return t
    return 0


@jit
def _rank(x: np.ndarray, out: np.ndarray) -> None:
    """Add ranks from −1 to 1. A long piece is ranked among a sample of itself."""
    others = x[:: x.size // 48 + 1]
    for other in others:
        for t in range(x.size):
            out[t] += (x[t] > other) - (x[t] < other)
    for t in range(x.size):
        out[t] /= others.size
