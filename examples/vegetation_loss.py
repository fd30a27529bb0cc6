"""When each pixel of a satellite image stack lost its vegetation.

    python examples/vegetation_loss.py ndvi_stack.npz

The file holds `ndvi`, over (y, x, time), and `year`, the fractional year of each image. The stack
that comes with the PyPI package Rbeast is one: its dates are irregular and unsorted, two thirds of
its values are missing, and a patch was lost between the summers of 2012 and 2013.
"""

import sys

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import upra_dask

SMALLEST_LOSS = 0.1


def main(path):
    with np.load(path) as stack:
        ndvi = xr.DataArray(stack["ndvi"], dims=("y", "x", "time"), coords={"time": stack["year"]})
    # A loss matters even in a pixel whose greenness wanders, so only short memory counts as noise.
    each = upra_dask.detect_each(ndvi, season="year", dependence="ar")
    print(each)
    each.plot().savefig("vegetation_changes.png")

    # A pixel may also regrow, so its largest fall need not be its largest change.
    found = each.dataset.compute()
    deepest = found.isel(change=found["shift"].fillna(0).argmin("change"))
    loss = deepest[["change_time", "shift"]].where(deepest["shift"] < -SMALLEST_LOSS)

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    when, how_much = figure.subplots(1, 2)
    years = np.arange(np.floor(loss.change_time.min()) - 1, loss.change_time.max() + 2)
    loss.change_time.plot(ax=when, levels=years, cbar_kwargs={"label": "year", "format": "%.0f"})
    loss["shift"].plot(ax=how_much, cmap="YlOrBr_r", cbar_kwargs={"label": "change in NDVI"})
    when.set_title("Date of loss")
    how_much.set_title("Size of loss")
    figure.savefig("vegetation_loss.png")

    print(
        f"\n{loss['shift'].count():d} pixels lost vegetation. "
        f"The median loss is {-loss['shift'].median():.2f}, in {loss.change_time.median():.1f}."
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
