"""What is kept of each series and of each alert. Both layouts are part of the stored format."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import RATIOS, SHIFTS

KINDS = ("level", "spread", "silence", "shared")
LEVEL, SPREAD, SILENCE, SHARED = range(len(KINDS))
NO_SERIES = -1
"""The series of a shared alert."""
LOOKBACK = 4096
"""An alert starts fewer than this many rows before it is raised, so only their dates are kept."""
CHARTS = len(SHIFTS) + len(RATIOS)

# A reading is y = (x - centre) / unit - weights · design, and the model is
#     y = level + phi1·lag1 + phi2·lag2 + phi3·lag3 + scale·noise,
# where the level follows a slope and a random walk. Variances are in units of scale².
SERIES = np.dtype(
    [
        ("centre", "<f8"),
        ("unit", "<f8"),  # 0 if the series is not watched.
        ("raw", "<f8"),  # The last x.
        *((name, "<f8") for name in ("level", "lag1", "lag2", "lag3")),
        ("wild_total", "<f8"),  # The sum of the errors in a run of wild readings.
        ("error", "<f8"),  # Of the last forecast.
        ("total", "<f8", (CHARTS,)),  # Of the errors in each CUSUM's run, or their squares.
        *((name, "<f4") for name in ("phi1", "phi2", "phi3", "drift", "slope")),
        *((name, "<f4") for name in ("level_var", "cross_var", "slope_var")),
        ("carry", "<f4"),  # Variance that a gap has left in the lags.
        ("readings", "<f4"),  # In the baseline.
        ("scale", "<f4"),
        ("scale_count", "<f4"),  # The readings behind it.
        ("least_scale", "<f4"),  # A step of the series' resolution is then just clipped.
        ("core", "<f4"),  # The scale of the usual errors over that of all: under 1 if heavy-tailed.
        ("dispersion", "<f4"),  # The long-run variance of a squared score: 2 for normal noise.
        ("trust_up", "<f4"),  # Under 1 if that tail of the scores is heavier than normal.
        ("trust_down", "<f4"),
        ("wild_bound", "<f4"),  # In standard deviations.
        ("wild_count", "<i4"),  # Of the current run beyond it.
        ("jitter", "<f4", (2,)),  # The last two differences between successive errors.
        ("recent", "<f4"),  # A moving mean of the scores.
        ("spacing", "<f4"),  # The usual time between readings, in steps.
        ("elapsed", "<f4"),  # Since the last.
        ("absent", "<i4"),  # The same in rows.
        ("silence", "<i4"),  # How many of those raise an alert.
        # Each CUSUM's log likelihood ratio, signed by direction, and its current run.
        ("evidence", "<f4", (CHARTS,)),
        ("start", "<i4", (CHARTS,)),
        ("count", "<i4", (CHARTS,)),
        ("absorbed", "<f4", (len(SHIFTS),)),  # How far the level has followed the run.
        ("unreported", "<f4"),  # The sum of the moves that were under min_shift.
        ("moved_at", "<i4", (2,)),  # For level and spread, when a reported move last went on,
        ("moving", "i1", (2,)),  # and its sign.
        ("holds", "?"),  # Whether a repeated value is no new reading.
        ("silent", "?"),
        ("outlying", "?"),  # Whether the last reading was clipped, but not wild.
        ("suspect", "?"),
    ],
    align=True,
)

ALERT = np.dtype(
    [
        ("series", "<i8"),
        ("change_point", "<i8"),
        ("detected_at", "<i8"),
        ("kind", "i1"),
        ("shift", "<f8"),
    ]
)


class Watched(NamedTuple):
    """Some series."""

    series: np.ndarray
    weights: np.ndarray
    """By series and column of the design."""


class Rows(NamedTuple):
    """What all series share of some consecutive rows."""

    first: int
    design: np.ndarray
    """By row and column: the common factors, then the seasons' harmonics."""
    spans: np.ndarray
    """The time since the row before, in the baseline's usual steps."""
    novelty: np.ndarray
    """The variance, times a series' readings, that comes of a design beyond the baseline's.
    NaN where the factors are not known, so that no reading can be judged."""


def make_alerts(
    series: np.ndarray, start: np.ndarray, row: np.ndarray, kind: int, shift: np.ndarray | float
) -> np.ndarray:
    alerts = np.empty(len(series), ALERT)
    alerts["series"], alerts["detected_at"] = series, row
    alerts["change_point"] = np.maximum(start, row - LOOKBACK + 1)
    alerts["kind"], alerts["shift"] = kind, shift
    return alerts
