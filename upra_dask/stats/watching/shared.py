"""A faint change in many series: two means over them, watched as series of their own.

The mean score finds a move in one direction. The covariance of the scores with their series' recent
means finds moves in both. Each learns its noise from the baseline, so series may be correlated.
"""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import QUANTUM, RECENT, SHIFTS
from upra_dask.stats.watching.baseline import Learner
from upra_dask.stats.watching.charts import Rules, feed
from upra_dask.stats.watching.records import ALERT, NO_SERIES, SHARED, Rows, Watched

_FEWEST_SERIES = 8
_SHARE = 0.05  # Of the false alerts, for each mean.
_ALIKE, _ANY = range(2)


class Shared(NamedTuple):
    series: np.ndarray
    fewest: int
    """A row counts if so many series report."""
    unit: float
    """The shift of a typical series that moves its scores by 1."""
    levels: np.ndarray
    """How far each mean has moved since the baseline."""
    last_alert: int


def _threshold(patience: float) -> float:
    return float(np.log(patience / _SHARE))


def _means(sums: np.ndarray, fewest: int) -> np.ndarray:
    counts = np.where(sums[:, 0] >= fewest, sums[:, 0], np.nan)
    score, recent, product = QUANTUM * sums[:, 1:].T / counts
    return np.array([score, product - score * recent])


def _plain(rows: Rows) -> Rows:
    return rows._replace(design=np.zeros((len(rows.spans), 0)))


def learn_shared(
    sums: np.ndarray, rows: Rows, patience: float, slack: float, unit: float
) -> Shared:
    """``slack`` is that of a run as long as the recent mean."""
    fewest = max(_FEWEST_SERIES, int(np.median(sums[:, 0])) // 4)
    means = _means(sums, fewest)
    means[:, : min(round(1 / RECENT), len(sums) // 4)] = np.nan  # The filters are settling.
    series = Learner(_plain(rows), _threshold(patience), 2).learn(means).watched.series
    # Every series' model is a little wrong, by about 1 / n for each parameter. Over enough series
    # that would itself be a faint change, so no finer one is looked for.
    bias = RECENT * (2 + slack) / max(int(np.count_nonzero(sums[:, 0])), 1)
    least = 4 * bias / SHIFTS[0] / np.where(series["unit"] > 0, series["unit"], np.inf)
    series["least_scale"], series["scale"] = least, np.maximum(series["scale"], least)
    series["silent"], series["silence"] = True, np.iinfo(np.int32).max
    return Shared(series, fewest, unit, np.zeros(2), -1)


def watch_shared(
    shared: Shared, sums: np.ndarray, rows: Rows, patience: float, rules: Rules
) -> tuple[Shared, np.ndarray]:
    """The new state, and the alerts."""
    series, levels, last = shared.series.copy(), shared.levels.copy(), shared.last_alert
    watched = Watched(series, np.zeros((2, 0), np.float32))
    own = Rules(_threshold(patience), rules.slack, charts=len(SHIFTS))
    moves = feed(watched, _means(sums, shared.fewest), _plain(rows), own).alerts
    alerts = []
    for mean, start, row, _, move in np.sort(moves, order=["detected_at", "series"]).tolist():
        # As the series learn their new levels the means go back to 0, and that is no change.
        # Until they have, which takes about a baseline, the covariance is noisier too.
        settling = mean == _ANY and start - last < series["readings"][mean]
        fresh = abs(move) > 2 * abs(levels[mean]) or (move * levels[mean] > 0 and not settling)
        levels[mean] = move if fresh else levels[mean] + move * (move * levels[mean] < 0)
        if not fresh or (mean == _ANY and (move < 0 or rules.direction)):
            continue
        size = shared.unit * (abs(move) if mean == _ALIKE else np.sqrt(move))
        if size < rules.min_shift or move * rules.direction < 0:
            continue
        if last < 0 or start - last > 1 / RECENT:  # Otherwise the other mean has reported it.
            shift = move * shared.unit if mean == _ALIKE else np.nan
            alerts.append((NO_SERIES, start, row, SHARED, shift))
        last = row
    return shared._replace(series=series, levels=levels, last_alert=last), np.array(alerts, ALERT)
