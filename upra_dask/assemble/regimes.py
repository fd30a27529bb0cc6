"""From what `segment`'s passes found to a Result."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from upra_dask.assemble import labelling
from upra_dask.assemble.segments import shared_segments
from upra_dask.job import Job
from upra_dask.results import Result, build_result
from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.diagnostics.heat import heat_map
from upra_dask.stats.regimes.differences import (
    Described,
    MapsPass,
    draw_regimes,
    mark_cutoff,
    name_kinds,
)
from upra_dask.stats.sample import Sampled
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.version import __version__


def assemble_regimes(
    job: Job,
    sampled: Sampled,
    census: Census,
    n_varying: int,
    step: MapsPass,
    described: Described,
    maps: Any,
) -> Result:
    sample = _Sample.of(step.series, sampled)
    segments = shared_segments(job, step.series, sample.coordinates, step.borders.locations)
    given = labelling.leaders_as_given(job, sample, described.leaders.kept_ids)
    return build_result(
        _values(step, described, maps, n_varying) | heat_map(*sampled) | segments | given,
        attrs=_attributes(job, sample, census, n_varying),
        **labelling.labels(job, sample, partial(draw_regimes, edges=step.edges)),
    )


class _Sample(NamedTuple):
    series: SeriesMaker
    sample: Sampled
    coordinates: np.ndarray

    @classmethod
    def of(cls, series: SeriesMaker, sample: Sampled) -> "_Sample":
        block = Block(sample.values, sample.ids, np.arange(len(sample.values)), sample.ids.size)
        return cls(series, sample, np.vstack([batch.rows for batch in series.batches(block)]))


def _values(step: MapsPass, described: Described, maps: Any, n_varying: int) -> dict[str, Any]:
    points, ranking, leaders = step.borders.locations, described.by_shift, described.leaders
    layers = dict(zip(step.layers, maps, strict=True))
    return layers | {
        "jump": layers["shift"],
        "changed": abs(layers["score"]) >= mark_cutoff(step.series.settings.n_series),
        "change_point": points,
        "change_statistic": step.borders.gains.astype(np.float32),
        "change_evidence": np.where(step.borders.sharp, "shared move", "regimes").tolist(),
        "change_kind": name_kinds(described.evidence, n_varying, step.borders.gradual),
        "change_importance": described.variation.shares(np.diff(step.edges))[step.inner],
        "n_changed": ranking.counts,
        "leading_index": ranking.ids,
        "leading_shift": ranking.shifts,
        "leading_spread_ratio": described.by_spread.shifts,
        "leader_index": leaders.kept_ids,
        "leader_series": leaders.kept_rows,
        "leader_fit": draw_regimes(leaders.kept_rows, step.edges),
    }


def _attributes(job: Job, sample: _Sample, census: Census, n_varying: int) -> dict[str, Any]:
    settings = sample.series.settings
    kept = ("n", "coordinate_shape", "kernel", "method", "season", "by", "seed")
    texts = labelling.about_input(job, sample)
    if not n_varying:
        texts.append("Every series is constant or missing. Check the variable and the dimension.")
    return {name: settings.describe()[name] for name in kept} | {
        "analysis": "segment",
        "version": __version__,
        "source": job.source.name,
        "n_changes": settings.n_changes,
        "min_length": settings.min_length,
        "borders": list(settings.borders),
        "missing_share": census.missing_share,
        "n_coordinates": settings.n_coordinates,
        "n_tested": n_varying,
        "n_skipped": settings.n_series - n_varying,
        "detectable": bool(n_varying),
        "error_control": (
            "None. The borders were chosen to make the regimes differ, so a mark is a guide and no "
            "test; detect gives p-values."
        ),
        "notes": labelling.notes(job, sample, census),
        "warnings": texts,
    }
