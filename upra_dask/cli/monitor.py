"""`upra monitor`."""

from typing import TYPE_CHECKING, Any

import click

from upra_dask.cli import values
from upra_dask.cli.analysis import READING_AND_RUNNING, connected
from upra_dask.cli.detect import CHANGED, _flag, detect

if TYPE_CHECKING:
    from upra_dask.results.alerts import Alerts

_AS_IN_DETECT = {*READING_AND_RUNNING, "remove_common", "min_shift", "direction", "fail_on_change"}


@click.command(short_help="Read the rows that are new, and print new alerts.")
@click.argument("inputs", metavar="[INPUT...]", nargs=-1)
@_flag("--state", "PATH", "The monitor's own folder, local or remote.", required=True)
@_flag(
    "--baseline",
    "ROWS|TIME",
    "Learn from this many rows, or those before this time. Default: all of the first run's.",
    values.number_or_name,
)
@_flag(
    "--patience", "ROWS", "Mean rows between false alerts, in all series. Default: 10000.", float
)
@_flag(
    "--season",
    "PERIOD,...",
    "Cycles to learn: auto (the default), none, year, week, day or a number of steps.",
    values.periods,
    multiple=True,
)
@click.option("--history", is_flag=True, help="Print all alerts so far. It takes no INPUT.")
def monitor(
    inputs: tuple[str, ...],
    state: str,
    history: bool,
    fail_on_change: bool,
    as_json: bool,
    as_csv: bool,
    **flags: Any,
) -> None:
    """Watch INPUT as it grows. The first run learns each series from the baseline. Each later one,
    with the same flags, reads the rows that are new and prints the alerts that they raise. INPUT is
    the grown file or store or, if its rows are dated, the new rows alone.
    """
    if as_csv and as_json:
        raise click.UsageError("--csv cannot be combined with --json")
    if history == bool(inputs):
        raise click.UsageError("give either INPUT, to watch it, or --history, to list past alerts")
    if history:
        from upra_dask.results.alerts import AlertLog

        alerts = AlertLog.at(state, flags["storage_options"]).history()
        _print(alerts, as_json, as_csv)
    else:
        with connected(inputs, state=state, **flags) as arguments:
            from upra_dask.monitoring import reporting

            with reporting(**arguments) as alerts:
                _print(alerts, as_json, as_csv)
    if fail_on_change and len(alerts):
        click.get_current_context().exit(CHANGED)


monitor.params += [option for option in detect.params if option.name in _AS_IN_DETECT]


def _print(alerts: "Alerts", as_json: bool, as_csv: bool) -> None:
    from upra_dask.results.alerts import text

    pieces = text.json_pieces if as_json else text.csv_pieces if as_csv else text.summary_pieces
    for piece in pieces(alerts):
        click.echo(piece, nl=False)
