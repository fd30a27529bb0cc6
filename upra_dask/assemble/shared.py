"""From what `detect`'s passes found to a Result, with its diagnostics and warnings."""

from decimal import ROUND_UP, Context
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from upra_dask.assemble import labelling
from upra_dask.assemble.segments import shared_segments
from upra_dask.assemble.sizes import SizeFindings, join_sizes, with_leaders, with_verdict
from upra_dask.job import Job
from upra_dask.results import Result, build_result
from upra_dask.stats.diagnostics import warnings as checks
from upra_dask.stats.diagnostics.heat import heat_map
from upra_dask.stats.diagnostics.residuals import filtered_autocorrelation, residual_autocorrelation
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.scan.method import Method, Verdict
from upra_dask.stats.scan.refinement import Refined, Refinement
from upra_dask.stats.settings import Settings
from upra_dask.stats.shapes import shapes_of


def assemble_result(
    job: Job,
    pilot: Pilot,
    method: Method[Any],
    verdict: Verdict,
    refinement: Refinement[Any],
    refined: Refined,
    maps: np.ndarray | da.Array,
    sizes: SizeFindings | None,
) -> Result:
    settings, changes = job.series.settings, refined.changes
    candidates = [verdict.candidates[change.candidate] for change in changes]
    if verdict.candidates and settings.method != "paper":  # The second pass may have dropped some.
        p_value = min((each.p_value for each in candidates), default=verdict.p_without)
        verdict = verdict._replace(p_value=p_value, reject=bool(changes), candidates=candidates)
    columns: dict[str, Any] = {
        "change_point": np.array([change.location for change in changes], int),
        "initial_change_point": np.array([candidate.location for candidate in candidates], int),
        "interval": np.array([change.interval for change in changes], int).reshape(-1, 2),
        "change_p_value": [candidate.p_value for candidate in candidates],
        "change_statistic": [candidate.statistic for candidate in candidates],
        "change_bandwidth": np.array([candidate.bandwidth for candidate in candidates], int),
        "change_evidence": [candidate.evidence for candidate in candidates],
        "change_shape": [shapes_of(settings.kernel.bends)[change.shape].name for change in changes],
        "change_duration": [round(change.duration, 1) for change in changes],
        **_map_variables(job, refinement, refined, maps),
    }
    if sizes:
        columns = join_sizes(job, refinement, columns, sizes)
        verdict = with_verdict(verdict, columns, sizes, settings.alpha)
        refined = with_leaders(refined, sizes)

    points = columns["change_point"]
    noise, draw = pilot.describe_noise(points), partial(refinement.draw_fits, changes=changes)
    allowed = pilot.noise is not None and settings.dependence != "none"
    before = residual_autocorrelation(pilot.rows, points)
    after = filtered_autocorrelation(pilot, points) if allowed and noise.is_dependent else before
    values: dict[str, Any] = columns | {
        "bandwidth": np.array(settings.bandwidths),
        "scan": verdict.scan,
        "threshold": verdict.thresholds,
        "p_value": _rounded(verdict.p_value, settings),
        "reject": verdict.reject,
        "change_p_value": [_rounded(each, settings) for each in columns["change_p_value"]],
        "change_importance": labelling.importances(
            pilot, points, verdict.n_tested, refined.leader_ids, refined.leader_rows
        ),
        **heat_map(*pilot.sample),
        **shared_segments(job, pilot.series, pilot.coordinates, points),
        "leader_index": refined.leader_ids,
        "leader_series": refined.leader_rows,
        **labelling.leaders_as_given(job, pilot, refined.leader_ids),
        "leader_fit": draw(refined.leader_rows),
        "common_signal": pilot.factors,
        "autocorrelation": np.stack([before, after]),
    }
    # The likeliest causes of a wrong answer come first.
    misread = labelling.about_input(job, pilot)
    warnings = [
        *misread,
        *checks.about_testing(verdict.n_tested),
        *checks.about_assumptions(pilot, refined.leader_rows, points),
        *(checks.about_echoes(after[1], settings.n) if changes and not misread else ()),
        *checks.about_power(settings, verdict, noise),
        *checks.about_totals(pilot),
        *checks.about_lone_jumps(settings, noise, points[values["n_changed"] == 1]),
        *checks.about_spread(pilot, points),
        *(checks.about_own_times(refined.ranking, verdict) if pilot.noise else ()),
    ]
    attrs = labelling.common_attributes(job, pilot, noise, verdict.n_tested, verdict.census)
    attrs["notes"] += checks.about_marks(points, values["n_changed"])
    dependent = allowed and (settings.dependence == "ar" or noise.is_dependent)
    attrs |= {
        "dependence_used": "ar" if dependent else "none",
        "ar_coefficient": noise.coefficient,
        "variance_inflation": noise.inflation if allowed else 1.0,
        "unscanned": checks.unscanned_stretches(verdict.scan),
        "detectable": verdict.detectable,
        "unreported": labelling.unreported(pilot, points, values["change_duration"]),
        "error_control": method.error_control(),
        "warnings": warnings,
    }
    return build_result(values, attrs=attrs, **labelling.labels(job, pilot, draw))


def _rounded(p_value: float, settings: Settings) -> float:
    """A continuous p-value's last digits depend on the order of sums, and so on the chunking."""
    if settings.method == "paper":
        return p_value
    rounded = float(Context(3 if p_value > 1e-4 else 1, ROUND_UP).create_decimal(f"{p_value:.9e}"))
    return rounded if (rounded <= settings.alpha) == (p_value <= settings.alpha) else p_value


def _map_variables(
    job: Job, refinement: Refinement[Any], refined: Refined, maps: Any
) -> dict[str, Any]:
    settings, changes, ranking = job.series.settings, refined.changes, refined.ranking
    if (rows := [change.candidate for change in changes]) != list(range(maps.shape[1])):
        maps = maps[:, rows]  # Refinement dropped, merged or reordered some candidates.
    values = {name: maps[i] for i, name in enumerate(refinement.layers)}
    score = values["score"]
    axes = tuple(range(1, score.ndim))
    cutoffs = np.expand_dims([change.cutoff for change in changes], axes)
    changed = (abs(score) >= cutoffs) & (score != 0)
    if settings.min_shift or settings.direction:
        changed &= settings.matters(values["shift"])
    values |= {"changed": changed, "leading_index": ranking.ids, "leading_shift": ranking.shifts}
    if settings.method != "paper":
        return values | {"n_changed": ranking.counts}
    # The paper's active sets are known only after its pass, so they are read off the maps.
    counted = changed
    if settings.kernel.pairs:
        shape = settings.coordinate_shape
        ids = np.arange(settings.n_coordinates).reshape(shape)
        first = ids.reshape(shape + (1,) * len(shape))
        counted = changed & ((da.asarray(first) if isinstance(maps, da.Array) else first) <= ids)
    shifts = ranking.shifts.copy()
    if (ranked := ranking.ids >= 0).any():
        index = (
            np.nonzero(ranked)[0],
            *np.unravel_index(ranking.ids[ranked], score.shape[1:] or 1)[: score.ndim - 1],
        )
        shifts[ranked] = job.run.compute(getattr(values["shift"], "vindex", values["shift"])[index])
    return values | {"n_changed": job.run.compute(counted.sum(axis=axes)), "leading_shift": shifts}
