"""`segment`: open → plan → sample → sketch each block → partition → maps of each block → Result."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from upra_dask import labelling
from upra_dask.errors import UpraWarning
from upra_dask.job import Execution, Input, Job, prepare_job
from upra_dask.results import Result, build_result
from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.diagnostics.heat import heat_map
from upra_dask.stats.pilot import Sampled
from upra_dask.stats.regimes.borders import find_borders
from upra_dask.stats.regimes.differences import (
    Described,
    MapsPass,
    draw_regimes,
    mark_cutoff,
    name_kinds,
)
from upra_dask.stats.regimes.sketch import Keys, SketchPass
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Season, Statistics
from upra_dask.storage import Location
from upra_dask.version import __version__

if TYPE_CHECKING:
    from distributed import Client

_MIN_LENGTH = 2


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
    job = prepare_job(
        Input(
            data,
            dim=dim,
            variable=variable,
            storage_options=storage_options,
            read_options=read_options,
        ),
        Statistics(
            **statistics_of(n_changes=n_changes, min_length=min_length),
            season=season,
            by=by,
            seed=seed,
        ),
        Execution(
            client=client,
            memory_limit=memory_limit,
            scratch=scratch,
            checkpoint=checkpoint,
            progress=progress,
        ),
    )
    settings = job.series.settings
    assert settings.min_length is not None
    keys = Keys(settings.coordinate_shape, tuple(job.source.coordinate_dims))
    with job.run as run, job.announcing_compilation():
        sample = _Sample.of(job.series, run.sample())
        sketch, census = run.reduce(SketchPass(job.series, keys))
        borders = find_borders(sketch, settings.n_changes, settings.min_length, settings.borders)
        n_varying = sketch.energies.n_series
        del sketch
        edges = np.union1d(borders.locations, [0, *settings.borders, settings.n])
        step = MapsPass(job.series, keys, borders, edges)
        described, maps = run.map(step)
        result = build_result(
            _values(step, described, maps, n_varying) | heat_map(*sample.sample),
            attrs=_attributes(job, sample, census, n_varying),
            **labelling.labels(job, sample, partial(draw_regimes, edges=edges)),
        )
    for text in result.warnings:
        warnings.warn(text, UpraWarning, stacklevel=2)
    return result


def statistics_of(min_length: int | None = None, **options: Any) -> dict[str, Any]:
    """With those that make a job one of `segment`, which takes the values as they are."""
    length = _MIN_LENGTH if min_length is None else min_length
    return options | {"min_length": length, "kernel": "linear", "dependence": "none"}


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
    settings = job.series.settings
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
        "notes": labelling.notes(job, census),
        "warnings": texts,
    }
