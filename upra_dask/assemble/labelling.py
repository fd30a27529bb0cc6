"""What both kinds of result share: their labels and attributes, and a way back to the series."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upra_dask.inputs import Source, sentinel_warnings
from upra_dask.inputs.seasons import named_cycles
from upra_dask.job import Job
from upra_dask.stats.diagnostics.census import Census, about_cleaning, about_gaps
from upra_dask.stats.diagnostics.cycles import season_warnings
from upra_dask.stats.diagnostics.description import NoiseDescription
from upra_dask.stats.kernels.catalogue import Kernel
from upra_dask.stats.pilot import Pilot
from upra_dask.stats.regimes.importance import importance
from upra_dask.stats.regimes.unreported import unreported_moves
from upra_dask.stats.sample import Sampled
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.version import __version__

_COMMON_FOUND = (
    "the series plainly share a signal, which was removed; remove_common=False leaves it in"
)


class DrawFits(Protocol):
    def __call__(self, rows: np.ndarray, /) -> np.ndarray: ...


class Prepared(Protocol):
    """What every analysis knows of its sample, with or without a model of the noise."""

    @property
    def series(self) -> SeriesMaker: ...
    @property
    def sample(self) -> Sampled: ...
    @property
    def coordinates(self) -> np.ndarray: ...


def common_attributes(
    job: Job, pilot: Pilot, noise: NoiseDescription, n_tested: int, census: Census | None
) -> dict[str, Any]:
    settings = pilot.series.settings
    modelled = census if settings.dependence == "auto" else None
    return settings.describe() | {
        "version": __version__,
        "source": job.source.name,
        "borders": list(settings.borders),
        "noise": noise.phrase if pilot.noise else "independent",
        "n_trending": modelled.n_trending if modelled else None,
        "n_wandering": modelled.n_wandering if modelled else None,
        "shortest_change": noise.shortest_change if pilot.noise else None,
        "missing_share": census.missing_share if census else 0.0,
        "n_factors": len(pilot.factors),
        "common_change_points": pilot.common_change_points,
        "n_coordinates": settings.n_coordinates,
        "n_tested": n_tested,
        "n_skipped": settings.n_series - n_tested,
        "notes": notes(job, pilot, census),
    }


def notes(job: Job, pilot: Prepared, census: Census | None) -> list[str]:
    common = pilot.series.remove_common
    chosen = pilot.series.settings.season if job.series.settings.season == "auto" else None
    return [
        *job.source.notes,
        *job.run.notes,
        *(["the season was found in the data; season=None leaves it in"] if chosen else ()),
        *([_COMMON_FOUND] if job.series.settings.remove_common == "auto" and common else ()),
        *(about_gaps(census, job.source.name_coordinate) if census else ()),
        *(about_cleaning(census) if census else ()),
    ]


def importances(
    pilot: Pilot, points: np.ndarray, n_tested: int, leader_ids: np.ndarray, leaders: np.ndarray
) -> np.ndarray:
    """Of shared changes, from the sample and from any leading series that it lacks."""
    kernel = pilot.series.settings.kernel
    rows = pilot.rows if kernel.pairs else pilot.coordinates
    extra = leaders[~np.isin(leader_ids, pilot.sample.ids) & kernel.compares_levels]
    weights = np.repeat([max(n_tested / max(len(rows), 1), 1), 1], [len(rows), len(extra)])
    return importance(np.vstack([rows, extra]), points, weights)


def unreported(
    pilot: Pilot, points: np.ndarray, durations: ArrayLike = 0
) -> list[dict[str, Any]] | None:
    """What moved in the sample beside these changes, or None if that was not asked."""
    settings = pilot.series.settings
    if settings.min_shift or settings.direction or settings.method == "paper":
        return None
    return unreported_moves(pilot.coordinates, points, durations, settings.borders)


def about_input(job: Job, pilot: Prepared) -> list[str]:
    """Warnings that the data is not what it was taken for."""
    source, season = job.source, pilot.series.settings.season
    texts = [
        *source.warnings,
        *sentinel_warnings(pilot.sample.values),
        *season_warnings(pilot.coordinates, named_cycles(source), season),
    ]
    return list(dict.fromkeys(texts))


def leaders_as_given(job: Job, pilot: Prepared, ids: np.ndarray) -> dict[str, np.ndarray]:
    """For plots. They are read again only if the kernel saw something else, or at no cost."""
    series, kernel = pilot.series, pilot.series.settings.kernel
    altered = series.phases is not None or series.remove_common or kernel.squares or kernel.levels
    if kernel.pairs or not ids.size or not (altered or job.plan.in_memory):
        return {}
    wanted = ids // kernel.count_series(1)
    read = pilot.sample if np.isin(wanted, pilot.sample.ids).all() else job.run.read(wanted)
    return {"leader_values": read.values.T[np.searchsorted(read.ids, wanted)].astype(float)}


def labels(job: Job, pilot: Prepared, draw: DrawFits) -> dict[str, Any]:
    """The keywords that both of the results' builders take."""
    source = job.source
    dims, coords = _series_labels(source, job.series.settings.kernel)
    return {
        "time_dim": source.dim,
        "times": source.times,
        "feature_dims": dims,
        "coords": coords,
        "units": source.units,
        "locations": source.locations,
        "runs": job.runs,
        "reader": SeriesReader(source, pilot.series, draw),
    }


@dataclass(frozen=True)
class SeriesReader:
    """Reads a few series again, for plots."""

    source: Source
    series: SeriesMaker
    draw: DrawFits

    def __call__(self, ids: np.ndarray) -> tuple[np.ndarray, ...]:
        settings = self.series.settings
        values: Any = self.source.values
        if settings.kernel.pairs:
            pairs = np.sort(np.divmod(ids, settings.n_coordinates), axis=0)
            ids, needed = pairs[0] * settings.n_coordinates + pairs[1], np.unique(pairs)
        else:
            needed = np.unique(ids // settings.kernel.count_series(1))
        shape = settings.coordinate_shape
        columns = [
            np.asarray(values[:, *np.unravel_index(i, shape)] if shape else values) for i in needed
        ]
        times = np.arange(settings.n) if self.source.order is None else self.source.order
        block = Block(np.column_stack(columns), needed, times, batch_size=ids.size)
        rows = np.full((ids.size, settings.n), np.nan)
        for batch in self.series.batches(block):
            wanted, found = np.nonzero(ids[:, None] == batch.ids)
            rows[wanted] = batch.rows[found]
        varies = ~np.isnan(rows).all(axis=1)
        fits = rows.copy()
        fits[varies] = self.draw(rows[varies])
        if settings.kernel.pairs:
            return rows, fits
        own = np.searchsorted(needed, ids // settings.kernel.count_series(1))
        given = block.values.T[own][:, times].astype(float)
        if settings.kernel.compares_levels:  # A constant series is in no batch.
            rows[~varies] = given[~varies]
        return rows, fits, given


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
