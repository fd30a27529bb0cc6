"""Results with known contents, made without running an analysis."""

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.results import build_result

MAPS = ("jump", "shift", "score", "changed")


def make_values(n=120, shape=(4, 5), points=(40, 80), chunks=None):
    """At change m, flat coordinate m rises by m + 1. The last of several is skipped."""
    points = np.array(points, dtype=int)
    m, d = len(points), int(np.prod(shape))
    jump = np.zeros((m, d))
    jump[np.arange(m), np.arange(m) % d] = np.arange(m) + 1
    changed = jump != 0
    if d > 1:
        jump[:, -1] = np.nan
    k = np.arange(n)
    bandwidths = np.array([10, 20])
    scan = np.full((2, n), 2.0, dtype="float32")
    for row, bandwidth in zip(scan, bandwidths, strict=True):
        for point in points:
            row += 6 * np.maximum(0, 1 - abs(k - point) / bandwidth)
        row[:bandwidth] = row[n - bandwidth + 1 :] = np.nan
    leaders = np.arange(min(m, d, 6))[::-1]
    maps = {"jump": jump, "shift": 2 * jump, "score": 3 * jump, "changed": changed}
    maps = {name: array.reshape(m, *shape) for name, array in maps.items()}
    if chunks is not None:
        maps = {name: da.from_array(array, chunks=chunks) for name, array in maps.items()}
    return maps | {
        "bandwidth": bandwidths,
        "scan": scan,
        "threshold": np.array([4.5, 4.5]),
        "p_value": np.array(0.005 if m else 0.62),
        "reject": np.array(m > 0),
        "change_point": points,
        "initial_change_point": points + 1,
        "interval": np.stack([points - 2, points + 3], axis=1),
        "change_p_value": np.full(m, 0.005),
        "change_statistic": np.full(m, 8.0),
        "change_bandwidth": np.full(m, 20),
        "n_changed": changed.sum(axis=1),
        "leader_index": leaders,
        "leader_series": (leaders[:, None] + 1.0) * (k >= points[leaders, None]),
        "autocorrelation": np.multiply.outer([[0.3, 0.4, 0.5], [-0.05, 0, 0.05]], [1, 0.5, 0.25]),
    }


def make_result(values=None, *, times=None, attrs=None, **labels):
    values = make_values() if values is None else values
    shape = values["jump"].shape[1:]
    n, d = values["scan"].shape[1], int(np.prod(shape))
    defaults = {
        "time_dim": "time",
        "feature_dims": ("z", "y", "x")[3 - len(shape) :],
        "coords": {},
        "units": "K",
    }
    labels = defaults | labels
    settings = {
        "version": "1.0.0",
        "method": "calibrated",
        "kernel": "sign",
        "alpha": 0.05,
        "n_boot": 200,
        "confidence": 0.95,
        "simultaneous": False,
        "seed": 0,
        "dependence": "auto",
        "dependence_used": "ar",
        "ar_coefficient": 0.4,
        "variance_inflation": 1.0,
        "season": None,
        "eta": 0.15,
        "rho": 0.1,
        "active_threshold": None,
        "n": n,
        "n_coordinates": d,
        "n_tested": max(d - 1, 1),
        "n_skipped": int(d > 1),
        "unscanned": [[1, 9], [n - 9, n - 1]],
        "error_control": "At most a 5% chance of any false mark at each change.",
        "source": "array",
        "notes": [],
        "warnings": [],
    }
    return build_result(
        values,
        times=None if times is None else xr.Variable(labels["time_dim"], times),
        attrs=settings | (attrs or {}),
        **labels,
    )
