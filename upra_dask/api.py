"""The pipeline, from end to end."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from upra_dask.errors import UpraWarning
from upra_dask.findings import assemble_result
from upra_dask.graph.planning.plan import Plan
from upra_dask.job import Execution, Input, prepare_job
from upra_dask.results import Result
from upra_dask.stats.pilot import run_pilot
from upra_dask.stats.scan.method import ScanPass
from upra_dask.stats.settings import Statistics
from upra_dask.storage import Location

if TYPE_CHECKING:
    from distributed import Client


def detect(
    data: Any,
    *,
    dim: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    kernel: str | Callable[[float, float], float] = "sign",
    bandwidths: int | Iterable[int] | None = None,
    method: str = "calibrated",
    dependence: str = "auto",
    alpha: float = 0.05,
    n_boot: int | None = None,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int = 0,
    season: str | float | None = None,
    thresholds: float | Sequence[float] | None = None,
    eta: float = 0.15,
    rho: float = 0.1,
    active_threshold: float | None = None,
    client: "Client | None" = None,
    memory_limit: str | int | None = None,
    scratch: Location | None = None,
    checkpoint: Location | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    read_options: Mapping[str, Any] | None = None,
) -> Result:
    """Find when the data changed, how sure that is, and which coordinates changed.

    The same values, settings and seed give the same answer, whatever the chunks or scheduler.

    Parameters
    ----------
    data
        A NumPy or Dask array, DataArray, Dataset, DataFrame, path or URL. NaN means missing.
    dim
        The ordered dimension: "time" if there is one, else the first. All others are coordinates.
    variable
        Which variables of a Dataset or store, or columns of a table, to analyse.
    kernel
        "sign" or "linear" for changes of level, "sign_square" or "square" for spread,
        "covariance", "cdf", or an antisymmetric function h(x, y) that numba can compile.
    bandwidths
        The window lengths. By default, a ladder chosen from the data's shape.
    method
        "calibrated", or "paper" for the procedure exactly as Liu and Liu published it.
    dependence
        "auto" allows for the autocorrelation that it finds, "ar" always filters, and "none"
        assumes independence, as the paper method does.
    alpha
        The chance of finding any change in data that has none.
    n_boot
        Bootstrap replicates: 200, or 10 / alpha if that is more.
    confidence, simultaneous
        The intervals' level, and whether it holds for all of them at once.
    seed
        Seeds the bootstrap.
    season
        A cycle to remove first: "year", "week", "day", or a period in steps.
    thresholds
        Where the "cdf" kernel cuts the data. By default, at five quantiles of each coordinate.
    eta
        Paper method: the shortest run above the threshold that counts, as a share of the bandwidth.
    rho
        The share of a segment that is left out at each end when its level is estimated.
    active_threshold
        Paper method: a fixed size of jump for the active set, in place of the data-driven rule.
    client
        The Dask cluster to run on. By default the active one, else local threads.
    memory_limit
        Such as "2GB": for this process, or for each worker of a cluster.
    scratch
        Where to stage data that is chunked along time, and to keep large outputs.
    checkpoint
        A folder for finished work. The same call resumes from it.
    progress
        Whether to show progress. By default, only in a terminal or notebook.
    storage_options
        Passed to fsspec for remote data, scratch and checkpoint.
    read_options
        Settles an ambiguous table: encoding, delimiter, decimal, header, date_format, missing
        or sheet.

    Raises
    ------
    InputError
        A ValueError that names the cause and the remedy.
    """
    job = prepare_job(
        Input(
            data,
            dim=dim,
            variable=variable,
            storage_options=storage_options,
            read_options=read_options,
        ),
        Statistics(
            kernel=kernel,
            bandwidths=bandwidths,
            method=method,
            dependence=dependence,
            alpha=alpha,
            n_boot=n_boot,
            confidence=confidence,
            simultaneous=simultaneous,
            seed=seed,
            season=season,
            thresholds=thresholds,
            eta=eta,
            rho=rho,
            active_threshold=active_threshold,
        ),
        Execution(
            client=client,
            memory_limit=memory_limit,
            scratch=scratch,
            checkpoint=checkpoint,
            progress=progress,
        ),
    )
    with job.run as run:
        pilot = run_pilot(job.series, run.sample())
        verdict = pilot.method.locate(run.reduce(ScanPass(pilot.method)))
        refinement = pilot.method.refinement(verdict)
        jumps, maps = run.map(refinement)
        changes = refinement.finalise(jumps, run.reduce) if verdict.candidates else []
        result = assemble_result(job, pilot, verdict, changes, jumps, maps)
    for text in result.warnings:
        warnings.warn(text, UpraWarning, stacklevel=2)
    return result


def dry_run(data: Any, **options: Any) -> Plan:
    """The plan that `detect` would follow with these arguments. No chunk is read."""

    def take(group: type) -> dict[str, Any]:
        return {each.name: options.pop(each.name) for each in fields(group) if each.name in options}

    given, execution = Input(data, **take(Input)), Execution(**take(Execution))
    return prepare_job(given, Statistics(**options), execution).plan
