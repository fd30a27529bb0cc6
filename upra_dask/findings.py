"""From what the passes found to a Result, with its diagnostics and warnings."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.inputs import Source
from upra_dask.job import Job
from upra_dask.results import Result, build_result
from upra_dask.stats.diagnostics import warnings as cautions
from upra_dask.stats.diagnostics.residuals import residual_autocorrelation
from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.scan.leaders import count_shown
from upra_dask.stats.scan.method import Verdict
from upra_dask.stats.scan.refinement import Change, Jumps
from upra_dask.version import __version__


def assemble_result(
    job: Job,
    pilot: Pilot,
    verdict: Verdict,
    changes: list[Change],
    jumps: Jumps,
    maps: np.ndarray | da.Array,
) -> Result:
    source, settings = job.source, job.series.settings
    points = np.array([change.location for change in changes], int)
    candidates = [verdict.candidates[change.candidate] for change in changes]
    marked = jumps.leaders.kept_strengths >= min((change.cutoff for change in changes), default=0)
    shown = np.flatnonzero(marked)[: count_shown(settings.n)]
    leaders = jumps.leaders.kept_rows[shown]
    values: dict[str, Any] = {
        "bandwidth": np.array(settings.bandwidths),
        "scan": verdict.scan,
        "threshold": verdict.thresholds,
        "p_value": verdict.p_value,
        "reject": verdict.reject,
        "change_point": points,
        "initial_change_point": [candidate.location for candidate in candidates],
        "interval": np.array([change.interval for change in changes], int).reshape(-1, 2),
        "change_p_value": [candidate.p_value for candidate in candidates],
        "change_statistic": [candidate.statistic for candidate in candidates],
        "change_bandwidth": [candidate.bandwidth for candidate in candidates],
        "leader_index": jumps.leaders.kept_ids[shown],
        "leader_series": leaders,
        "autocorrelation": _autocorrelation(pilot, points),
        **_map_variables(job, changes, maps),
    }
    warnings = [
        *source.warnings,
        *cautions.about_power(pilot, verdict),
        *cautions.about_dependence(pilot, verdict),
        *cautions.about_shape(pilot, leaders, points, values["autocorrelation"][1, 1]),
    ]
    attrs = settings.describe() | {
        "version": __version__,
        "source": source.name,
        "dependence_used": "ar" if pilot.allows_for_dependence else "none",
        "ar_coefficient": pilot.pool.coefficient,
        "variance_inflation": pilot.inflation,
        "n_coordinates": settings.n_coordinates,
        "n_tested": verdict.n_tested,
        "n_skipped": settings.kernel.count_series(settings.n_coordinates) - verdict.n_tested,
        "unscanned": cautions.unscanned_stretches(verdict.scan),
        "detectable": cautions.is_detectable(verdict),
        "error_control": pilot.method.error_control(),
        "notes": [
            *source.notes,
            *job.run.notes,
            *cautions.about_marks(points, values["n_changed"]),
        ],
        "warnings": warnings,
    }
    dims, coords = _series_labels(source, settings.kernel)
    return build_result(
        values,
        time_dim=source.dim,
        times=source.times,
        feature_dims=dims,
        coords=coords,
        units=source.units,
        attrs=attrs,
        locations=source.locations,
    )


def _autocorrelation(pilot: Pilot, points: np.ndarray) -> np.ndarray:
    before = residual_autocorrelation(pilot.series, points)
    unfiltered = pilot.adjusted is pilot.series
    return np.stack(
        [before, before if unfiltered else residual_autocorrelation(pilot.adjusted, points)]
    )


def _map_variables(job: Job, changes: list[Change], maps: Any) -> dict[str, Any]:
    settings = job.series.settings
    shape, kernel = settings.coordinate_shape, settings.kernel
    if (rows := [change.candidate for change in changes]) != list(range(maps.shape[1])):
        maps = maps[:, rows]  # Refinement merged or reordered some candidates.
    jump, shift, score = maps[0], maps[1], maps[2]
    axes = tuple(range(1, score.ndim))
    cutoffs = np.expand_dims([change.cutoff for change in changes], axes)
    counted = changed = (abs(score) >= cutoffs) & (score != 0)
    if kernel.pairs:
        ids = np.arange(settings.n_coordinates).reshape(shape)
        first = ids.reshape(shape + (1,) * len(shape))
        counted = changed & ((da.asarray(first) if isinstance(maps, da.Array) else first) <= ids)
    count = job.run.compute(counted.sum(axis=axes))
    return {"jump": jump, "shift": shift, "score": score, "changed": changed, "n_changed": count}


def _series_labels(source: Source, kernel: Kernel) -> tuple[list[str], dict[str, xr.Variable]]:
    """The input's dimensions and labels, and those that the kernel adds."""
    dims, coords = list(source.coordinate_dims), dict(source.coords)
    taken = {source.dim, *dims, *coords}

    def fresh(name: str) -> str:
        return fresh(f"{name}_") if name in taken else name

    if kernel.levels:
        dims.append(fresh("quantile" if kernel.levels_are_quantiles else "level"))
        coords[dims[-1]] = xr.Variable(dims[-1], list(kernel.levels))
    if kernel.pairs:
        second = {name: fresh(f"{name}_2") for name in taken}
        dims += [second[dim] for dim in dims]
        for name, labels in source.coords.items():
            if labels.dims:
                renamed = [second[str(dim)] for dim in labels.dims]
                coords[second[name]] = xr.Variable(renamed, labels.values, labels.attrs)
    return dims, coords
