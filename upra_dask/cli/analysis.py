"""What the commands that analyse share: from flags to a call, on a cluster, and its output."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from upra_dask.cli import values
from upra_dask.cli.streams import logged_messages, streams_are_joined
from upra_dask.errors import InputError
from upra_dask.runtime.importing import import_heavy

if TYPE_CHECKING:
    from upra_dask.results import EachResult, Result

_READ_OPTIONS = (
    *("select", "exclude", "missing", "series", "step"),
    *("encoding", "delimiter", "decimal", "header", "date_format", "sheet"),
)
READING_AND_RUNNING = (
    *("dim", "variable", *_READ_OPTIONS, "storage_options"),
    *("client", "cluster", "workers", "memory_limit", "scratch", "progress", "as_json", "as_csv"),
)
"""The flags of `upra detect` that every analysis takes."""


def analyse(
    name: str,
    inputs: tuple[str, ...],
    dry_run: bool,
    as_json: bool,
    as_csv: bool,
    output: str | None,
    overwrite: bool,
    **flags: Any,
) -> "Result | EachResult | None":
    """Call the function of `api` with this name, and print and save its result, or its plan."""
    if as_csv and (as_json or dry_run):
        raise click.UsageError("--csv cannot be combined with --json or --dry-run")
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output")
    saving = {"overwrite": overwrite, "storage_options": flags["storage_options"]}
    if output is not None:
        _check_output(output, inputs, flags["checkpoint"], saving)
    try:
        with connected(inputs, **flags) as arguments:
            from upra_dask import api

            if dry_run:
                plan = api.dry_run(analysis=getattr(api, name), **arguments)
                click.echo(json.dumps(plan.to_dict()) if as_json else plan.describe())
                return None
            with logged_messages() as notes:
                result = getattr(api, name)(**arguments)
            # Neither a failed save nor a closed pipe may lose a finished analysis. Large
            # outputs are lazy, so the save needs the cluster too.
            try:
                _print(result, notes, as_json, as_csv)
            finally:
                if output is not None:
                    _save(result, output, saving)
            return result
    except KeyboardInterrupt as stop:
        if flags["checkpoint"] is not None:
            stop.add_note(f"the checkpoint {flags['checkpoint']} is kept, so run again to resume")
        raise


@contextmanager
def connected(
    inputs: tuple[str, ...],
    client: str | None,
    cluster: str | None,
    workers: int | None,
    progress: bool,
    **flags: Any,
) -> Iterator[dict[str, Any]]:
    """The library's arguments for these flags, while their cluster is up.

    Import the library only within: connecting may move numba's cache, which is found on import.
    """
    from upra_dask.runtime import clusters

    data = inputs[0] if len(inputs) == 1 else list(inputs)
    arguments = _arguments(flags) | {"data": data, "progress": progress}
    with clusters.connect(cluster, address=client, workers=workers) as connection:
        import_heavy("upra_dask.api")
        yield arguments if connection is None else arguments | {"client": connection}


def _arguments(flags: dict[str, Any]) -> dict[str, Any]:
    arguments = values.given(flags)
    if names := arguments.get("variable"):
        arguments["variable"] = names[0] if len(names) == 1 else list(names)
    if seasons := [period for each in arguments.get("season", ()) for period in each]:
        arguments["season"] = seasons[0] if len(seasons) == 1 else seasons
    if arguments.get("season") == "none":
        arguments["season"] = None
    if read_options := {name: arguments.pop(name) for name in _READ_OPTIONS if name in arguments}:
        arguments["read_options"] = read_options
    return arguments


def _check_output(
    output: str, inputs: tuple[str, ...], checkpoint: str | None, saving: dict[str, Any]
) -> None:
    from upra_dask.results import check_destination
    from upra_dask.runtime.storage import overlap

    if checkpoint is not None and overlap(output, checkpoint):
        raise InputError(
            f"--output {output} overlaps --checkpoint {checkpoint}; give each a path of its own"
        )
    check_destination(output, inputs=inputs, **saving)


def _print(result: "Result | EachResult", notes: list[str], as_json: bool, as_csv: bool) -> None:
    from upra_dask.results import export

    if as_json or as_csv:
        for text in (export.json_pieces if as_json else export.csv_pieces)(result):
            click.echo(text, nl=False)
        return
    # Standard error has shown these, but a summary that goes elsewhere must stand alone.
    shown = [*notes, *result.warnings] if streams_are_joined() else []
    click.echo(export.summary_text(result, omit=shown))


def _save(result: "Result | EachResult", output: str, saving: dict[str, Any]) -> None:
    try:
        result.save(output, **saving)
    except Exception as error:
        error.add_note(f"the result was printed, but not saved to {output}")
        raise
