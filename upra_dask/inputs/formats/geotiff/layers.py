"""Which date, and which band, each band of each file holds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import takewhile
from pathlib import PurePosixPath
from typing import NamedTuple

import pandas as pd

from upra_dask.errors import InputError
from upra_dask.inputs.formats.geotiff.names import Dated, count_dates, find_bands, find_dates
from upra_dask.inputs.formats.geotiff.raster import Raster
from upra_dask.inputs.request import Request
from upra_dask.inputs.wording import flag

_MOST_SCENE_BANDS = 16  # A lone file of more is a stack, even with a day in its name.
# The last is often when the file was written.
_DATE_TAGS = (
    *("acquisitiondatetime", "acquisition_date", "acquisition_time", "date_acquired"),
    *("sensing_time", "datetime", "date", "time", "timestamp", "start_time", "start_date"),
    *("time_coverage_start", "rangebeginningdate", "tifftag_datetime"),
)


class Layer(NamedTuple):
    """One image."""

    raster: Raster
    number: int
    date: datetime | None
    band: str


def find_layers(rasters: Sequence[Raster], request: Request) -> list[Layer]:
    return _in_stacks(rasters, request) or _in_files(rasters, request)


def _in_stacks(rasters: Sequence[Raster], request: Request) -> list[Layer] | None:
    """If the bands of a file have dates of their own, or if there is but one file."""
    places = [(raster, number) for raster in rasters for number in raster.bands]
    bands = [raster.bands[number] for raster, number in places]
    dated = find_dates([band.description for band in bands], request.options.date_format)
    if not any(dated):
        dated = _tagged([band.tags for band in bands], request)
    if count_dates(dated[: len(rasters[0].bands)]) > 1:
        request.notes.append("dates: from the bands' descriptions or tags")
        names = [f"band {number} of {raster.name}" for raster, number in places]
        found = _all_dated(dated, names)
        if len(rasters) > 1:  # A stack for each band tells them apart by its name.
            stems = (PurePosixPath(raster.name).stem for raster, _ in places)
            found = [
                Dated(d.date, f"{stem}_{d.rest}") for d, stem in zip(found, stems, strict=True)
            ]
        rows = zip(places, found, _bands(found, names, request), strict=True)
        return [Layer(*place, each.date, band) for place, each, band in rows]
    (named,) = find_dates([PurePosixPath(rasters[0].name).stem], request.options.date_format)
    is_scene = named is not None and named.has_day and len(places) <= _MOST_SCENE_BANDS
    if len(rasters) > 1 or len(places) == 1 or is_scene:
        return None
    request.notes.append("the bands have no dates, so they are taken as times, in order")
    return [Layer(*place, None, "") for place in places]


def _in_files(rasters: Sequence[Raster], request: Request) -> list[Layer]:
    paths, layout = [raster.name for raster in rasters], request.options.date_format
    within = _below_common_folder(paths)
    rivals = {
        "names": find_dates([PurePosixPath(path).stem for path in paths], layout),
        "paths": find_dates(within, layout),
    }
    basis = max(rivals, key=lambda basis: count_dates(rivals[basis]))
    if not any(dated := rivals[basis]):
        if layout:
            raise InputError(
                f"{flag('date_format')} {layout!r} does not fit {paths[0]}; correct it"
            )
        basis, dated = "tags", _tagged([raster.tags for raster in rasters], request)
    dates: Sequence[datetime | None] = [None] * len(rasters)
    prefixes = [""] * len(rasters)
    if any(dated):
        found = _all_dated(dated, paths)
        if basis == "tags":
            found = [Dated(each.date, name) for each, name in zip(found, within, strict=True)]
        dates, prefixes = [each.date for each in found], _bands(found, paths, request)
        request.notes.append(f"dates: from the files' {basis}")
    else:
        request.warnings.append(
            "the files have no dates in their names or tags, so they are taken in the order of "
            f"their names; if the names do hold dates, say how in {flag('date_format')}"
        )
    return [
        Layer(raster, number, date, f"{prefix} {name}".strip())
        for raster, date, prefix in zip(rasters, dates, prefixes, strict=True)
        for number, name in _band_names(raster, rasters).items()
    ]


def _below_common_folder(paths: Sequence[str]) -> list[str]:
    parts = [PurePosixPath(path).with_suffix("").parts for path in paths]
    folders = zip(*(own[:-1] for own in parts), strict=False)
    depth = len(list(takewhile(lambda level: len(set(level)) == 1, folders)))
    return ["/".join(own[depth:]) for own in parts]


def _band_names(raster: Raster, rasters: Sequence[Raster]) -> dict[int, str]:
    """Their descriptions, if those are names that the files share. A lone band needs none."""
    first = rasters[0]
    if len(raster.bands) != len(first.bands):
        raise InputError(
            f"{raster.name} has {len(raster.bands)} bands, and {first.name} has "
            f"{len(first.bands)}; give a pattern that matches files of one kind"
        )
    if len(raster.bands) == 1:
        return dict.fromkeys(raster.bands, "")
    own, usual, last = (
        [band.description for band in each.bands.values()] for each in (raster, first, rasters[-1])
    )
    if not all(usual) or len(set(usual)) < len(usual) or set(usual).isdisjoint(filter(None, last)):
        return {number: str(number) for number in raster.bands}
    if any(own) and set(own) != set(usual):
        raise InputError(
            f"{raster.name} has the bands {', '.join(own)}, and {first.name} has "
            f"{', '.join(usual)}; give a pattern that matches files of one kind"
        )
    return dict(zip(raster.bands, own if any(own) else usual, strict=True))


def _tagged(tags: Sequence[Mapping[str, str]], request: Request) -> list[Dated | None]:
    lowered = [{key.lower(): value for key, value in each.items()} for each in tags]
    for key in (key for key in _DATE_TAGS if key in lowered[0]):
        if any(dated := find_dates([each.get(key, "") for each in lowered], None)):
            if key == _DATE_TAGS[-1]:
                request.warnings.append(
                    "the dates are those of TIFFTAG_DATETIME, which may be when the files were "
                    "written; if so, put each image's date in its name"
                )
            return [each and Dated(each.date, "") for each in dated]
    return [None] * len(tags)


def _all_dated(dated: Sequence[Dated | None], names: Sequence[str]) -> list[Dated]:
    if None in dated:
        raise InputError(
            f"{names[dated.index(None)]} has no date like the others'; name it as they are named, "
            "or give a pattern that leaves it out"
        )
    return [each for each in dated if each]


def _bands(dated: Sequence[Dated], names: Sequence[str], request: Request) -> list[str]:
    """Images of one date are its bands. If that is rare, they are observations of their own."""
    counts = Counter(each.date for each in dated)
    if len(counts) < len(dated) and (bands := find_bands(dated)):
        return bands
    if 2 * sum(count > 1 for count in counts.values()) > len(counts):
        date = counts.most_common(1)[0][0]
        one, other, *_ = (
            name for name, each in zip(names, dated, strict=True) if each.date == date
        )
        shown = str(pd.Timestamp(date)).removesuffix(" 00:00:00")
        raise InputError(
            f"{one} and {other} both seem to be of {shown}, and most dates repeat; say how the "
            f"dates are written in {flag('date_format')}, or give a pattern that matches one image "
            "for each date"
        )
    return [""] * len(dated)
