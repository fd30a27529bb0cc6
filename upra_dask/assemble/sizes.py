"""The changes of spread and rhythm, joined to those that the kernel's own passes found."""

from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from upra_dask.job import Job
from upra_dask.stats.evidence.sizes.joining import name_kinds, pair_up
from upra_dask.stats.evidence.sizes.maps import Measures, SizeMaps
from upra_dask.stats.evidence.sizes.scan import SizeScan, SizeVerdict
from upra_dask.stats.regimes.differences import KINDS
from upra_dask.stats.scan.method import Verdict
from upra_dask.stats.scan.refinement import Refined, Refinement
from upra_dask.stats.series.blocks import SeriesMaker

Columns = dict[str, Any]
"""Variables of a result, each with a row for each change."""

# The sizes' pass takes each side about its own centre, so a change of level does not mislead these.
_OF_SPREAD = ("jump", "shift", "level_before", "leading_index", "leading_shift")


class SizeFindings(NamedTuple):
    verdict: SizeVerdict
    step: SizeMaps
    measures: Measures
    maps: np.ndarray | da.Array


def find_sizes(job: Job, series: SeriesMaker, verdict: Verdict, refined: Refined) -> SizeFindings:
    """Two more passes, of which the second reads nothing unless the first finds something."""
    locations = np.array([each.location for each in refined.changes], int)
    scan = SizeScan(replace(series, whiten=None))
    found = scan.locate(job.run.reduce(scan))
    step = SizeMaps(scan.series, found.proposals, locations, verdict.n_tested)
    return SizeFindings(found, step, *job.run.map(step))


def join_sizes(
    job: Job, refinement: Refinement[Any], level: Columns, found: SizeFindings
) -> Columns:
    """Where both found one change, the kind that moved more describes it. A step may date it."""
    settings, count = job.series.settings, len(level["change_point"])
    miss = refinement.miss_rate(max(count + len(found.step.proposals), 1))
    size, plausible = _columns(found, miss)
    ranges = level["interval"] + np.outer(level["change_duration"], [0, 1])
    partners = pair_up(level["change_point"], ranges, size["change_point"], plausible)
    kinds = name_kinds(found.measures.moves, partners >= 0)
    if settings.kernel.compares_levels:
        size["change_kind"] = np.take(KINDS, kinds)
        level = level | {
            "change_kind": np.full(count, KINDS[0]),
            "spread_ratio": np.full_like(level["shift"], np.nan),
            "leading_spread_ratio": np.full_like(level["leading_shift"], np.nan),
        }
    else:  # The kernel's own passes look at the spread too, and have allowed for its memory.
        kinds = np.where(partners >= 0, 0, 1)
    if not len(partners):
        return level
    for i in np.flatnonzero(partners >= 0):
        if np.ptp(level["interval"][partners[i]]) <= np.ptp(size["interval"][i]):
            for name in ("change_point", "interval"):
                size[name][i] = level[name][partners[i]]

    # Rows of the two tables, one after the other: each change's own, and its partner's or its own.
    both = {name: np.concatenate([level[name], size[name]]) for name in level}
    mine, paired = count + np.arange(len(partners)), partners >= 0
    others = np.arange(count + len(mine))
    others[mine[paired]], others[partners[paired]] = partners[paired], mine[paired]
    leans = (settings.sign * found.measures.leaning >= 0) & (not settings.min_shift)
    wanted = np.append(np.ones(count, bool), (size["n_changed"] > 0) | leans)
    wanted[np.where((kinds == 0) | ~wanted[mine], mine, partners)[paired]] = False
    rows = np.flatnonzero(wanted)
    rows = rows[np.unique(both["change_point"][rows], return_index=True)[1]]
    joined, others = {name: values[rows] for name, values in both.items()}, others[rows]
    if paired.any():
        score, other = joined["score"], both["score"][others]
        joined["score"] = np.where(abs(other) > np.fmax(abs(score), 0), other, score)
        joined["changed"] = joined["changed"] | both["changed"][others]
        joined["n_changed"] = job.run.compute(joined["changed"].sum(tuple(range(1, score.ndim))))
        joined["change_p_value"] = both["change_p_value"][[rows, others]].min(axis=0)
        for name in ("spread_ratio",) if settings.kernel.compares_levels else _OF_SPREAD:
            joined[name] = both[name][np.maximum(rows, others)]
    return joined


def with_verdict(verdict: Verdict, joined: Columns, found: SizeFindings, alpha: float) -> Verdict:
    # What has been dropped as of no interest no longer counts.
    unseen = found.verdict.p_value if found.verdict.p_value > alpha else 1
    level = verdict.p_value if verdict.p_value > alpha else verdict.p_without
    p_value = float(min(level, unseen, *joined["change_p_value"]))
    return verdict._replace(p_value=p_value, reject=p_value <= alpha)


def with_leaders(refined: Refined, found: SizeFindings) -> Refined:
    leaders = found.measures.leaders
    new = ~np.isin(leaders.kept_ids, refined.leader_ids)
    return refined._replace(
        leader_ids=np.append(refined.leader_ids, leaders.kept_ids[new]),
        leader_rows=np.vstack([refined.leader_rows, leaders.kept_rows[new]]),
    )


def _columns(found: SizeFindings, miss: float) -> tuple[Columns, np.ndarray]:
    """And the range of locations that each change could have."""
    step, measures, proposals = found.step, found.measures, found.step.proposals
    placed, layers = step.place(measures, miss), dict(zip(step.layers, found.maps, strict=True))
    columns = layers | {
        "change_point": np.array([each.location for each in placed], int),
        "initial_change_point": np.array([each.change.location for each in proposals], int),
        "interval": np.reshape([each.interval for each in placed], (-1, 2)),
        "change_p_value": [each.p_value for each in proposals],
        "change_statistic": [each.statistic for each in proposals],
        "change_bandwidth": np.zeros(len(placed), int),
        "change_evidence": ["contrasts"] * len(placed),
        "change_shape": ["step"] * len(placed),
        "change_duration": np.zeros(len(placed)),
        "changed": abs(layers["score"]) >= step.cutoff,
        "n_changed": measures.by_shift.counts,
        "leading_index": measures.by_shift.ids,
        "leading_shift": measures.by_shift.shifts,
        "leading_spread_ratio": measures.by_ratio.shifts,
    }
    return columns, np.reshape([each.plausible for each in placed], (-1, 2))
