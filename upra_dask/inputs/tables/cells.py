"""What one cell says: a number, a missing value, a date or a word."""

import re
import unicodedata
from collections.abc import Collection
from datetime import date, time, timedelta
from functools import lru_cache
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd

from upra_dask.inputs.dates import date_form
from upra_dask.inputs.request import ReadOptions

Kind = Literal["missing", "number", "date", "word"]
TEXT = np.dtypes.StringDType()

_MISSING = frozenset(
    {
        *("", "-", "--", "---", "–", "—", ".", "..", "...", "?", ":", "*", "\\n"),
        *(
            "na",
            "n/a",
            "n.a.",
            "n.a",
            "nan",
            "-nan",
            "nat",
            "<na>",
            "null",
            "(null)",
            "none",
            "nil",
        ),
        *("missing", "nd", "n.d.", "n/d", "no data", "nodata", "k.a.", "unknown", "undefined"),
        *("#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#null!"),
        *("#name?", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"),
    }
)
_BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "wahr": 1.0, "falsch": 0.0}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?:[$€£¥₹]|USD|EUR|GBP|CHF)? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?:[eEdD](?P<power>[-+]?\d+))?"
    r" ?(?:(?P<percent>%)|[$€£¥₹]|USD|EUR|GBP|CHF)?(?P<after>-?)(?(open)\))"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, group in (".,", ",.")
}


def clean(cell: Any) -> str:
    """The text of a cell, without padding or the marks that keep it text in a spreadsheet."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else str(cell)
    text = " ".join(cell.translate(_INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1].strip()
    return text.removeprefix("'")


def is_missing(text: str, extra: Collection[str]) -> bool:
    return text.lower() in _MISSING or text in extra


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, float]:
    """The number that clean text spells under each decimal mark that can read it."""
    lower = text.lower()
    if lower in _BOOLEANS or lower.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(".,", _BOOLEANS[lower] if lower in _BOOLEANS else float(lower))
    # Full-width digits become ordinary ones, but a footnote's superscript must not.
    narrow = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    match = _NUMBER.fullmatch(narrow.translate(_TYPOGRAPHY))
    if match is None:
        return {}
    sign = "-" if match["open"] or "-" in (match["sign"], match["inner"], match["after"]) else ""
    power = int(match["power"] or 0) - 2 * bool(match["percent"])
    found = {}
    for mark, form in _DIGITS.items():
        if form.fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
            found[mark] = float(f"{sign}{digits}e{power}")
    return found


def kind_of(cell: Any, options: ReadOptions) -> Kind:
    text = clean(cell)
    if is_missing(text, options.missing):
        return "missing"
    if isinstance(cell, Number | np.bool_):
        return "number"
    if isinstance(cell, date | time | timedelta) or date_form(text):
        return "date"
    if options.date_format and pd.notna(
        pd.to_datetime(text, format=options.date_format, errors="coerce")
    ):
        return "date"
    return "number" if readings(text) else "word"
