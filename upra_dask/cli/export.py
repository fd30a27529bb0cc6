"""`upra export`."""

from typing import Any

import click

from upra_dask.cli import values
from upra_dask.cli.outputs import resolve_output


@click.command(short_help="Write a saved result as a table, as maps or as segments.")
@click.argument("result")
@click.argument("output")
@click.option("--overwrite", is_flag=True, help="Replace an earlier file.")
@values.storage_options
def export(
    result: str, output: str, overwrite: bool, storage_options: dict[str, Any] | None
) -> None:
    """Write RESULT, saved by `upra detect --output`, as the file OUTPUT.

    A name that ends in .csv, .xlsx or .parquet gives a table of which series changed, when and by
    how much. One that ends in .nc gives the maps and every other variable, as NetCDF; .tif a
    GeoTIFF of each pixel's date, shift, p-value and count; and .seg a genome's segments.

    RESULT may also be the state of `upra monitor`, for all its alerts so far.
    """
    from upra_dask.results import load
    from upra_dask.results.files import export_file
    from upra_dask.runtime.storage import redact

    loaded = load(result, storage_options=storage_options)
    export_file(loaded, *resolve_output(output, result, overwrite, storage_options))
    click.echo(redact(output))
