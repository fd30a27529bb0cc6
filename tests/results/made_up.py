"""Results with known contents, made without running an analysis."""

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.results import build_each_result, build_result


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
    series = (leaders[:, None] + 1.0) * (k >= points[leaders, None])
    leading = np.full((m, 5), -1)
    leading[:, 0] = np.arange(m) % d
    maps = {"jump": jump, "shift": 2 * jump, "score": 3 * jump, "changed": changed}
    maps["level_before"] = jump * 0 + 10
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
        "leader_series": series,
        "leader_fit": series,
        "change_evidence": ["sparse"] * m,
        "leading_index": leading,
        "leading_shift": np.where(leading >= 0, 2.0 * np.arange(1, m + 1)[:, None], np.nan),
        "autocorrelation": np.multiply.outer([[0.3, 0.4, 0.5], [-0.05, 0, 0.05]], [1, 0.5, 0.25]),
    }


def make_each_values(n=120, shape=(4, 5), changes=None, max_changes=2, chunks=None):
    """``changes`` maps flat indices to their (location, shift) pairs. The last is skipped."""
    changes = {1: [(30, 1.5), (70, -4.0)], 7: [(70, 2.0)]} if changes is None else changes
    d = int(np.prod(shape))
    point = np.full((max_changes, d), -1)
    shift, before = np.full((2, max_changes, d), np.nan)
    for series, found in changes.items():
        locations, shifts = np.transpose(found)
        slots = slice(len(found))
        point[slots, series], shift[slots, series] = locations, shifts
        before[slots, series] = 10 + np.cumsum(shifts) - shifts
    p_value = np.where(point[0] >= 0, 1e-6, 0.5)
    p_value[1:][-1:] = np.nan
    maps = {
        "change_point": point,
        "lower": np.where(point >= 0, point - 1, -1),
        "upper": np.where(point >= 0, point + 2, -1),
        "level_before": before,
        "shift": shift,
        "change_p_value": 1e-6 / abs(shift),
        "n_changes": (point >= 0).sum(axis=0),
        "p_value": p_value,
        "slope": np.zeros(d),
    }
    maps = {name: array.reshape(array.shape[:-1] + shape) for name, array in maps.items()}
    if chunks is not None:
        chunks = da.core.normalize_chunks(chunks, (max_changes, *shape))
        maps = {name: da.from_array(a, chunks[len(chunks) - a.ndim :]) for name, a in maps.items()}
    leaders = np.array(list(changes)[:6], int)
    fits = fit_each(changes, leaders, n)
    return maps | {
        "changes_over_time": np.bincount(point[point >= 0], minlength=n),
        "leader_index": leaders,
        "leader_series": fits + 0.1 * np.cos(np.arange(n)),
        "leader_fit": fits,
    }


def fit_each(changes, indices, n):
    fits = np.full((len(indices), n), 10.0)
    for fit, series in zip(fits, indices, strict=True):
        for location, shift in changes.get(series, []):
            fit[location:] += shift
    return fits


def make_result(values=None, *, times=None, attrs=None, **labels):
    values = make_values() if values is None else values
    n = values["scan"].shape[1]
    settings = {
        "method": "calibrated",
        "pattern": "any",
        "n_boot": 200,
        "simultaneous": False,
        "seed": 0,
        "dependence_used": "ar",
        "ar_coefficient": 0.4,
        "variance_inflation": 1.0,
        "eta": 0.15,
        "rho": 0.1,
        "active_threshold": None,
        "unscanned": [[1, 9], [n - 9, n - 1]],
        "error_control": "At most a 5% chance of any false mark at each change.",
    }
    return _build(build_result, values, times, settings | (attrs or {}), labels)


def make_each(values=None, *, times=None, attrs=None, **labels):
    values = make_each_values() if values is None else values
    settings = {
        "max_changes": len(values["shift"]),
        "n_changed": int(np.count_nonzero(np.asarray(values["n_changes"]))),
        "n_truncated": 0,
        "error_control": "At most 5% of the series reported are expected to be false.",
    }
    return _build(build_each_result, values, times, settings | (attrs or {}), labels)


def _build(build, values, times, attrs, labels):
    shape = values["shift"].shape[1:]
    d = int(np.prod(shape))
    defaults = {
        "time_dim": "time",
        "feature_dims": ("z", "y", "x")[3 - len(shape) :],
        "coords": {},
        "units": "K",
    }
    labels = defaults | labels
    settings = {
        "version": "1.0.0",
        "kernel": "sign",
        "alpha": 0.05,
        "confidence": 0.95,
        "dependence": "auto",
        "season": None,
        "n": values["leader_series"].shape[1],
        "n_coordinates": d,
        "n_tested": max(d - 1, 1),
        "n_skipped": int(d > 1),
        "source": "array",
        "notes": [],
        "warnings": [],
    }
    return build(
        values,
        times=None if times is None else xr.Variable(labels["time_dim"], times),
        attrs=settings | attrs,
        **labels,
    )
