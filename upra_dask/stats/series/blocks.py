"""From a block of coordinates to the series that the kernel compares, a batch at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.rows import LARGEST_VALUE, count_distinct, count_unusable, transpose
from upra_dask.errors import InputError
from upra_dask.stats.series.cleaning import clean, without_stuck
from upra_dask.stats.series.season import remove_season
from upra_dask.stats.settings import Settings


@dataclass(frozen=True)
class Block:
    """Some coordinates with all their times."""

    values: np.ndarray
    """Shape (n, width), of any real type."""
    ids: np.ndarray
    """Each column's flat position among all coordinates."""
    times: np.ndarray
    """The rows of ``values`` in analysis order."""
    batch_size: int
    """How many series to work on at once."""
    partner: "Block | None" = None
    """For pairs: the other coordinates. Without it, the block is paired with itself."""
    poll: Callable[[], None] = lambda: None
    """Called between batches. It raises if the run has been stopped."""
    memo: dict[str, np.ndarray] = field(default_factory=dict)
    """What a pass leaves here, later passes over the block find, unless it has been lost."""
    cleaned: np.ndarray = field(default_factory=lambda: np.zeros(2, np.int64))
    """How many of the series made so far had holds, and how many had interpolation."""

    @cached_property
    def complete(self) -> np.ndarray:
        """Marks the columns that were seen to lack no value, as series were made of them."""
        return np.zeros(self.ids.size, bool)


class Batch(NamedTuple):
    """Series that vary. Those that are constant or all missing are left out."""

    rows: np.ndarray
    ids: np.ndarray
    """Each series' flat position among all series."""
    slots: np.ndarray
    """Each series' flat position among those of its block."""
    whitened: np.ndarray
    """The same series made from filtered coordinates, for second-order kernels; else ``rows``."""
    constant_slots: np.ndarray

    def take(self, chosen: np.ndarray) -> "Batch":
        rows = self.rows[chosen]
        whitened = rows if self.whitened is self.rows else self.whitened[chosen]
        return Batch(rows, self.ids[chosen], self.slots[chosen], whitened, self.constant_slots)


def fuller_batches(batches: Iterator[Batch], size: int) -> Iterator[Batch]:
    """Small batches joined, in order. Fitting a few series takes as long as fitting dozens."""
    waiting: list[Batch] = []
    for batch in (batch for batch in batches if batch.ids.size):
        if waiting and sum(each.ids.size for each in (*waiting, batch)) > size:
            yield _joined(waiting)
            waiting = []
        waiting.append(batch)
        if 2 * sum(each.ids.size for each in waiting) >= size:
            yield _joined(waiting)
            waiting = []
    if waiting:
        yield _joined(waiting)


def _joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    joined = Batch(*map(np.concatenate, zip(*batches, strict=True)))
    return (
        joined._replace(whitened=joined.rows) if batches[0].whitened is batches[0].rows else joined
    )


