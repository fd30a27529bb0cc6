"""`upra simulate`."""

import json
from typing import Any

import click

from upra_dask.cli import values

_CHUNK_VALUES = 2**21


@click.command(short_help="Write a Zarr store with known changes.")
@click.argument("output")
@click.option("--design", type=click.Choice(["mean", "variance"]), default="mean")
@click.option("--n", type=click.IntRange(1), default=600, show_default=True, help="Times.")
@click.option("--d", type=click.IntRange(1), default=200, show_default=True, help="Coordinates.")
@click.option("--strength", type=float, help="Mean design: C in the jump C·√(ln d / n).")
@click.option("--ratio", type=float, help="Variance design: the ratio of standard deviations.")
@click.option("--noise", metavar="NAME", help="normal, t or contaminated.")
@click.option("--df", type=float, help="The degrees of freedom of t noise.")
@click.option("--ar", type=float, help="The AR(1) coefficient of the noise.")
@click.option("--heteroskedasticity", type=float, help="The swing of the variance in a segment.")
@click.option("--correlation", type=float, help="Of the noise, in each run of five coordinates.")
@click.option("--change-points", metavar="K,K,...", type=values.integers, help="Where it changes.")
@click.option("--n-changed", type=int, help="How many coordinates change.")
@click.option("--seed", type=int, help="The same seed gives the same values for any chunks.")
@click.option("--dtype", type=click.Choice(["float32", "float64"]))
@click.option("--chunks", metavar="T,C", type=values.integers, help="Times, coordinates a chunk.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier store.")
@values.storage_options
@click.option("--json", "as_json", is_flag=True, help="Print the truth as one JSON object.")
def simulate(
    output: str,
    design: str,
    n: int,
    d: int,
    overwrite: bool,
    storage_options: dict[str, Any] | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Write one of the paper's designs to the Zarr store OUTPUT, and print its true changes.

    The store may be far larger than memory.
    """
    options = {"chunks": (n, max(1, _CHUNK_VALUES // n)), **values.given(flags)}
    for flag, owner in (("strength", "mean"), ("ratio", "variance")):
        if flag in options and design != owner:
            raise click.UsageError(f"--{flag} needs --design {owner}")
    if "df" in options and options.get("noise") != "t":
        raise click.UsageError("--df needs --noise t")

    from upra_dask.runtime.storage import redact
    from upra_dask.simulate import mean_changes, variance_changes

    simulation = (mean_changes if design == "mean" else variance_changes)(n, d, **options)
    simulation.save(output, overwrite=overwrite, storage_options=storage_options)
    points, changed = simulation.change_points.tolist(), simulation.changed.tolist()
    if as_json:
        click.echo(json.dumps({"change_points": points, "changed": changed}))
    else:
        where = f"at {', '.join(map(str, points))}, in the first {len(changed):,} coordinates"
        click.echo(f"Wrote {n:,} times of {d:,} coordinates to {redact(output)}.")
        click.echo(f"True changes: {where if points else 'none'}.")
