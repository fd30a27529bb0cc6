"""`upra detect`."""

from typing import TYPE_CHECKING, Any

import click

from upra_dask.cli import values
from upra_dask.cli.analysis import analyse

if TYPE_CHECKING:
    from upra_dask.results import EachResult, Result

CHANGED = 3
"""The exit status that --fail-on-change asks for."""
_OWN_CHANGES_ONLY: tuple[str, ...] = ("max_changes", "joint")
_SHARED_CHANGES_ONLY = (
    *("bandwidths", "method", "pattern", "n_boot", "simultaneous", "seed"),
    *("eta", "rho", "active_threshold"),
)


def _flag(name: str, metavar: str, description: str, kind: Any = str, **more: Any) -> Any:
    return click.option(name, metavar=metavar, help=description, type=kind, **more)


@click.command(short_help="Find the changes in a file, store or URL.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@_flag(
    "--dim", "NAME|AXIS", "The ordered dimension, or a table's time column.", values.index_or_name
)
@_flag("--variable", "NAME", "A variable to analyse; * and ? match any. Repeatable.", multiple=True)
@_flag("--exclude", "NAME", "A variable to leave out; * and ? too. Repeatable.", multiple=True)
@_flag(
    "--select",
    "NAME=LABELS",
    "Keep only these labels, as in lat=30..60, time=2010.. or site=north,south. Repeatable.",
    multiple=True,
)
@_flag("--missing", "TEXT", "A number or word that means missing. Repeatable.", multiple=True)
@_flag(
    "--kernel",
    "KERNEL",
    "sign (the default), any, linear, slope, square, sign_square, covariance or cdf; or your own "
    "h(x, y), as file.py:function or module:function.",
    values.kernel,
)
@_flag(
    "--thresholds",
    "X,X,...",
    "Where the cdf kernel cuts the values. Default: five quantiles.",
    values.floats,
)
@_flag(
    "--bandwidths",
    "G,G,...",
    "Observations on each side of a location. Default: a ladder chosen from the data's size.",
    values.integers,
)
@click.option("--each", is_flag=True, help="Date each series' own changes, not shared ones.")
@_flag("--max-changes", "N", "With --each: how many to keep for each series. Default: 8.", int)
@_flag("--joint", "DIM", "With --each: one set of dates for all of this dimension, such as band.")
@_flag(
    "--pattern", "NAME", "any (the default), sparse for a few series, or dense for many faint ones."
)
@click.option(
    "--remove-common",
    metavar="[N]",
    type=values.factors,
    is_flag=False,
    flag_value="auto",
    help="Look beneath what the series share. Give a number of factors, or put it after INPUT. "
    "--each does so where that is safe, unless N is 0.",
)
@_flag("--by", "LABEL", "Analyse the runs of a label apart, such as chromosomes.")
@_flag("--min-shift", "X", "Leave out changes smaller than this, in the data's units.", float)
@_flag("--direction", "up|down", "Report only rises, or only falls.")
@_flag("--method", "NAME", "calibrated (the default), or paper for the published procedure.")
@_flag("--dependence", "NAME", "The noise to allow for: auto (the default), ar or none.")
@_flag(
    "--season",
    "PERIOD,...",
    "Cycles to remove: year, week, day, a number of steps, none, or auto (detect's default).",
    values.periods,
    multiple=True,
)
@_flag(
    "--alpha",
    "P",
    "The level of the test, or with --each the false discovery rate. Default: 0.05.",
    float,
)
@_flag("--n-boot", "B", "Bootstrap replicates. Default: 200, or 10/alpha if more.", int)
@_flag("--confidence", "P", "The coverage of the intervals. Default: 0.95.", float)
@click.option("--simultaneous", is_flag=True, help="Make the intervals cover all changes at once.")
@_flag("--seed", "N", "The seed of the bootstrap. Default: 0.", int)
@_flag(
    "--eta",
    "X",
    "Paper method: the shortest run over the threshold, in bandwidths. Default: 0.15.",
    float,
)
@_flag(
    "--rho",
    "X",
    "The share of a segment left out at each end when its level is estimated. Default: 0.1.",
    float,
)
@_flag("--active-threshold", "X", "Paper method: the jump at which a coordinate is active.", float)
@_flag("--encoding", "NAME", "Tables: the text encoding, such as cp1252.")
@_flag("--delimiter", "CHAR", "Tables: what separates the columns.")
@_flag("--decimal", "CHAR", "Tables: the decimal mark.")
@_flag("--header", "LINE|none", "Tables: the line that names the columns.", values.index_or_name)
@_flag("--date-format", "FORMAT", "How a table or a file name writes dates, as in %d/%m/%Y.")
@_flag("--sheet", "NAME", "Tables: the sheet of a workbook.")
@_flag(
    "--series",
    "NAME|none",
    "Long tables: a column that says which series a row belongs to. Repeatable.",
    multiple=True,
)
@_flag("--step", "STEP|exact", "Tables: average each series over intervals, such as 5min or 1D.")
@values.storage_options
@_flag("--client", "ADDRESS", "Run on the Dask scheduler at this address.")
@_flag("--cluster", "FILE", "Run on the cluster that this file describes.")
@_flag("--workers", "N", "Local processes to start, or the cluster's size.", click.IntRange(1))
@_flag("--memory-limit", "SIZE", "The budget of this process, or of each worker, such as 2GB.")
@_flag("--scratch", "PATH", "Where to stage a store that is chunked along time.")
@_flag("--checkpoint", "PATH", "Where to keep finished work, to resume from.")
@click.option("--progress/--no-progress", default=True, help="Show progress on standard error.")
@click.option("--fail-on-change", is_flag=True, help="Exit with status 3 if a change is reported.")
@click.option("--dry-run", is_flag=True, help="Show the plan and stop.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the changes as CSV.")
@_flag("--output", "PATH", "Save the whole result as a Zarr store.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier result at --output.")
def detect(each: bool, fail_on_change: bool, **flags: Any) -> None:
    """Find the changes in INPUT: Zarr, NetCDF, GeoTIFF, .npy, .npz, Parquet, CSV, TSV or Excel, by
    path or URL; or a folder of GeoTIFFs or .cnr files. Several files are joined. No flag is needed.
    """
    _check_mode(each, values.given(flags))
    result = analyse("detect_each" if each else "detect", **flags)
    if fail_on_change and result is not None and _has_changes(result):
        click.get_current_context().exit(CHANGED)


def _has_changes(result: "Result | EachResult") -> bool:
    from upra_dask.results import EachResult

    if isinstance(result, EachResult):
        return bool(result.dataset.attrs["n_changed"])
    return bool(result.change_points.size)


def _check_mode(each: bool, arguments: dict[str, Any]) -> None:
    if not each and (unused := [name for name in _OWN_CHANGES_ONLY if name in arguments]):
        raise click.UsageError(f"--{unused[0].replace('_', '-')} needs --each")
    if each and (unused := [name for name in _SHARED_CHANGES_ONLY if name in arguments]):
        raise click.UsageError(f"--{unused[0].replace('_', '-')} does not apply to --each")