@dataclass(frozen=True)
class SeriesMaker:
    settings: Settings
    phases: np.ndarray | None = None
    """Each time's place in the seasonal cycle, if one is removed."""
    remove_common: Callable[[np.ndarray], np.ndarray] | None = None
    """Takes what the coordinates share out of each."""
    whiten: Callable[[np.ndarray], np.ndarray] | None = None
    """The filter for coordinates that are then squared or multiplied."""
    polling: int = 0
    """The rows from one reading to the next, if most of the coordinates are held in between."""
    calendar: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The phases of the cycles that season "auto" may remove, until the sample has decided."""

    def count_slots(self, block: Block) -> int:
        kernel = self.settings.kernel
        if kernel.pairs:
            return block.ids.size * (block.partner or block).ids.size
        return kernel.count_series(block.ids.size)

    def batches(self, block: Block) -> Iterator[Batch]:
        kernel = self.settings.kernel
        for rows, ids, slots, whitened in (self._pairs if kernel.pairs else self._singles)(block):
            block.poll()
            distinct = count_distinct(rows)
            varies, constant_slots = distinct > 1, slots[distinct == 1]
            if whitened is not rows:
                varies &= count_distinct(whitened) > 1
            batch = Batch(rows, ids, slots, whitened, constant_slots)
            yield batch if varies.all() else batch.take(varies)

    def coordinates(self, block: Block, columns: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Some columns of the block as checked rows, free of their season and common signal."""
        values = block.values[:, columns]
        if values.dtype not in (np.float32, np.float64):
            values = values.astype(np.float64)
        rows = transpose(values, block.times)
        oversized, missing = count_unusable(rows.ravel())
        block.complete[columns] = not missing
        if oversized or (missing and self.settings.method == "paper"):
            _refuse_bad(rows, block.ids[columns], 0, self.settings)
        if not self.settings.kernel.pairs:  # Two sensors' readings need not fall on the same rows.
            self._count_readings_once(rows, block)
        if self.phases is None and not self.remove_common:
            return rows
        # A sensor that has stuck follows neither. Less them, it would seem to move again.
        moving = rows if self.settings.method == "paper" else without_stuck(rows)
        anomalies = self._without_season(moving, block.ids[columns])
        if self.remove_common:  # Backfitting: the shared weather hid part of each one's own cycle.
            anomalies = self._without_season(self.remove_common(anomalies), block.ids[columns])
        return anomalies if moving is rows else np.where(np.isnan(moving), rows, anomalies)

    def _without_season(self, rows: np.ndarray, ids: np.ndarray) -> np.ndarray:
        if self.phases is None:
            return rows
        return remove_season(rows, ids, self.phases, self.settings.kernel.ordinal)

    def _count_readings_once(self, rows: np.ndarray, block: Block) -> np.ndarray:
        if self.settings.method != "paper":
            drops_fills = self.settings.dependence != "none"
            block.cleaned[:] += clean(rows, block.values.dtype, drops_fills, self.polling)
        return rows

    def _singles(self, block: Block) -> Iterator[tuple[np.ndarray, ...]]:
        kernel = self.settings.kernel
        each = kernel.count_series(1)
        step, order = max(block.batch_size // each, 1), np.arange(block.ids.size)
        if joint := self.settings.joint is not None:  # A batch holds whole groups.
            order = np.argsort(self.settings.group_and_band(block.ids)[0], kind="stable")
            step += -step % self.settings.group_size
        for first in range(0, block.ids.size, step):
            part = slice(first, first + step)
            columns = order[part] if joint else part
            rows, whitened = self._factors(block, columns)
            series = kernel.transform(rows)
            ids = (block.ids[columns, None] * each + np.arange(each)).ravel()
            slots = (order[part, None] * each + np.arange(each)).ravel()
            yield series, ids, slots, series if whitened is rows else kernel.transform(whitened)

    def _pairs(self, block: Block) -> Iterator[tuple[np.ndarray, ...]]:
        partner = block.partner or block
        left, white_left = self._factors(block)
        right, white_right = self._factors(partner) if block.partner else (left, white_left)
        wanted = np.ones((block.ids.size, partner.ids.size), bool)
        all_slots = np.flatnonzero(wanted if block.partner else np.triu(wanted))
        filtered = white_left is not left or white_right is not right
        for first in range(0, all_slots.size, block.batch_size):
            slots = all_slots[first : first + block.batch_size]
            i, j = np.divmod(slots, partner.ids.size)
            lower, upper = np.sort([block.ids[i], partner.ids[j]], axis=0)
            series = self._count_readings_once(left[i] * right[j], block)
            whitened = white_left[i] * white_right[j] + 0 * series if filtered else series
            yield series, lower * self.settings.n_coordinates + upper, slots, whitened

    def _factors(
        self, block: Block, columns: slice | np.ndarray = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates that are ready for the transform, without and with the filter."""
        rows = self.coordinates(block, columns)
        whitened = self.whiten(rows) if self.whiten else rows
        centred = self._centre(rows)
        return centred, centred if whitened is rows else self._centre(whitened)

    def _centre(self, rows: np.ndarray) -> np.ndarray:
        centre = self.settings.kernel.centre
        if centre is None or self.settings.method == "paper":
            return rows
        # Values equally far either side of the centre must tie, whatever the rounding.
        fraction, exponent = np.frexp(rows - centre(rows))
        return np.ldexp(fraction.astype(np.float32).astype(np.float64), exponent)


def check_array(values: np.ndarray, settings: Settings) -> None:
    """Refuse bad values in an array that is already in memory, before any heavy work."""
    if values.dtype.kind != "f":
        return
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return
    for t in range(0, len(values), step := max(2**20 // settings.n_coordinates, 1)):
        _refuse_bad(values[t : t + step].reshape(-1, settings.n_coordinates).T, None, t, settings)


def _refuse_bad(rows: np.ndarray, ids: np.ndarray | None, start: int, settings: Settings) -> None:
    """Raise on the first value that no analysis could use, saying where it is."""
    bad = np.abs(rows) > np.float64(LARGEST_VALUE)
    if settings.method == "paper":
        bad |= np.isnan(rows)
    if not bad.any():
        return
    j, t = np.argwhere(bad)[0]
    index = np.unravel_index(j if ids is None else ids[j], settings.coordinate_shape or (1,))
    position = f"at time index {start + t} of coordinate {', '.join(str(i) for i in index)}"
    if np.isnan(rows[j, t]):
        raise InputError(
            f'method "paper" is not defined for missing values, and there is a NaN {position}; '
            'use method "calibrated", or fill the gaps'
        )
    kind = "infinite" if np.isinf(rows[j, t]) else "too large to be a measurement"
    raise InputError(
        f"the value {rows[j, t]:g} {position} is {kind}; "
        "replace such values, with NaN if they mean missing"
    )
