"""The `upra` command. Each subcommand imports what it needs when it runs, so help is instant."""

import atexit
import gc

import click

from upra_dask.cli.compile import compile_loops
from upra_dask.cli.detect import detect
from upra_dask.cli.export import export
from upra_dask.cli.monitor import monitor
from upra_dask.cli.program import Program
from upra_dask.cli.report import report
from upra_dask.cli.segment import segment
from upra_dask.cli.simulate import simulate
from upra_dask.version import __version__

__all__ = ["main", "run"]


@click.group(
    "upra",
    cls=Program,
    commands=[compile_loops, detect, export, monitor, report, segment, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="upra")
def main() -> None:
    """Find when a very wide data set changed, how sure that is, and which coordinates changed.

    Results go to standard output; progress and warnings go to standard error. Exit status 0 means
    that the analysis ran, 2 means bad input or usage, and 3 that --fail-on-change found a change.
    """


def run() -> None:
    """The command as a process of its own.

    Most of its objects belong to the libraries and the compiler, and last to the end, so it seldom
    searches them all for garbage, and not at all as it exits.
    """
    gc.set_threshold(*gc.get_threshold()[:2], 1000)
    atexit.register(gc.freeze)
    main()
