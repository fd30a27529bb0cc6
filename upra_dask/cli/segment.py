"""`upra segment`."""

from typing import Any

import click

from upra_dask.cli.analysis import READING_AND_RUNNING, analyse
from upra_dask.cli.detect import detect

_AS_IN_DETECT = {
    *("inputs", *READING_AND_RUNNING, "season", "by"),
    *("checkpoint", "dry_run", "output", "overwrite"),
}


@click.command(
    short_help="Divide a file, store or URL into its main regimes.",
    params=[
        click.Option(
            ["--n-changes"], type=int, metavar="N", help="Borders to place. Default: chosen."
        ),
        click.Option(
            ["--min-length"], type=int, metavar="ROWS", help="The shortest regime. Default: 2."
        ),
        click.Option(["--seed"], type=int, metavar="N", help="The seed of the sketch. Default: 0."),
        *(param for param in detect.params if param.name in _AS_IN_DETECT),
    ],
)
def segment(**flags: Any) -> None:
    """Divide INPUT, which is read as by `upra detect`, into its main regimes, and say what differs
    at each border. This is a description, with no p-values. No flag is needed.
    """
    analyse("segment", **flags)
