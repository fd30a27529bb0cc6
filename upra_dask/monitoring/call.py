"""One call of `monitor`, from its arguments to its alerts."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd

from upra_dask.errors import InputError, UpraWarning
from upra_dask.graph.planning.resources import find_resources, parse_limit
from upra_dask.graph.running.progress import is_watched
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.inputs import Source, open_source
from upra_dask.monitoring import arrivals, calendar
from upra_dask.monitoring.options import Options, other_setting
from upra_dask.monitoring.state import State
from upra_dask.monitoring.updates import Update
from upra_dask.results.alerts import Alerts
from upra_dask.results.alerts.log import LABELS
from upra_dask.stats.settings import Season
from upra_dask.storage import Location, overlap, redact

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("upra_dask")

_FOR_DETECT = "the rows count as evenly spaced"  # A monitor allows for the time between them.


def monitor(
    data: Any,
    *,
    state: Location,
    baseline: Any = None,
    patience: float = 10_000,
    dim: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    season: Season = "auto",
    remove_common: bool | int = False,
    min_shift: float | None = None,
    direction: str | None = None,
    client: "Client | None" = None,
    memory_limit: str | int | None = None,
    scratch: Location | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    read_options: Mapping[str, Any] | None = None,
) -> Alerts:
    """Read the rows that are new since the last call, and return the alerts that they raise.

    The first call learns each series from the baseline. An alert is never withdrawn or repeated,
    and the rows give the same alerts in whatever pieces they come. Those of a call that was killed
    are returned by the next. The arguments that are not described here are those of `detect`.

    Parameters
    ----------
    data
        The grown source or, if its rows are dated, the new rows alone.
    state
        A folder of the monitor's own, as a path or URL. Later calls must repeat the settings.
    baseline
        The rows that are normal: a number of them, or the time before which they lie. By default,
        all that the first call sees. Later calls may leave it out.
    patience
        The mean number of rows between false alerts, over all series together.
    season
        "auto" learns any day, week or year that a dated baseline shows twice. Or as in `detect`.
    direction
        "up" or "down", to report only rises or only falls.

    Raises
    ------
    InputError
        A ValueError that names the cause and the remedy.
    """
    with reporting(
        data,
        state=state,
        baseline=baseline,
        patience=patience,
        dim=dim,
        variable=variable,
        season=season,
        remove_common=remove_common,
        min_shift=min_shift,
        direction=direction,
        client=client,
        memory_limit=memory_limit,
        scratch=scratch,
        progress=progress,
        storage_options=storage_options,
        read_options=read_options,
    ) as alerts:
        return alerts


@contextmanager
def reporting(
    data: Any,
    *,
    state: Location,
    baseline: Any = None,
    dim: str | int | None = None,
    client: "Client | None" = None,
    memory_limit: str | int | None = None,
    scratch: Location | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    read_options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Iterator[Alerts]:
    """`monitor` as a context. The alerts stay new unless it is left without an error."""
    options = Options(**settings).checked()
    source = open_source(
        data,
        dim=dim,
        variable=settings.get("variable"),
        storage_options=storage_options,
        read_options=read_options,
        memory_limit=parse_limit(memory_limit),
    )
    _check_places(source, state, scratch)
    for note in (note for note in source.notes if _FOR_DETECT not in note):
        log.info("%s", note)
    cautions = [text for text in source.warnings if _FOR_DETECT not in text]
    times, resources = calendar.times_of(source), find_resources(client, memory_limit)
    if baseline is not None:
        baseline = calendar.parse_baseline(baseline, times)
    where = Scratch.at(scratch, storage_options), is_watched() if progress is None else progress

    with State(state, storage_options) as held:
        if resources.client is not None:
            held.folder.check_shared("the state", resources.client)
        if held.manifest:
            options.require_same(held.manifest["settings"], held.log.name)
            _require_same_baseline(baseline, times, held)
            labels = held.log.variables(LABELS)
            source = arrivals.same_series(source, held.manifest, labels)
            update = Update(held, source, times, options, resources, *where)
            first = update.find_new_rows(cautions)
            held.sweep()
        else:
            first = arrivals.count_baseline(baseline, source.n, times)
            labels = arrivals.series_labels(source)
            update = Update(held, source, times, options, resources, *where)
            update.learn(first, _spelt(baseline), labels)
        update.watch(first)
        cautions += held.manifest["warnings"]
        alerts = held.log.alerts(held.manifest, held.manifest["unreported"], labels, cautions)
        for text in cautions:
            warnings.warn(text, UpraWarning, stacklevel=4)
        yield alerts
        held.acknowledge()


def _spelt(baseline: Any) -> int | str | None:
    return baseline if isinstance(baseline, int | None) else calendar.shown(baseline)


def _require_same_baseline(baseline: Any, times: pd.Index | None, state: State) -> None:
    kept, rows = state.manifest["settings"]["baseline"], state.manifest["baseline_rows"]
    if _spelt(baseline) in (None, kept, rows):
        return
    if isinstance(baseline, int) or times is None or (times < baseline).sum() != rows:
        raise other_setting("baseline", _spelt(baseline), kept or rows, state.log.name)


def _check_places(source: Source, state: Location, scratch: Location | None) -> None:
    if not (isinstance(state, str | os.PathLike) and os.fspath(state)):
        raise InputError(f"state must be the path or URL of a folder, not {state!r}")
    # Scratch may hold the input, since only a new folder within it is used.
    for name, location in {"state": state, "scratch": scratch and f"{scratch}/upra-"}.items():
        for used in source.locations:
            if location and overlap(location, used):
                raise InputError(
                    f"{name} overlaps the input {redact(used)}, which is never written to; "
                    "give a folder of its own"
                )
