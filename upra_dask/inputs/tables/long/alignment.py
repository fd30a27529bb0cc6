"""Which rows of a long table belong to one moment, when their time stamps need not be equal."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.wording import flag

IF_WIDE = 'if each row is one observation of all the columns, give --series as "none"'
# Stamps differ "slightly" if those of one moment span at most this share of a series' step.
_WIDEST_SPREAD = 1 / 3
_LEAST_SHARING = 0.25
_MOST_STRAYS = 0.05
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Moments:
    index: np.ndarray
    """The moment of each row, counted in time order."""
    labels: pd.Index
    spread: float = 0
    """The most by which the stamps of one moment differ, in ticks."""

    def count_repeats(self, series: np.ndarray) -> int:
        """How many rows have the series and moment of an earlier one."""
        cells = np.sort(series * len(self.labels) + self.index)
        return int(np.count_nonzero(cells[1:] == cells[:-1]))


@dataclass(frozen=True)
class Stamps:
    """The rows' times, as positions among the distinct ones."""

    index: np.ndarray
    labels: pd.Index
    ticks: np.ndarray | None
    """The labels as rising numbers, unless they are text."""

    @classmethod
    def of(cls, times: pd.Index, ranks: np.ndarray | None = None) -> "Stamps":
        """``ranks`` put labels of text in order, which otherwise is that of their first rows."""
        if ranks is not None:
            _, firsts, index = np.unique(ranks, return_index=True, return_inverse=True)
            return cls(index, times[firsts], None)
        if times.dtype.kind not in "iufmM":
            index, labels = pd.factorize(times, sort=not isinstance(times[0], str))
            return cls(index, pd.Index(labels), None)
        numbers = times.asi8 if times.dtype.kind in "mM" else times.to_numpy()
        ticks, firsts, index = np.unique(numbers, return_index=True, return_inverse=True)
        return cls(index, times[firsts], ticks)

    def exact(self) -> Moments:
        return Moments(self.index, self.labels)

    def steps_within(self, series: np.ndarray) -> np.ndarray:
        """The ticks from each row to the next of its own series."""
        if self.ticks is None:
            return np.empty(0)
        owner, index = np.divmod(np.sort(series * len(self.ticks) + self.index), len(self.ticks))
        steps = np.diff(self.ticks[index])[owner[1:] == owner[:-1]]
        return steps[steps > 0]

    def usual_step(self, series: np.ndarray) -> float | None:
        """The lower quartile of those, which absent rows do not lengthen."""
        steps = self.steps_within(series)
        return float(np.quantile(steps, 0.25, method="lower")) if steps.size else None

    def clustered(self, series: np.ndarray) -> Moments | None:
        """Moments as tight bunches of stamps, or None if the stamps do not come in bunches."""
        if self.ticks is None or (step := self.usual_step(series)) is None:
            return None
        begins = np.concatenate([[True], np.diff(self.ticks) > step / 2])
        firsts = np.flatnonzero(begins)
        lasts = np.append(firsts[1:], begins.size) - 1
        spread = float((self.ticks[lasts] - self.ticks[firsts]).max())
        if not 0 < spread <= _WIDEST_SPREAD * step:
            return None
        index = (np.cumsum(begins) - 1)[self.index]
        # Each moment is labelled by its median stamp.
        rows = np.cumsum(np.bincount(self.index))
        middles = (np.append(0, rows[lasts[:-1]]) + rows[lasts]) / 2
        return Moments(index, self.labels[np.searchsorted(rows, middles)], spread)

    def binned(self, step: str) -> Moments:
        """Moments as the intervals of a step that hold a stamp, labelled by their starts."""
        if step == "exact":
            return self.exact()
        try:
            starts = _floor(self.labels, step)
        except (ValueError, TypeError, AttributeError, ZeroDivisionError):
            dated = self.labels.dtype.kind in "mM"
            need = "a duration such as 10s, 5min, 1h, 1D or month" if dated else "a positive number"
            raise InputError(f'{flag("step")} must be {need}, or "exact", not {step!r}') from None
        index, labels = pd.factorize(starts, sort=True)
        return Moments(index[self.index], labels)

    def spell(self, ticks: float) -> str:
        """A difference between stamps, in a form that ``step`` accepts."""
        if self.labels.dtype.kind not in "mM":
            return f"{ticks:.3g}"
        seconds = pd.Timedelta(int(ticks), self.labels.unit).total_seconds()
        units = {"D": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}
        unit = next((unit for unit, size in units.items() if seconds >= 0.95 * size), "ms")
        return f"{float(f'{seconds / units[unit]:.2g}'):g}{unit}"


def align(stamps: Stamps, series: np.ndarray, names: str) -> Moments:
    """The moments, if the stamps leave no doubt of them."""
    exact, bunches = stamps.exact(), stamps.clustered(series)
    alike = exact.count_repeats(series)
    clashes = bunches.count_repeats(series) - alike if bunches else 0
    if bunches and not clashes:
        return bunches
    # Stamps that are close yet distinct hold the same series again; slipped ones hold the others.
    slipped = bunches and 2 * clashes < len(exact.labels) - len(bunches.labels)
    counts = np.bincount(series)
    # Every row but those of the fullest series could share its stamp with another.
    sharing = (series.size - alike - len(exact.labels)) / max(series.size - counts.max(), 1)
    if counts.size == 1 or not (slipped or sharing < _LEAST_SHARING or _has_strays(stamps, series)):
        return exact
    usual = stamps.usual_step(series)
    example = f", such as {stamps.spell(usual)}," if usual else ""
    raise InputError(
        f"the series in {names} have different time stamps; give {flag('step')} the interval"
        f'{example} over which to average each, or "exact" to match only equal stamps; or {IF_WIDE}'
    )


def _has_strays(stamps: Stamps, series: np.ndarray) -> bool:
    """Whether some series keeps times of its own, which would pad the others with empty rows."""
    alone = np.bincount(stamps.index)[stamps.index] == 1
    counts = np.bincount(series)
    strays = np.bincount(series, alone) > 0.9 * counts
    # The fullest series may just be sampled more often than the rest.
    strays[counts.argmax()] &= alone[series == counts.argmax()].all()
    return bool(counts[strays].sum() > _MOST_STRAYS * len(stamps.labels))


def _floor(labels: pd.Index, step: str) -> pd.Index:
    if labels.dtype.kind in "iuf":
        if not (size := pd.to_numeric(step)) > 0:
            raise ValueError(step)
        # 0.3 / 0.1 is just under 3.
        return pd.Index(np.floor(np.round(labels / size, 9)).astype(np.int64) * size)
    zone = getattr(labels, "tz", None)
    if step in _MONTHS:
        months = labels.tz_localize(None).to_numpy().astype("M8[M]")
        return pd.DatetimeIndex(months - months.astype(int) % _MONTHS[step])
    if not re.search("[a-zA-Z]", step):
        raise ValueError(step)
    duration = pd.Timedelta(re.sub(r"^(?=\D)", "1", re.sub(r"(?<=\d)d$", "D", step)))
    if duration <= pd.Timedelta(0):
        raise ValueError(step)
    if zone is None:
        return labels.floor(duration)
    # Days are local ones, but an hour that daylight saving repeats is two hours.
    local = labels.tz_localize(None)
    return local.floor(duration) if duration.days else labels - (local - local.floor(duration))
