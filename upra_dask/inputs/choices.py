"""Which labels a selection such as "lat=30..60" or "station=north,s*" means."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError
from upra_dask.inputs.wording import flag, listed

_FORMS = "NAME=LOW..HIGH or NAME=VALUE,VALUE, such as lat=30..60"


@dataclass(frozen=True)
class Choice:
    """The labels of one name that are wanted: values, text to interpret, and inclusive slices."""

    name: str
    wanted: tuple[Any, ...]

    def find(self, labels: pd.Index, notes: list[str]) -> np.ndarray:
        """Which labels are chosen. A part that matches none is an error, since it is a slip."""
        codes, _ = pd.factorize(labels)
        # Taken from the labels themselves, so as to keep their calendar.
        distinct = labels[np.unique(codes, return_index=True)[1][int((codes < 0).any()) :]]
        found = np.zeros(len(distinct), bool)
        for part in self._parts(distinct):
            try:
                matched = self._match(part, distinct)
            except (ValueError, TypeError, KeyError):
                matched = np.zeros_like(found)
            if not matched.any():
                raise InputError(
                    f"{flag('select')} asks for {self.name}={_spell(part)}, which matches nothing; "
                    f"its labels are {_describe(distinct)}, and the form is {_FORMS}"
                )
            found |= matched
        chosen = found[codes] & (codes >= 0)
        notes.append(
            f"selected {chosen.sum():,} of {len(labels):,} by {self.name!r}: "
            + _describe(distinct[found])
        )
        return chosen

    def _parts(self, labels: pd.Index) -> Iterable[Any]:
        for each in self.wanted:
            if not isinstance(each, str) or (_is_text(labels) and each in labels):
                yield each
                continue
            for text in map(str.strip, each.split(",")):
                # A colon also makes a range, where it cannot be part of a time of day or a name.
                by_colon = labels.dtype.kind in "iuf" or re.fullmatch(
                    r"[\d-]*:(\d{4}[\d-]*)?", text
                )
                low, mark, high = text.partition(":" if by_colon and ".." not in text else "..")
                yield slice(low.strip() or None, high.strip() or None) if mark else text

    def _match(self, part: Any, labels: pd.Index) -> np.ndarray:
        if _is_text(labels) and not isinstance(part, slice):
            texts = map(_as_text, labels)
            return np.array([text == str(part) or fnmatchcase(text, str(part)) for text in texts])
        low, high = (part.start, part.stop) if isinstance(part, slice) else (part, part)
        if labels.dtype.kind in "mM" or isinstance(labels, xr.CFTimeIndex):
            return _between_times(labels, low, high)
        return _between_numbers(pd.to_numeric(labels, errors="coerce").to_numpy(), low, high)


def parse_choices(value: Any) -> tuple[Choice, ...]:
    """From a dict of names, or from the command line's NAME=... texts, where a name may recur."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        texts = value if isinstance(value, list | tuple) else [value]
        if bad := [text for text in texts if not re.fullmatch(r"(?s)[^=]+=.+", str(text))]:
            raise InputError(f"{flag('select')} must be {_FORMS}, not {bad[0]!r}")
        pairs = [tuple(map(str.strip, str(text).split("=", 1))) for text in texts]
    wanted: dict[str, list[Any]] = {}
    for name, each in pairs:
        several = isinstance(each, Iterable) and not isinstance(each, str)
        wanted.setdefault(str(name), []).extend(each if several else [each])
    for name, parts in wanted.items():
        if not parts or any(isinstance(part, slice) and part.step for part in parts):
            raise InputError(f"{flag('select')} needs values, or slices with no step, for {name!r}")
    return tuple(Choice(name, tuple(parts)) for name, parts in wanted.items())


def _between_numbers(labels: np.ndarray, low: Any, high: Any) -> np.ndarray:
    ends: list[Any] = [None if end is None else pd.to_numeric(end) for end in (low, high)]
    # Latitudes often run from north to south, and then a range may too.
    if None not in ends and ends[0] > ends[1] and (labels[1:] < labels[:-1]).all():
        ends.reverse()
    # A label that was computed, or stored in single precision, is not quite its decimal.
    slack = 0.0
    if labels.dtype.kind == "f":
        slack = 4 * np.finfo(labels.dtype).eps * float(np.nanmax(np.abs(labels), initial=0))
        slack = min(slack, np.diff(np.sort(labels[~np.isnan(labels)])).min(initial=np.inf) / 4)
    lowest = -np.inf if ends[0] is None else ends[0] - slack if slack else ends[0]
    highest = np.inf if ends[1] is None else ends[1] + slack if slack else ends[1]
    return (labels >= lowest) & (labels <= highest)


def _between_times(labels: pd.Index, low: Any, high: Any) -> np.ndarray:
    """A date such as 2015 or 2015-06 stands for the whole of that year or month."""
    ends = [None if end is None else str(end) for end in (low, high)]
    if labels.dtype.kind != "m" and not all(re.match(r"\d{4}", end) for end in ends if end):
        raise ValueError("01/02/2024 could be either of two days")
    order = labels.argsort()
    found = np.zeros(len(labels), bool)
    found[order[labels[order].slice_indexer(*ends)]] = True
    return found


def _is_text(labels: pd.Index) -> bool:
    return labels.dtype.kind not in "iufmM" and not isinstance(labels, xr.CFTimeIndex)


def _as_text(label: Any) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _spell(part: Any) -> str:
    ends = (part.start, part.stop) if isinstance(part, slice) else (part,)
    return "..".join("" if end is None else str(end) for end in ends)


def _describe(labels: pd.Index) -> str:
    if _is_text(labels) or not len(labels):
        return listed(map(_as_text, labels)) or "none"
    ends = dict.fromkeys(str(end).removesuffix(" 00:00:00") for end in (labels.min(), labels.max()))
    return " to ".join(ends)
