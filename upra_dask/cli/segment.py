"""`upra segment`."""

import json
from typing import Any

import click

from upra_dask.cli.detect import _arguments, _check_output, _print, _save, detect
from upra_dask.cli.streams import logged_messages

# Every other option of `upra detect` says how to read, run or write, and applies here too.
_OF_THE_TEST = {
    *("kernel", "thresholds", "bandwidths", "each", "max_changes", "pattern", "remove_common"),
    *("min_shift", "method", "dependence", "alpha", "n_boot", "confidence", "simultaneous", "seed"),
    *("eta", "rho", "active_threshold", "fail_on_change"),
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
        *(param for param in detect.params if param.name not in _OF_THE_TEST),
    ],
)
def segment(
    inputs: tuple[str, ...],
    client: str | None,
    cluster: str | None,
    workers: int | None,
    progress: bool,
    dry_run: bool,
    as_json: bool,
    as_csv: bool,
    output: str | None,
    overwrite: bool,
    **flags: Any,
) -> None:
    """Divide INPUT, which is read as by `upra detect`, into its main regimes, and say what differs
    at each border. This is a description, with no p-values. No flag is needed.
    """
    if as_csv and (as_json or dry_run):
        raise click.UsageError("--csv cannot be combined with --json or --dry-run")
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output")

    from upra_dask import clusters

    data, arguments = inputs[0] if len(inputs) == 1 else list(inputs), _arguments(flags)
    saving = {"overwrite": overwrite, "storage_options": flags["storage_options"]}
    if output is not None:
        _check_output(output, inputs, flags["checkpoint"], saving)
    try:
        with clusters.connect(cluster, address=client, workers=workers) as connection:
            # Not sooner: connecting may move numba's cache, whose place is read on import.
            from upra_dask import api, segmenting

            if connection is not None:
                arguments["client"] = connection
            if dry_run:
                plan = api.dry_run(data, **segmenting.statistics_of(**arguments))
                click.echo(json.dumps(plan.to_dict()) if as_json else plan.describe())
                return
            with logged_messages() as notes:
                result = segmenting.segment(data, progress=progress, **arguments)
            try:
                _print(result, notes, as_json, as_csv)
            finally:
                if output is not None:
                    _save(result, output, saving)
    except KeyboardInterrupt as stop:
        if flags["checkpoint"] is not None:
            stop.add_note(f"the checkpoint {flags['checkpoint']} is kept, so run again to resume")
        raise
