"""Bringing a state up to date with a source: learning the baseline, and watching what is new."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.planning.resources import Resources
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.graph.storage.series_files import SeriesFiles
from upra_dask.graph.watching import LearnPass, WatchPass, WatchRun, plan_rows, plan_slabs
from upra_dask.inputs import Source, is_gone, named_cycles, season_phase, sentinel_warnings
from upra_dask.monitoring import arrivals, calendar, wording
from upra_dask.monitoring.options import Options, other_setting
from upra_dask.monitoring.state import Snapshot, State
from upra_dask.results.alerts.log import FORMAT, Variables
from upra_dask.stats.sample import SamplePass
from upra_dask.stats.watching.records import ALERT, KINDS, LOOKBACK
from upra_dask.stats.watching.shared import learn_shared, watch_shared
from upra_dask.stats.watching.watch import Clock, as_rows, start_watch
from upra_dask.version import __version__

_SAME_VALUE = 1e-5  # Relative. A source may have been saved again, as text or in single precision.


@dataclass(frozen=True)
class Update:
    state: State
    source: Source
    times: pd.Index | None
    options: Options
    resources: Resources
    scratch: Scratch
    progress: bool

    def run(self, baseline: Any, warnings: list[str]) -> None:
        """Adds to the warnings."""
        if self.state.manifest:
            snapshot = self.state.snapshot()
            arrivals.require_same_labelling(self.times, snapshot.times)
            self._require_baseline(calendar.parse_baseline(baseline, snapshot.times))
            first = self._find_new_rows(snapshot, warnings)
            self.state.sweep()
        else:
            baseline = calendar.parse_baseline(baseline, self.times)
            first = arrivals.count_baseline(baseline, self.source.n, self.times)
            self._learn(first, _spelt(baseline))
        self._watch(first)

    def _require_baseline(self, baseline: Any) -> None:
        manifest, spelt = self.state.manifest, _spelt(baseline)
        kept, rows = manifest["settings"]["baseline"], manifest["baseline_rows"]
        same_rows = isinstance(spelt, str) and np.sum(self.times < baseline) == rows
        if not (same_rows or spelt in (None, kept, rows)):
            raise other_setting("baseline", spelt, kept or rows, self.state.log.name)

    def _learn(self, n: int, baseline: int | str | None) -> None:
        """Start the state from the first ``n`` rows."""
        source, options = arrivals.take_rows(self.source, 0, n), self.options
        times = None if self.times is None else self.times[:n]
        cycles, step = self._cycles(source), calendar.usual_step(times)
        clock = _clock(0, n, times, None, cycles, step)
        plan = plan_rows(source.values, options.for_planner(source), self.resources, learns=True)
        self.state.begin(source.coords)
        with self._run(plan, source) as run:
            ids, sample = run.sample()
            frame, learner, unit = start_watch(
                as_rows(sample, ids, 0, self._shape),
                ids,
                clock,
                n_series=plan.settings.n_coordinates,
                patience=options.patience,
                remove_common=options.remove_common,
                seasons_asked=options.season != "auto",
            )
            files = self._new_files(plan, learner.rows.design.shape[1])
            outcome, last = run.reduce(
                LearnPass(files, n, self._shape, SamplePass(1, ids), learner)
            )
        wording.require_watched(outcome, files.columns)
        shared = learn_shared(outcome.sums, learner.rows, options.patience, frame.slack[-1], unit)
        warnings = wording.about_baseline(outcome, source, times)
        self.state.commit(
            files,
            Snapshot(frame, shared, last.values[0].astype(float), times),
            _log_entry(np.empty(0, ALERT), times, n),
            format=FORMAT,
            version=__version__,
            settings=asdict(options) | {"baseline": baseline},
            dims=list(source.coordinate_dims),
            shape=list(self._shape),
            units=source.units,
            dated=times is not None,
            cycles=cycles,
            step=step,
            kinds=KINDS,
            baseline_rows=n,
            n_watched=outcome.n_watched,
            rows=n,
            warnings=[*sentinel_warnings(sample), *warnings],
        )
        wording.note_model(frame, cycles)

    def _find_new_rows(self, snapshot: Snapshot, warnings: list[str]) -> int:
        """The first row of the source that the state has not seen."""
        source, seen = self.source, self.state.manifest["rows"]
        first = arrivals.first_new_row(source.n, self.times, seen, snapshot.times)
        times, recent = self.times, snapshot.times
        if times is not None and recent is not None and recent[-1] not in times[:first]:
            return first
        if not arrivals.starts_a_chunk(source, first) and self._differs(first - 1, snapshot):
            if self.times is None:
                raise InputError(
                    f"row {seen - 1:,} is not the one that the monitor last saw; rows without "
                    "dates are known by their position, so give all of them, unchanged, with the "
                    "new ones at the end"
                )
            warnings.append(
                f"the row at {calendar.shown(self.times[first - 1])} has other values than when "
                "it was watched, and is not watched again; check that this is the same source"
            )
        return first

    def _watch(self, first: int) -> None:
        """Watch the rows from this one on, and commit after each slab."""
        if first == self.source.n:
            return
        new = arrivals.take_rows(self.source, first, self.source.n)
        snapshot = self.state.snapshot()
        for plan in plan_slabs(
            arrivals.in_order(new), self.options.for_planner(new), self.resources
        ):
            stop = first + plan.settings.n
            times = None if self.times is None else self.times[first:stop]
            snapshot = self._watch_slab(plan, replace(new, order=None), times, snapshot)
            first = stop

    def _watch_slab(
        self, plan: Plan, source: Source, times: pd.Index | None, before: Snapshot
    ) -> Snapshot:
        manifest, options, frame, n = (
            self.state.manifest,
            self.options,
            before.frame,
            plan.settings.n,
        )
        first, ids = manifest["rows"], frame.sample_ids
        if times is not None and before.times is not None and getattr(times, "tz", None):
            times = times.tz_convert(before.times.tz)  # The seasons are in its local time.
        clock = _clock(first, n, times, before.times, manifest["cycles"], manifest["step"])
        rules, sample = frame.rules(options.min_shift, options.direction), None
        with self._run(plan, _unlisted(source)) as run:
            if len(frame.common.loadings):
                sample = as_rows(run.read(ids).values, ids, first, self._shape)
            rows, files = frame.rows(clock, sample), self._new_files(plan, manifest["columns"])
            shape, earlier = self._shape, self.state.files
            step = WatchPass(files, n, shape, SamplePass(1, ids), earlier, rows, rules)
            outcome, last = run.reduce(step)
        if is_gone(source):  # It would have been read as missing values, and raised alerts.
            raise InputError(f"{source.name} has been deleted or moved since it was opened")
        shared, faint = watch_shared(before.shared, outcome.sums, rows, options.patience, rules)
        if times is not None and before.times is not None:
            times = before.times.append(times)
        entry = _log_entry(np.concatenate([outcome.alerts, faint]), times, first + n)
        recent = None if times is None else times[-LOOKBACK:]
        after = Snapshot(frame, shared, last.values[0].astype(float), recent)
        warnings = list(dict.fromkeys([*manifest["warnings"], *wording.about_skipped(outcome)]))
        self.state.commit(files, after, entry, rows=first + n, warnings=warnings)
        return after

    def _differs(self, row: int, snapshot: Snapshot) -> bool:
        source = arrivals.take_rows(self.source, row, row + 1)
        plan = plan_rows(source.values, self.options.for_planner(source), self.resources)
        with WatchRun(plan, _unlisted(source), self.scratch, None, progress=False) as run:
            values = run.read(snapshot.frame.sample_ids).values[0].astype(float)
        return not np.allclose(values, snapshot.last_row, _SAME_VALUE, 0, equal_nan=True)

    def _cycles(self, baseline: Source) -> list[Any]:
        if (season := self.options.season) == "auto":
            return [] if self.times is None else list(named_cycles(baseline))
        if season is None:
            return []
        try:
            season_phase(baseline, season)
        except InputError as error:
            raise InputError(str(error).replace("the data", "the baseline")) from None
        return list(season) if isinstance(season, list) else [season]

    def _run(self, plan: Plan, source: Source) -> WatchRun:
        return WatchRun(plan, source, self.scratch, None, self.progress)

    def _new_files(self, plan: Plan, columns: int) -> SeriesFiles:
        return self.state.new_files([axis.block_edges.tolist() for axis in plan.grid.axes], columns)

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.source.values.shape[1:]))


def _unlisted(source: Source) -> Source:
    """A run lists a store's chunks to see if it changes, which would cost more as it grows."""
    return replace(source, arrays=())


def _spelt(baseline: Any) -> int | str | None:
    return baseline if isinstance(baseline, int | None) else calendar.shown(baseline)


def _clock(
    first: int,
    n: int,
    times: pd.Index | None,
    earlier: pd.Index | None,
    cycles: list[Any],
    step: float,
) -> Clock:
    spans = np.ones(n)
    if times is not None:
        previous = times[:1] if earlier is None else earlier[-1:]
        spans = np.maximum(calendar.steps_between(previous.append(times)) / step, 1)
    return Clock(first, calendar.phases(cycles, range(first, first + n), times), spans)


def _log_entry(alerts: np.ndarray, times: pd.Index | None, rows: int) -> Variables:
    """``times`` are those of the last of so many rows."""
    columns = {name: alerts[name] for name in ("series", "change_point", "detected_at")}
    if times is not None:
        for name, at in (("time", "change_point"), ("time_detected", "detected_at")):
            columns[name] = times[alerts[at] - rows + len(times)]
    columns |= {name: alerts[name] for name in ("kind", "shift")}
    return {name: xr.Variable("alert", column) for name, column in columns.items()}
