"""Numbers such as -9999 that stand for "missing" although nothing declares them."""

import re

import numpy as np

from upra_dask.inputs.wording import flag

# Runs of nines and the limits of integer types, at any scale, since packing moves the point.
_CUSTOMARY_DIGITS = re.compile(r"-99+|999+|-8888+|-?3276[78]|6553[45]|-?214748\d*|429496\d*")
_HUGE = 1e19
# Any other number must be shared by series, and this many of their ranges away from the rest.
_FAR = 10
_MOST_NAMED = 3


def sentinel_warnings(sample: np.ndarray) -> list[str]:
    """Name the likely codes for a missing value in an array of times by coordinates."""
    if sample.dtype.kind not in "iuf" or not sample.size:
        return []
    values = sample.reshape(len(sample), -1)
    codes = [*_lowest_codes(values, 1), *_lowest_codes(values, -1)]
    return [
        f"{code} is analysed as a value but looks like a code for missing data; "
        f"if it is one, list it in {flag('missing')}"
        for code in list(dict.fromkeys(codes))[:_MOST_NAMED]
    ]


def _lowest_codes(values: np.ndarray, sign: int) -> list[str]:
    """The codes among the series' least values, or with a negative sign among their greatest."""
    extremes = (np.fmin if sign > 0 else np.fmax).reduce(values)
    distinct, counts = np.unique(extremes[np.isfinite(extremes)], return_counts=True)
    codes = []
    for code, count in zip(distinct, counts, strict=True):
        customary = _is_customary(float(code))
        if not customary and (count < 2 or code == 0):
            continue
        series = values[:, extremes == code]
        rest = np.where(series == code, np.nan, sign * series.astype(float))
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        with np.errstate(over="ignore", invalid="ignore"):
            gap, spread = low - sign * float(code), high - low
            apart = gap > spread if customary else (gap > _FAR * spread) & (spread > 0)
        # Counts and ratings tie at their extremes by chance, but then most lie close to the rest.
        if apart.any() and (customary or apart.sum() >= max(2, 0.9 * np.isfinite(low).sum())):
            codes.append(
                f"{code:.0f}" if code % 1 == 0 and abs(float(code)) < 1e12 else f"{code:.7g}"
            )
    return codes


def _is_customary(number: float) -> bool:
    digits = f"{number:.6e}".partition("e")[0].replace(".", "").rstrip("0")
    size = abs(number)
    return size >= _HUGE or (size >= 3 and bool(_CUSTOMARY_DIGITS.fullmatch(digits)))
