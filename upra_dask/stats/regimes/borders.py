"""From the sketch to the borders of the main regimes, and how many there are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from upra_dask.errors import InputError
from upra_dask.stats.evidence.shared_moves import Energies, find_shared_moves
from upra_dask.stats.regimes.embedding import LANDMARKS, embed
from upra_dask.stats.regimes.partition import CANDIDATES, Partitioner, most_borders, split_gains
from upra_dask.stats.regimes.sketch import WIDTHS, Sketch
from upra_dask.stats.search.penalties import LONE_ALPHA

_NOISE_COUNT = 32  # The border whose gain is taken for that of noise.
_BLUR = 10  # Counts within one part in so many are as one.
_LEAST_PRICE = 3  # The best border in a short run of noise explains about 2.
_NEAR = 8  # The rows on each side that give the noise at a sharp move.
_QUIETEST = 0.02  # A floor for that noise, whose variance is at most 1.
_CLEAR = 0.6  # The least score of a clear count. It is also that of none, whose range has no end.
_NEAREST, _JUMP = 16, 0.6  # At a step, the nearest sixteenths make this much of the difference.


class Tuning(NamedTuple):
    """benchmarks/regimes.py scores the choice of these on families that it leaves out."""

    penalty: float = 1.2
    """The usual price of a border, in multiples of ln n."""
    noise_price: float = 8
    """Or, if less, in multiples of what a border explains of the noise."""
    firmness: float = 0.2
    """The weight of that price against a gap in the gains."""
    favour: float = 0.2
    """Gaps narrow as the count grows, so each is multiplied by this power of its count."""
    sharp_price: float = 2
    """The price at a sharp move, in variances of the rows near it."""
    level_share: float = 0.5
    """Of the kernel. The sizes of contrasts have the rest."""
    least_drift: float = 0.01
    """The share of the kernel's variation that a border must explain if it is only drift."""


class Borders(NamedTuple):
    locations: np.ndarray
    gains: np.ndarray
    """What each explains of the kernel's variation, in rows."""
    sharp: np.ndarray
    """Whether the series share a sharp move there."""
    gradual: np.ndarray
    """Whether the rows pass from one regime to the next with no jump."""


