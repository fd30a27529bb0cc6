"""The pipeline, from end to end."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from upra_dask.each_findings import assemble_each_result
from upra_dask.errors import InputError, UpraWarning
from upra_dask.findings import assemble_result
from upra_dask.graph.planning.plan import Plan
from upra_dask.job import Execution, Input, prepare_job
from upra_dask.results import EachResult, Result
from upra_dask.stats.each import EachPass
from upra_dask.stats.pilot import run_pilot
from upra_dask.stats.scan.method import ScanPass
from upra_dask.stats.settings import Season, Statistics
from upra_dask.storage import Location

if TYPE_CHECKING:
    from distributed import Client

_MAX_CHANGES = 8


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
    season: Season = None,
    thresholds: float | Sequence[float] | None = None,
    eta: float = 0.15,
    rho: float = 0.1,
    active_threshold: float | None = None,
    pattern: str = "any",
    remove_common: bool | int = False,
    by: str | None = None,
    min_shift: float | None = None,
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
        "sign" or "linear" for changes of level, "slope" for changes of trend, "sign_square" or
        "square" for spread, "covariance", "cdf", or an antisymmetric function h(x, y) that numba
        can compile.
    bandwidths
        The window lengths. By default, a ladder chosen from the data's shape.
    method
        "calibrated", or "paper" for the procedure exactly as Liu and Liu published it.
    dependence
        "auto" allows for memory, wander and trend. "ar" allows for short memory alone, and "none"
        for nothing, so under those two slow movement counts as change.
    alpha
        The chance of finding any change in data that has none.
    n_boot
        Bootstrap replicates: 200, or 10 / alpha if that is more.
    confidence, simultaneous
        The intervals' level, and whether it holds for all of them at once.
    seed
        Seeds the bootstrap.
    season
        A cycle to remove first: "year", "week", "day", a period in steps, or a list of several.
    thresholds
        Where the "cdf" kernel cuts the data. By default, at five quantiles of each coordinate.
    eta
        Paper method: the shortest run above the threshold that counts, as a share of the bandwidth.
    rho
        The share of a segment that is left out at each end when its level is estimated.
    active_threshold
        Paper method: a fixed size of jump for the active set, in place of the data-driven rule.
    pattern
        "sparse" if a few series change clearly, "dense" if many change faintly, or "any".
    remove_common
        True, or a number of factors, to look beneath a signal that the series share.
    by
        A label along the ordered dimension, such as a chromosome, whose runs are analysed apart.
    min_shift
        In the data's units: smaller changes are not of interest.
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
        What to read: select, exclude or missing. For tables also series, step, encoding,
        delimiter, decimal, header, date_format or sheet.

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
            pattern=pattern,
            remove_common=remove_common,
            by=by,
            min_shift=min_shift,
        ),
        Execution(
            client=client,
            memory_limit=memory_limit,
            scratch=scratch,
            checkpoint=checkpoint,
            progress=progress,
        ),
    )
    with job.run as run, job.announcing_compilation():
        pilot = run_pilot(job.series, run.sample())
        procedure = pilot.method()
        verdict = procedure.locate(run.reduce(ScanPass(procedure)))
        refinement = procedure.refinement(verdict)
        jumps, maps = run.map(refinement)
        refined = refinement.finalise(jumps, run.reduce)
        result = assemble_result(job, pilot, procedure, verdict, refinement, refined, maps)
    _warn(result.warnings)
    return result


def detect_each(
    data: Any,
    *,
    max_changes: int = _MAX_CHANGES,
    dim: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    kernel: str | Callable[[float, float], float] = "sign",
    dependence: str = "auto",
    alpha: float = 0.05,
    confidence: float = 0.95,
    season: Season = None,
    thresholds: float | Sequence[float] | None = None,
    remove_common: bool | int = False,
    by: str | None = None,
    min_shift: float | None = None,
    client: "Client | None" = None,
    memory_limit: str | int | None = None,
    scratch: Location | None = None,
    checkpoint: Location | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    read_options: Mapping[str, Any] | None = None,
) -> EachResult:
    """Find when each series changed, by how much, and how sure that is.

    Use it when series change at their own times; `detect` is for changes that they share. The
    arguments that are not described here are those of `detect`.

    Parameters
    ----------
    max_changes
        How many changes to keep for each series. One that has more keeps its strongest, and the
        result says so.
    alpha
        The false discovery rate: the expected share of the series reported as changed that did not.

    Raises
    ------
    InputError
        A ValueError that names the cause and the remedy.
    """
    if max_changes is None:
        raise InputError("max_changes must be a whole number above 0, not None")
    job = prepare_job(
        Input(
            data,
            dim=dim,
            variable=variable,
            storage_options=storage_options,
            read_options=read_options,
        ),
        Statistics(
            max_changes=max_changes,
            kernel=kernel,
            dependence=dependence,
            alpha=alpha,
            confidence=confidence,
            season=season,
            thresholds=thresholds,
            remove_common=remove_common,
            by=by,
            min_shift=min_shift,
        ),
        Execution(
            client=client,
            memory_limit=memory_limit,
            scratch=scratch,
            checkpoint=checkpoint,
            progress=progress,
        ),
    )
    with job.run as run, job.announcing_compilation():
        pilot = run_pilot(job.series, run.sample())
        step = EachPass(pilot.series, pilot.model_for_each(), int(max_changes))
        result = assemble_each_result(job, pilot, step, *run.map(step))
    _warn(result.warnings)
    return result


def _warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, UpraWarning, stacklevel=3)


def dry_run(data: Any, *, each: bool = False, **options: Any) -> Plan:
    """The plan that `detect`, or `detect_each`, would follow. No chunk is read."""
    if each:
        options.setdefault("max_changes", _MAX_CHANGES)

    def take(group: type) -> dict[str, Any]:
        return {each.name: options.pop(each.name) for each in fields(group) if each.name in options}

    given, execution = Input(data, **take(Input)), Execution(**take(Execution))
    return prepare_job(given, Statistics(**options), execution).plan
