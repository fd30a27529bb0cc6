"""`upra report`."""

from pathlib import PurePosixPath
from typing import Any

import click

from upra_dask.cli import values
from upra_dask.errors import InputError


@click.command(short_help="Write a saved result as one HTML page.")
@click.argument("result")
@click.option("--output", metavar="PATH", help="By default, RESULT's name with .html, here.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier page.")
@click.option(
    "--storage-options",
    metavar="JSON",
    type=values.json_object,
    help="fsspec's options for remote paths.",
)
def report(
    result: str, output: str | None, overwrite: bool, storage_options: dict[str, Any] | None
) -> None:
    """Write RESULT, saved by `upra detect --output`, as one self-contained HTML page."""
    from upra_dask.results import load
    from upra_dask.results.report import render_report
    from upra_dask.storage import overlap, redact, resolve

    loaded = load(result, storage_options=storage_options)
    output = output or f"{PurePosixPath(redact(result)).stem or 'report'}.html"
    filesystem, path = resolve(output, storage_options)
    if overlap(output, result) or filesystem.isdir(path):
        raise InputError(f"--output {output} must name a file outside the result {result}")
    if filesystem.exists(path) and not overwrite:
        raise InputError(f"{output} exists; choose another --output, or pass --overwrite")
    filesystem.pipe_file(path, render_report(loaded).encode())
    click.echo(redact(output))
