"""The pipeline, from end to end.

Each analysis hands all its arguments to `prepare_job`. So a new one is added to the signature, and
as a field of `Input`, `Execution` or `Statistics`, and nowhere else.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from upra_dask.assemble.each import assemble_each_result
from upra_dask.assemble.regimes import assemble_regimes
from upra_dask.assemble.segments import run_starts
from upra_dask.assemble.shared import assemble_result
from upra_dask.assemble.sizes import find_sizes
from upra_dask.errors import InputError, UpraWarning
from upra_dask.graph.planning.plan import Plan
from upra_dask.job import prepare_job
from upra_dask.results import EachResult, Result
from upra_dask.runtime.storage import Location
from upra_dask.stats.arguments import Season
from upra_dask.stats.each import EachPass
from upra_dask.stats.pilot import choose_season, run_pilot
from upra_dask.stats.regimes.borders import find_borders
from upra_dask.stats.regimes.differences import MapsPass
from upra_dask.stats.regimes.sketch import Keys, SketchPass
from upra_dask.stats.scan.method import ScanPass

if TYPE_CHECKING:
    from distributed import Client

_MIN_LENGTH = 2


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
    season: Season = "auto",
    thresholds: float | Sequence[float] | None = None,
    eta: float = 0.15,
    rho: float = 0.1,
    active_threshold: float | None = None,
    pattern: str = "any",
    remove_common: bool | int = False,
    by: str | None = None,
    min_shift: float | None = None,
    direction: str | None = None,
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
        "sign" or "linear" for changes of level, "any" for level, spread and rhythm together,
        "slope" for trend, "sign_square" or "square" for spread, "covariance", "cdf", or an
        antisymmetric function h(x, y) that numba can compile.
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
        "auto" removes a clear day, week or year, if there are dates. None removes nothing.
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
    direction
        "up" or "down": only shifts of that sign are of interest.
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
    job = prepare_job(**locals())
    settings = job.series.settings
    with job.run as run, job.announcing_compilation():
        pilot = run_pilot(job.series, run.sample())
        procedure = pilot.method()
        verdict = procedure.locate(run.reduce(ScanPass(procedure)))
        refinement = procedure.refinement(verdict)
        jumps, maps = run.map(refinement)
        refined = refinement.finalise(jumps, run.reduce)
        sizes = find_sizes(job, pilot.series, verdict, refined) if settings.tests_sizes else None
        result = assemble_result(job, pilot, procedure, verdict, refinement, refined, maps, sizes)
    _warn(result.warnings)
    return result


def detect_each(
    data: Any,
    *,
    max_changes: int = 8,
    joint: str | None = None,
    dim: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    kernel: str | Callable[[float, float], float] = "sign",
    dependence: str = "auto",
    alpha: float = 0.05,
    confidence: float = 0.95,
    season: Season = "auto",
    thresholds: float | Sequence[float] | None = None,
    remove_common: bool | int | str = "auto",
    by: str | None = None,
    min_shift: float | None = None,
    direction: str | None = None,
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
    joint
        A dimension, such as "band" or "variable", whose series share one set of dates. Each still
        has its own shift.
    alpha
        The false discovery rate: the expected share of the series reported as changed that did not.
    remove_common
        "auto" looks beneath the weather that the series plainly share, unless that has changes.

    Raises
    ------
    InputError
        A ValueError that names the cause and the remedy.
    """
    if max_changes is None:
        raise InputError("max_changes must be a whole number above 0, not None")
    job = prepare_job(**locals())
    with job.run as run, job.announcing_compilation():
        pilot = run_pilot(job.series, run.sample())
        step = EachPass(pilot.series, pilot.model_for_each(), int(max_changes), run_starts(job))
        result = assemble_each_result(job, pilot, step, *run.map(step))
    _warn(result.warnings)
    return result


def segment(
    data: Any,
    n_changes: int | None = None,
    min_length: int | None = None,
    *,
    dim: str | int | None = None,
    variable: str | Sequence[str] | None = None,
    season: Season = None,
    by: str | None = None,
    seed: int = 0,
    client: "Client | None" = None,
    memory_limit: str | int | None = None,
    scratch: Location | None = None,
    checkpoint: Location | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    read_options: Mapping[str, Any] | None = None,
) -> Result:
    """Divide the data into its main regimes, and map what differs at each border.

    This is a description and no test, so the result has no p-values or intervals; `detect` gives
    those. The arguments that are not described here are those of `detect`.

    Parameters
    ----------
    n_changes
        How many borders to place. By default that is chosen from the data, and may be none.
    min_length
        The fewest rows in a regime: 2 by default.
    seed
        Seeds the sketch, which matters only where there are too many series to keep them apart.

    Raises
    ------
    InputError
        A ValueError that names the cause and the remedy.
    """
    job = prepare_job(**_for_regimes(**locals()))
    settings = job.series.settings
    assert settings.min_length is not None
    keys = Keys(settings.coordinate_shape, tuple(job.source.coordinate_dims))
    with job.run as run, job.announcing_compilation():
        sample = run.sample()
        series = choose_season(job.series, sample)
        sketch, census = run.reduce(SketchPass(series, keys))
        borders = find_borders(sketch, settings.n_changes, settings.min_length, settings.borders)
        n_varying = sketch.energies.n_series
        del sketch
        edges = np.union1d(borders.locations, [0, *settings.borders, settings.n])
        step = MapsPass(series, keys, borders, edges)
        result = assemble_regimes(job, sample, census, n_varying, step, *run.map(step))
    _warn(result.warnings)
    return result


def dry_run(data: Any, analysis: Callable[..., Any] = detect, **options: Any) -> Plan:
    """The plan that `detect`, `detect_each` or `segment` would follow. No chunk is read."""
    call = inspect.signature(analysis).bind(data, **options)
    call.apply_defaults()
    arguments = _for_regimes(**call.arguments) if analysis is segment else call.arguments
    return prepare_job(**arguments).plan


def _for_regimes(min_length: int | None, **arguments: Any) -> dict[str, Any]:
    """With those that make a job one of `segment`, which takes the values as they are."""
    length = _MIN_LENGTH if min_length is None else min_length
    return arguments | {"min_length": length, "kernel": "linear", "dependence": "none"}


def _warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, UpraWarning, stacklevel=3)
