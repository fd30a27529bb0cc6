"""A plant's sensors are watched a day at a time. Each fault is reported once, when it shows."""

import tempfile

import numpy as np
import pandas as pd

import upra_dask

rng = np.random.default_rng(0)
times = pd.date_range("2025-03-01", periods=24 * 28, freq="h", name="time")
daily = np.sin(2 * np.pi * times.hour.to_numpy() / 24)[:, None]
names = ["inlet", "outlet", "bearing", "vibration", "flow", "pressure"]
plant = pd.DataFrame(50 + 5 * daily + rng.normal(size=(len(times), 6)), times, names)

plant.loc["2025-03-23 06:00":, "bearing"] += np.linspace(0, 12, 138)  # It slowly overheats,
plant.loc["2025-03-25 12:00":, "vibration"] += rng.normal(0, 4, 84)  # begins to shake,
plant.loc["2025-03-26 09:00":, "flow"] -= 6  # and slows the pump.
plant.loc["2025-03-27 03:00":, "outlet"] = np.nan  # A sensor dies.
plant.loc["2025-03-22 15:00", "pressure"] = 0  # A glitch is no change.

with tempfile.TemporaryDirectory() as state:
    upra_dask.monitor(plant[:"2025-03-21"], state=state)  # Three normal weeks.
    for day, rows in plant["2025-03-22":].groupby(lambda time: time.date()):
        alerts = upra_dask.monitor(rows, state=state)
        print(day, "raised", alerts.to_dataframe()["column"].tolist())
    history = alerts.history()

print(f"\n{history}")
history.plot().savefig("watch_sensors.png")
