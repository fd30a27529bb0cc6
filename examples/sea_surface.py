"""An xarray workflow on gridded data with a land mask: equatorial sea-surface temperature.

The data is the Met Office's OSTIA analysis, as shipped in the package iris-sample-data. It has only
54 months, with a strong season and a long memory, so only a very large change can show.
"""

from pathlib import Path

import iris_sample_data
import xarray as xr

import upra_dask

with xr.open_dataset(Path(iris_sample_data.path) / "ostia_monthly.nc", chunks={}) as ocean:
    temperature = ocean.surface_temperature  # NaN over land, which is skipped and counted.
    result = upra_dask.detect(temperature, season="year")

print(result)
result.plot().savefig("sea_surface.png")

for change in result.to_dataframe().itertuples():
    shift = result.shift.isel(change=change.Index).where(result.changed.isel(change=change.Index))
    print(
        f"{change.time:%B %Y}: {change.n_changed} cells moved by {shift.mean():+.2f} K on average"
    )
