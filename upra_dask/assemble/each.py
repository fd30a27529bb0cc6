"""From what `detect_each`'s pass found to an EachResult."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from upra_dask.assemble import labelling
from upra_dask.assemble.segments import own_segments
from upra_dask.job import Job
from upra_dask.results import EachResult, build_each_result
from upra_dask.stats import each
from upra_dask.stats.diagnostics import warnings as checks
from upra_dask.stats.diagnostics.heat import heat_map
from upra_dask.stats.each import EachPass, EachSummary
from upra_dask.stats.noise.drawing import draw_fit
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.regimes.differences import KINDS
from upra_dask.stats.search.penalties import change_p_values
from upra_dask.stats.shapes import shapes_of

_DETECT_ONLY = (
    "bandwidths",
    "n_boot",
    "seed",
    "eta",
    "rho",
    "active_threshold",
    "pattern",
    "simultaneous",
)


def assemble_each_result(
    job: Job, pilot: Pilot, step: EachPass, summary: EachSummary, maps: Any
) -> EachResult:
    settings, census, leaders = job.series.settings, summary.census, summary.leaders
    cutoff, whole = summary.cutoff(settings.alpha), maps[:, -1]
    significant = (whole[each.SERIES_P_VALUE] <= cutoff) & (whole[each.COUNT] > 0)
    changes = np.where(significant, maps[:, : step.max_changes], np.nan)
    places = np.where(np.isnan(changes[: each.LEVEL]), -1, changes[: each.LEVEL]).astype(np.int32)
    counts = np.where(significant, whole[each.COUNT], 0).astype(np.int32)
    over_time, n_changed, n_truncated = _count(job, places[each.LOCATION], counts, step.max_changes)

    shown = change_p_values(leaders.kept_strengths, settings.n) <= cutoff
    draw = partial(draw_fit, model=step.noise, kernel=settings.kernel)
    values = {
        "change_point": places[each.LOCATION],
        "lower": places[each.LOWER],
        "upper": places[each.UPPER],
        "level_before": changes[each.LEVEL],
        "shift": changes[each.SHIFT],
        "change_p_value": changes[each.P_VALUE],
        "shape": np.where(np.isnan(changes[each.SHAPE]), -1, changes[each.SHAPE]).astype(np.int8),
        "duration": changes[each.DURATION],
        "n_changes": counts,
        "p_value": whole[each.SERIES_P_VALUE],
        "slope": whole[each.SLOPE],
        "changes_over_time": over_time,
        "leader_index": leaders.kept_ids[shown],
        "leader_series": leaders.kept_rows[shown],
        **labelling.leaders_as_given(job, pilot, leaders.kept_ids[shown]),
        "leader_fit": draw(leaders.kept_rows[shown]),
        "common_signal": pilot.factors,
        "importance": changes[each.IMPORTANCE],
        **heat_map(*pilot.sample),
        **own_segments(job, step, maps, significant),
    }
    kinds = {}
    if settings.tests_sizes and settings.kernel.compares_levels:
        codes = np.where(np.isnan(changes[each.KIND]), -1, changes[each.KIND]).astype(np.int8)
        values |= {"kind": codes, "spread_ratio": changes[each.RATIO]}
        kinds = {"kinds": list(KINDS)}
    points, is_nearly_empty = (
        np.flatnonzero(over_time),
        n_changed <= settings.alpha * census.n_tested,
    )
    noise = pilot.describe_noise(points[:0])
    warnings = [
        *labelling.about_input(job, pilot),
        *checks.about_testing(census.n_tested),
        *checks.about_assumptions(pilot, leaders.kept_rows[:0], points[:0]),
        *checks.about_weather(pilot),
        *checks.about_truncation(n_truncated, step.max_changes),
        *checks.about_totals(pilot),
        *checks.about_spread(pilot, points),
    ]
    attrs = labelling.common_attributes(job, pilot, noise, census.n_tested, census) | {
        "n_changed": n_changed,
        "shapes": [shape.name for shape in shapes_of(settings.kernel.bends)],
        **kinds,
        "n_truncated": n_truncated,
        "unreported": labelling.unreported(pilot, points) if is_nearly_empty else None,
        "error_control": (
            "Of the series reported as changed, the expected share that did not change is at most "
            f"about {settings.alpha:g} (Benjamini–Hochberg)."
        ),
        "warnings": warnings,
    }
    attrs = {name: value for name, value in attrs.items() if name not in _DETECT_ONLY}
    return build_each_result(values, attrs=attrs, **labelling.labels(job, pilot, draw))


def _count(job: Job, locations: Any, counts: Any, max_changes: int) -> tuple[np.ndarray, int, int]:
    """Changes by location, and the series that changed or were truncated."""
    settings = job.series.settings
    n = settings.n
    if settings.kernel.pairs and settings.coordinate_shape:  # Each pair is shown both ways round.
        ids = np.arange(settings.n_coordinates).reshape(settings.coordinate_shape)
        first = ids.reshape(ids.shape + (1,) * ids.ndim)
        once = (da.asarray(first) if isinstance(counts, da.Array) else first) <= ids
        locations, counts = np.where(once, locations, -1), counts * once
    bins = np.arange(n + 1) - 0.5
    tallies = [
        np.histogram(locations, bins=bins)[0],
        np.stack([(counts > 0).sum(), (counts > max_changes).sum()]),
    ]
    totals = job.run.compute(np.concatenate(tallies))
    return totals[:n], int(totals[n]), int(totals[n + 1])
