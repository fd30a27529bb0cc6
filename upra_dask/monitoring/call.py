"""One call of `monitor`, from its arguments to its alerts."""

import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from upra_dask.errors import InputError, UpraWarning
from upra_dask.graph.planning.resources import find_resources
from upra_dask.graph.storage.scratch import Scratch
from upra_dask.job import check_apart, sort_arguments
from upra_dask.monitoring import calendar
from upra_dask.monitoring.identity import same_series
from upra_dask.monitoring.options import Options
from upra_dask.monitoring.state import State
from upra_dask.monitoring.updates import Update
from upra_dask.results.alerts import Alerts
from upra_dask.runtime.storage import Location
from upra_dask.stats.arguments import Season

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("upra_dask")

# How the readers refuse a source without rows.
_NO_ROWS = re.compile(r"data is empty: its shape is \(0,|has a header but no rows")
_FOR_DETECT = "hard to tell apart"  # A monitor allows for the drift during a gap.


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
    with reporting(**locals()) as alerts:
        return alerts


@contextmanager
def reporting(
    data: Any, *, state: Location, baseline: Any = None, **arguments: Any
) -> Iterator[Alerts]:
    """`monitor` as a context. The alerts stay new unless it is left without an error."""
    given, execution, rest = sort_arguments(data, **arguments)
    options = Options(**rest, variable=given.variable).checked()
    if not (isinstance(state, str | os.PathLike) and os.fspath(state)):
        raise InputError(f"state must be the path or URL of a folder, not {state!r}")
    held, source, cautions = State(state, given.storage_options), None, []
    try:
        source = given.open(execution)
    except InputError as error:
        if not (_NO_ROWS.search(str(error)) and held.log.exists()):
            raise
    else:
        check_apart(source, execution.scratch, state=state)
        for note in source.notes:
            log.info("%s", note)
        cautions = [text for text in source.warnings if _FOR_DETECT not in text]
    resources = find_resources(execution.client, execution.memory_limit)
    where = Scratch.at(execution.scratch, given.storage_options), execution.shows_progress

    with held:
        if resources.client is not None:
            held.folder.check_shared("the state", resources.client)
        if held.manifest:
            options.require_same(held.manifest["settings"], held.log.name)
        if source is not None:
            if held.manifest:
                source = same_series(source, held.manifest, held.labels)
            update = Update(held, source, calendar.times_of(source), options, resources, *where)
            update.run(baseline, cautions)
        cautions += held.manifest["warnings"]
        alerts = held.log.alerts(held.manifest, held.manifest["unreported"], held.labels, cautions)
        for text in cautions:
            warnings.warn(text, UpraWarning, stacklevel=4)
        yield alerts
        held.acknowledge()
