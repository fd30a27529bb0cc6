"""Take the breaks out of a network of weather stations, and keep its climate.

    python examples/homogenise.py

The network is simulated, so that the truth is known: forty stations share their weather, a yearly
cycle and a warming. Most were moved once or twice, and a town grew around one. Beneath what they
share, those are each station's own changes.
"""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import upra_dask

STATIONS, YEARS = 40, 50


def simulate_network(rng):
    """The true monthly temperatures, and what the stations recorded."""
    n = 12 * YEARS
    months = np.arange(n)[:, None]
    climate = 0.02 * months / 12 - 8 * np.cos(2 * np.pi * months / 12) + rng.normal(size=(n, 1))
    truth = rng.uniform(5, 12, STATIONS) + climate + rng.normal(0, 0.3, (n, STATIONS))
    errors = np.zeros_like(truth)
    for station in range(1, STATIONS):
        for move in rng.integers(24, n - 24, rng.integers(3)):
            errors[:move, station] += rng.choice([-1, 1]) * rng.uniform(0.4, 1.2)
    errors[:, :1] = 1.5 * np.clip((months - 240) / 120, 0, 1) - 1.5
    coords = {"time": pd.date_range("1971", periods=n, freq="MS"), "station": range(STATIONS)}
    return (xr.DataArray(each, coords, attrs={"units": "°C"}) for each in (truth, truth + errors))


def homogenise(records):
    """Each station as if it had always stood where it stands now."""
    each = upra_dask.detect_each(records, season="year", remove_common=True)
    print(each)
    breaks = each.fitted(trend=False)
    return (records - (breaks - breaks.isel(time=-1, drop=True))).compute()


def warming(temperatures):
    """Each station's trend, in degrees a decade."""
    yearly = temperatures.groupby("time.year").mean()
    return 10 * yearly.polyfit("year", 1).polyfit_coefficients.sel(degree=1)


def main():
    truth, records = simulate_network(np.random.default_rng(0))
    adjusted = homogenise(records)

    figure = Figure(figsize=(9, 5), layout="constrained")
    versions = {"As recorded": records, "Homogenised": adjusted}
    print()
    for axes, (name, series) in zip(figure.subplots(2, sharey=True), versions.items(), strict=True):
        axes.plot(series.time, series - truth, linewidth=0.8)
        axes.set(title=name, ylabel="error (°C)")
        error = np.sqrt(((warming(series) - warming(truth)) ** 2).mean())
        print(f"{name}: the stations' trends are off by {error:.3f} °C a decade.")
    figure.savefig("homogenised.png")


if __name__ == "__main__":
    main()
