"""The monitor's false alerts against its patience, its delays, and its alerts in a real forest."""

import tempfile
import warnings

import numpy as np
from real_data import load_forest
from scipy.signal import lfilter
from tables import main

from upra_dask import UpraWarning, monitor

BASELINE, SERIES = 300, 100
DAY = 24


def autoregressive(shocks, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def seasonal(rng, shape):
    turns = np.arange(shape[0])[:, None] / DAY + rng.random(shape[1])
    return rng.normal(size=shape) + 10 * np.abs(np.sin(np.pi * turns))


# Each has a standard deviation of 1, apart from its season or drift. The walk has steps of 1.
NOISES = {
    "Normal": lambda rng, shape: rng.normal(size=shape),
    "Student, 3 degrees": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "Lognormal": lambda rng, shape: rng.lognormal(size=shape) / 2.16,
    "AR(1), 0.5": lambda rng, shape: autoregressive(rng.normal(size=shape), 0.5),
    "AR(1), 0.9": lambda rng, shape: autoregressive(rng.normal(size=shape), 0.9),
    "Seasonal": seasonal,
    "Drifting by 0.05 a row": lambda rng, shape: (
        rng.normal(size=shape) + 0.05 * rng.normal(size=shape).cumsum(axis=0)
    ),
    "Random walk": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0),
}


def alerts(data, baseline, **options):
    with tempfile.TemporaryDirectory() as state:
        return monitor(data, state=state, baseline=baseline, progress=False, **options)


def simulate(name, seed, rows, change=lambda values: values, baseline=BASELINE, **options):
    values = NOISES[name](np.random.default_rng(seed), (100 + baseline + rows, SERIES))[100:]
    season = DAY if name == "Seasonal" else None
    return alerts(change(values), baseline, season=season, **options).to_dataframe()


def false_alerts():
    """Alerts of all kinds, over the number that the patience states."""
    designs = [(100, 2000, 5, 300), (1000, 5000, 10, 300), (10_000, 20_000, 15, 300)]
    designs.append((1000, 5000, 10, 60))
    header, rows = ["Noise"], [[name] for name in NOISES]
    for patience, length, runs, baseline in designs:
        stated = runs * length / patience
        short = f", baseline {baseline}" * (baseline != BASELINE)
        header.append(f"Patience {patience:,}{short} ({stated:.0f} stated)")
        for row in rows:
            options = {"baseline": baseline, "patience": patience}
            tables = (simulate(row[0], (patience, run), length, **options) for run in range(runs))
            row.append(f"{sum(map(len, tables)) / stated:.2f}")
    return header, rows


def delays():
    """The median rows from a change to its first alert, and any share missed in 300 rows."""
    since = np.maximum(np.arange(BASELINE + 400)[:, None] - BASELINE - 99, 0)
    changes = {
        **{
            f"Step of {size}": lambda x, size=size: x + size * (since > 0) for size in (1, 2, 4, 12)
        },
        "Ramp of 0.05 a row": lambda x: x + 0.05 * since,
    }
    rows = []
    for name in NOISES:
        rows.append([name])
        for change in changes.values():

            def in_five(values, change=change):
                return np.hstack([change(values[:, :5]), values[:, 5:]])

            found = []
            for run in range(10):
                table = simulate(name, run, 400, in_five).dropna(subset="coordinate")
                table = table.query("coordinate < 5 and detected_at >= @BASELINE + 100")
                found += list(table.groupby("coordinate")["detected_at"].min() - BASELINE - 99)
            median = np.median(found + [np.inf] * (50 - len(found)))
            missed = f"{1 - len(found) / 50:.0%} missed"
            cell = f"{median:.0f}" + f" ({missed})" * (len(found) < 50)
            rows[-1].append(cell if np.isfinite(median) else missed)
    return ["Noise", *changes], rows


def forest():
    ndvi, *masks = load_forest()
    options, rows = {"season": "year", "remove_common": True}, []
    for patience in (5, 10, 100, 10_000):
        flagged = alerts(ndvi, "2018-09-01", patience=patience, **options).maps()["n_alerts"] > 0
        counts = (int(flagged.values[mask].sum()) for mask in masks)
        rows.append([f"`patience={patience:_}`", *counts])
    return ["Monitor", "Gaps found, of 61", "Stable pixels flagged, of 1,466"], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", UpraWarning)
    main(__doc__, "monitor.md", [false_alerts, delays, forest])
