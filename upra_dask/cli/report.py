"""`upra report`."""

from pathlib import PurePosixPath
from typing import Any

import click

from upra_dask.cli import values
from upra_dask.cli.outputs import resolve_output


@click.command(short_help="Write a saved result as one HTML page.")
@click.argument("result")
@click.option("--output", metavar="PATH", help="By default, RESULT's name with .html, here.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier page.")
@values.storage_options
def report(
    result: str, output: str | None, overwrite: bool, storage_options: dict[str, Any] | None
) -> None:
    """Write RESULT, saved with --output, as one self-contained HTML page."""
    from upra_dask.results import load
    from upra_dask.results.alerts import Alerts
    from upra_dask.results.report import render_report
    from upra_dask.runtime.storage import redact

    loaded = load(result, storage_options=storage_options)
    if isinstance(loaded, Alerts):
        raise click.UsageError("a monitor's state has no report; use upra export for its alerts")
    output = output or f"{PurePosixPath(redact(result)).stem or 'report'}.html"
    filesystem, path = resolve_output(output, result, overwrite, storage_options)
    page = render_report(loaded).encode()
    if "file" in filesystem.protocol:
        filesystem.makedirs(str(PurePosixPath(path).parent), exist_ok=True)
    filesystem.pipe_file(path, page)
    click.echo(redact(output))