def find_borders(
    sketch: Sketch,
    count: int | None = None,
    min_length: int = 2,
    walls: Sequence[int] = (),
    tuning: Tuning = Tuning(),  # noqa: B008
    effort: float = 1,
) -> Borders:
    """``walls`` part runs that are analysed apart. Less ``effort`` is quicker and rougher."""
    rows = np.flatnonzero(sketch.observed)  # Times with no values belong to no regime.
    n = len(rows)
    ends = np.unique([0, *np.searchsorted(rows, walls), n])
    room = len(most_borders(ends, min_length)) if n else 0
    if count and count > room:
        raise InputError(
            f"n_changes {count} does not fit: the series that vary have values in {n:,} rows, "
            f"which hold at most {room:,} borders with min_length {min_length}; lower either"
        )
    if not room or count == 0:
        return Borders(rows[:0], np.empty(0), np.empty(0, bool), np.empty(0, bool))

    shares = tuning.level_share, 1 - tuning.level_share
    sums = embed([sketch.levels, sketch.sizes], shares, rows, int(LANDMARKS * effort))
    excess, n_series = sketch.energies
    moves = find_shared_moves(Energies(excess[:, rows], n_series), LONE_ALPHA, wary=True).locations
    moves = np.setdiff1d(moves, ends)
    usual = tuning.penalty * np.log(n)
    prices = tuning.sharp_price * _local_variances(sums, moves)

    bonuses = np.zeros(n + 1)
    bonuses[moves] = np.maximum(usual - prices, 0)
    fewest = int(CANDIDATES * effort**2)
    search = Partitioner.of(
        sums, bonuses, ends, min_length, penalty=usual, count=count or 0, fewest=fewest
    )
    penalty = choose_penalty(np.diff(search.totals(min(fewest // 4, n // 6))), usual, tuning)
    bonuses[moves] = np.maximum(penalty - prices, 0)
    edges = np.union1d(ends, search.counted(count) if count else search.penalised(penalty))

    if count is None:
        # A jump enlarges the contrasts that span it, which in quiet data look like a regime.
        jumps = np.intersect1d(edges, moves)
        echoes = np.add.outer(jumps, np.arange(-WIDTHS[-1], WIDTHS[-1] + 1))
        edges = np.setdiff1d(edges, np.setdiff1d(echoes, [*jumps, *ends]))

    def gradual(edges: np.ndarray) -> np.ndarray:
        return _are_gradual(sums, edges) & ~np.isin(edges[1:-1], [*moves, *ends])

    # Drift has no scale of its own: a fixed price would cut it ever finer as the rows grew.
    while count is None:
        gains = np.where(gradual(edges), split_gains(sums, edges), np.inf)
        beside = np.pad(gains, 1, constant_values=np.inf)
        minor = (gains < tuning.least_drift * n) & (gains < beside[:-2]) & (gains <= beside[2:])
        if not minor.any():
            break
        edges = np.delete(edges, 1 + np.flatnonzero(minor))
    free = ~np.isin(edges[1:-1], ends)
    found = edges[1:-1][free]
    return Borders(
        rows[found], split_gains(sums, edges)[free], np.isin(found, moves), gradual(edges)[free]
    )


def choose_penalty(steps: np.ndarray, usual: float, tuning: Tuning) -> float:
    """The price of a border, given what each further one explains.

    A count that stays the best over a wide range of prices is the data's own. The widest range on
    a log scale wins, less the squared distance from the usual price. If none is clear, that stands.
    """
    from scipy.optimize import isotonic_regression  # Slow to import, and `detect` needs none.

    if not len(steps):
        return usual
    # The slopes of the concave envelope are the prices at which the best count changes.
    slopes = np.maximum(isotonic_regression(steps, increasing=False).x, 1e-2)
    # Late borders fit only noise, and in wide data that explains little (the slope heuristic).
    usual = min(usual, max(tuning.noise_price * slopes[:_NOISE_COUNT][-1], _LEAST_PRICE))
    prices, counts = np.log(slopes / usual), np.arange(len(slopes))
    high = np.append(np.inf, prices)[counts - counts // _BLUR]
    low, lower = prices.take(counts + counts // _BLUR * np.array([[1], [3]]), mode="clip")
    # A fall that goes on as steeply is no gap.
    falls = (high - low) - (low - lower)
    widths = np.append(_CLEAR, falls[1:] * counts[1:] ** tuning.favour)
    scores = widths - tuning.firmness * np.maximum(np.maximum(low, -high), 0) ** 2
    if scores[best := scores.argmax()] <= _CLEAR:
        return usual
    near = counts[best - best // _BLUR : best + best // _BLUR + 1]
    best = near[np.argmax(prices[near - 1] - prices[near])]
    top, bottom = prices[best - 1] if best else np.inf, prices[best]
    margin = min(top - bottom, 1) / 4
    return usual * np.exp(np.clip(0, bottom + margin, top - margin))


def _local_variances(sums: np.ndarray, locations: np.ndarray) -> np.ndarray:
    """Half the median squared distance between neighbouring rows."""
    squares = np.empty((2 * _NEAR + 1, len(locations)))
    for offset, out in enumerate(squares, -_NEAR):
        k = np.clip(locations + offset, 1, len(sums) - 2)
        out[:] = ((sums[k + 1] - 2 * sums[k] + sums[k - 1]) ** 2).sum(axis=1)
    return np.median(squares, axis=0) / 2 + _QUIETEST


def _are_gradual(sums: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Whether the rows pass from one regime's mean to the next with no jump."""
    gradual = np.zeros(len(edges) - 2, bool)
    for i, (start, k, stop) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
        direction = (sums[stop] - sums[k]) / (stop - k) - (sums[k] - sums[start]) / (k - start)
        if (distance := direction @ direction) > 0:
            course = np.diff(sums[start : stop + 1] @ direction) / distance
            gradual[i] = _is_gradual(course, k - start)
    return gradual


def _is_gradual(course: np.ndarray, k: int) -> bool:
    """The course's mean rises by 1 at k. A line may fit it better than that step, as for a trend,
    or the rows nearest k may rise by clearly less, as in a random walk.
    """
    n = len(course)
    times = np.arange(n) - (n - 1) / 2
    if (times @ course) ** 2 / (times @ times) > k * (n - k) / n:
        return True
    before, after = -(-k // _NEAREST), -(-(n - k) // _NEAREST)
    jump = course[k : k + after].mean() - course[k - before : k].mean()
    variance = np.mean(np.diff(course) ** 2) / 2 * (1 / before + 1 / after)
    return bool(jump + 2 * np.sqrt(variance) < _JUMP)
