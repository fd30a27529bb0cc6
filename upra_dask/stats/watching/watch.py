"""All that a monitor knows apart from its series, and the steps that it takes for each block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import RECENT, SHIFTS, SUMS
from upra_dask.errors import InputError
from upra_dask.stats.robust import medians
from upra_dask.stats.series.blocks import Block
from upra_dask.stats.watching.baseline import FEWEST_READINGS, Learner
from upra_dask.stats.watching.charts import Rules, feed, run_lengths
from upra_dask.stats.watching.common import Common, learn_common
from upra_dask.stats.watching.design import Coverage, choose_harmonics, waves
from upra_dask.stats.watching.records import ALERT, Rows, Watched
from upra_dask.stats.watching.scales import median_scale

_LARGEST_VALUE = 1e100
_MOST_NAMED = 3
LEARNT_AT_ONCE = 2048
"""Series. Each has a Gram matrix for every model, however short it is."""


class Clock(NamedTuple):
    """When some consecutive rows are."""

    first: int
    phases: np.ndarray
    """By cycle and row, from 0 to 1."""
    spans: np.ndarray


class Frame(NamedTuple):
    """What the sample showed in the baseline, which is fixed from then on."""

    sample_ids: np.ndarray
    common: Common
    harmonics: np.ndarray
    coverage: Coverage
    threshold: float
    slack: np.ndarray
    """For each chart of the level, and then for the recent mean."""

    @classmethod
    def blank(cls) -> "Frame":
        empty = np.zeros(0)
        return cls(empty, Common(empty, empty, empty), empty, Coverage(empty, empty, 0), 0, empty)

    def rows(self, clock: Clock, sample: np.ndarray | None) -> Rows:
        """``sample`` is by series and row, and is needed only if there are factors."""
        design = waves(clock.phases, self.harmonics)
        if len(self.common.loadings):
            assert sample is not None
            design = np.hstack([self.common.factors(sample), design])
        novelty = self.coverage.excess(design)
        return Rows(clock.first, np.ascontiguousarray(np.nan_to_num(design)), clock.spans, novelty)

    def rules(self, min_shift: float | None, direction: str | None) -> Rules:
        sign = {None: 0, "up": 1, "down": -1}[direction]
        return Rules(self.threshold, tuple(self.slack[: len(SHIFTS)]), min_shift or 0.0, sign)


class Start(NamedTuple):
    frame: Frame
    learner: Learner
    unit: float
    """The shift of a typical series that moves its scores by 1."""


def start_watch(
    sample: np.ndarray,
    ids: np.ndarray,
    clock: Clock,
    *,
    n_series: int,
    patience: float,
    remove_common: bool | int,
    seasons_asked: bool,
) -> Start:
    """Learn what the series have in common from a sample of them, by series and row."""
    threshold = float(np.log(patience * n_series))
    usable = (~np.isnan(sample)).sum(axis=1) >= FEWEST_READINGS
    common = learn_common(sample, usable, remove_common)
    factors = common.factors(sample)
    known = ~np.isnan(factors).any(axis=1)
    values = sample[usable][:, known]
    values = values - medians(values)
    values = values[median_scale(values) > 0]
    harmonics = choose_harmonics(values, factors[known], clock.phases[:, known], seasons_asked)
    design = np.hstack([factors, waves(clock.phases, harmonics)])[known]
    coverage = Coverage.of(design)
    slack = [coverage.slack(design, length) for length in (*run_lengths(threshold), 2 / RECENT)]
    frame = Frame(ids, common, harmonics, coverage, threshold, np.array(slack))

    learner, s = Learner(frame.rows(clock, sample), threshold, n_series).pooled(sample)
    s = s[s["unit"] > 0]
    pull = np.maximum(1 - s["phi1"] - s["phi2"] - s["phi3"], RECENT)
    return Start(
        frame, learner, float(np.median(s["unit"] * s["scale"] * s["core"] / pull)) if s.size else 1
    )


class Outcome(NamedTuple):
    """Of some series over some rows."""

    sums: np.ndarray
    alerts: np.ndarray = np.empty(0, ALERT)
    n_watched: int = 0
    n_skipped: int = 0
    """Series that have values, but too few in the baseline to be watched."""
    n_stepped: int = 0
    stepped: tuple[tuple[int, int], ...] = ()
    """The first few series with a step in the baseline, and its row."""

    @classmethod
    def none(cls, n: int) -> "Outcome":
        return cls(np.zeros((n, SUMS), np.int64))

    def add(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.sums + other.sums,
            np.concatenate([self.alerts, other.alerts]),
            self.n_watched + other.n_watched,
            self.n_skipped + other.n_skipped,
            self.n_stepped + other.n_stepped,
            tuple(sorted(self.stepped + other.stepped)[:_MOST_NAMED]),
        )


def learn_block(
    block: Block, watched: Watched, learner: Learner, shape: tuple[int, ...]
) -> Outcome:
    """Fill in the records of the block's series."""
    total = Outcome.none(len(block.times))
    for columns, values in _batches(block, 0, shape, LEARNT_AT_ONCE):
        learnt = learner.learn(values)
        watched.series[columns], watched.weights[columns] = learnt.watched
        steps = learnt.steps > 0
        named = zip(block.ids[columns][steps].tolist(), learnt.steps[steps].tolist(), strict=True)
        outcome = _outcome(learnt.watched, values, learnt.sums)
        total = total.add(outcome._replace(n_stepped=int(steps.sum()), stepped=tuple(named)))
    return total


def watch_block(
    block: Block, watched: Watched, rows: Rows, rules: Rules, shape: tuple[int, ...]
) -> Outcome:
    """Update the block's series in place."""
    total = Outcome.none(len(block.times))
    for columns, values in _batches(block, rows.first, shape, block.batch_size):
        part = Watched(watched.series[columns], watched.weights[columns])
        alerts, sums, _ = feed(part, values, rows, rules)
        alerts["series"] = block.ids[columns][alerts["series"]]
        total = total.add(_outcome(part, values, sums)._replace(alerts=alerts))
    return total


def _outcome(watched: Watched, values: np.ndarray, sums: np.ndarray) -> Outcome:
    idle = watched.series["unit"] == 0
    skipped = (~np.isnan(values[idle])).any(axis=1)
    return Outcome(sums, n_watched=int((~idle).sum()), n_skipped=int(skipped.sum()))


def _batches(
    block: Block, first_row: int, shape: tuple[int, ...], most: int
) -> Iterator[tuple[slice, np.ndarray]]:
    for first in range(0, block.ids.size, size := min(block.batch_size, most)):
        block.poll()
        columns = slice(first, first + size)
        values = block.values[:, columns][block.times]
        yield columns, as_rows(values, block.ids[columns], first_row, shape)


def as_rows(
    values: np.ndarray, ids: np.ndarray, first_row: int, shape: tuple[int, ...]
) -> np.ndarray:
    """Values by row and series, as checked floats by series and row."""
    rows = np.ascontiguousarray(values.T, float)
    if (bad := np.abs(rows) > _LARGEST_VALUE).any():
        j, t = np.argwhere(bad)[0]
        where = ", ".join(map(str, np.unravel_index(ids[j], shape or (1,))))
        raise InputError(
            f"the value {rows[j, t]:g} in row {first_row + t} of coordinate {where} is no "
            "measurement; replace such values, with NaN if they mean missing"
        )
    return rows
