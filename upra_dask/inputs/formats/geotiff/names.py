"""The dates, and the bands, that the names of images spell."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

_FIELDS = {
    "%Y": r"(?:1[89]|2[01])\d\d",
    "%j": r"\d{3}",
    "%b": "[A-Za-z]{3}",
    "%B": "[A-Za-z]{3,9}",
}
_SEPARATOR = r"[-_./: ]"
# From the finest to the coarsest, since a day's name also holds a month and a year.
_FORMATS = (
    *("%Y-%m-%dT%H-%M-%S", "%Y-%m-%d-%H-%M-%S", "%Y-%m-%dT%H%M%S", "%Y-%m-%d-%H%M%S"),
    *("%Y%m%dT%H%M%S", "%Y%m%d-%H%M%S", "%Y%m%d%H%M%S"),
    *("%Y-%m-%dT%H-%M", "%Y%m%dT%H%M", "%Y%m%d%H%M", "%Y%m%dT%H", "%Y%m%d%H"),
    *("%Y-%m-%d", "%Y%m%d", "%d%b%Y", "%d-%b-%Y", "%Y%j", "%Y-%j"),
    *("%Y-%m", "%Y%m", "%Y-%b", "%b-%Y", "%Y-%B", "%B-%Y", "%b%Y", "%Y"),
)


class Dated(NamedTuple):
    date: datetime
    rest: str
    """The name without it."""
    position: int = 0
    has_day: bool = True


def find_dates(names: Sequence[str], date_format: str | None) -> list[Dated | None]:
    """Each name's date, in a format that most of them have.

    Of several in a name, as of acquisition and of processing, it is the first that tells most of
    the names apart, as finely as it can be read.
    """
    readings = []
    for layout in [date_format] if date_format else _FORMATS:
        found = [list(_dates_in(name, layout, anywhere=bool(date_format))) for name in names]
        for place in range(max(map(len, found))):
            dates = [each[place] if place < len(each) else None for each in found]
            if 2 * dates.count(None) < len(names) and count_dates(dates) >= min(len(names), 2):
                readings.append(dates)
    most = max(map(count_dates, readings), default=0)
    telling = [dates for dates in readings if 2 * count_dates(dates) > most]
    absent: list[Dated | None] = [None] * len(names)
    return min(telling, key=lambda dates: next(filter(None, dates)).position, default=absent)


def count_dates(dates: Sequence[Dated | None]) -> int:
    return len({each.date for each in dates if each})


def _dates_in(name: str, layout: str, anywhere: bool) -> Iterator[Dated]:
    """Unless ``anywhere``, no digit may come before. Any separator stands for any other."""
    parts = re.findall("%.|.", layout)
    fields = [part for part in parts if len(part) == 2]
    pattern = "".join(
        f"({_FIELDS.get(part, '[0-9]{2}')})"
        if part in fields
        else (_SEPARATOR if re.match(_SEPARATOR, part) else re.escape(part))
        for part in parts
    )
    for match in re.finditer(r"(?<!\d)" * (not anywhere) + pattern + r"(?!\d)", name):
        with suppress(ValueError):
            date = datetime.strptime(" ".join(match.groups()), " ".join(fields))
            rest = f"{name[: match.start()]}_{name[match.end() :]}"
            yield Dated(date, rest, match.start(), "%d" in fields or "%j" in fields)


def find_bands(dated: Sequence[Dated]) -> list[str] | None:
    """The words that tell the images of one date apart, if most dates have each of them."""
    words = [re.findall(r"[^\W_]+", each.rest) for each in dated]
    by_date: dict[datetime, list[set[str]]] = defaultdict(list)
    for each, own in zip(dated, words, strict=True):
        by_date[each.date].append(set(own))
    # What a date's names share, such as the satellite or the day of processing, is no band.
    telling = set().union(
        *(set.union(*sets) - set.intersection(*sets) for sets in by_date.values())
    )
    bands = ["_".join(word for word in own if word in telling) for own in words]
    counts = Counter(bands)
    is_grid = len(set(zip((each.date for each in dated), bands, strict=True))) == len(dated)
    # Bare numbers may be the days or months of a date that was only partly understood.
    are_names = all(re.search(r"[^\W\d_]", band) for band in counts)
    return bands if is_grid and are_names and 2 * min(counts.values()) > len(by_date) else None
