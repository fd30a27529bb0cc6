"""Write a wide Zarr store with known changes, and find them again."""

import tempfile
from pathlib import Path

import upra_dask
from upra_dask.simulate import mean_changes

N, D = 600, 200_000

with tempfile.TemporaryDirectory() as folder:
    store = Path(folder) / "wide.zarr"
    truth = mean_changes(N, D, noise="t", dtype="float32", chunks=(N, 5_000))
    print(f"Writing {N} times of {D:,} heavy-tailed coordinates, of which 5 change.", flush=True)
    truth.save(store)

    print("Analysing the store. The first run also compiles the loops.", flush=True)
    result = upra_dask.detect(store, progress=True)

    print(f"\nFound {len(result.change_points)} changes, with p = {result.p_value:.3g}.")
    print(f"The true ones are at {truth.change_points.tolist()}, in {truth.changed.tolist()}.\n")
    print("nearest true  found  95% interval  coordinates that changed")
    for found, (low, high), changed in zip(
        result.change_points, result.intervals, result.changed.values, strict=True
    ):
        true = truth.change_points[abs(truth.change_points - found).argmin()]
        print(f"{true:12}  {found:5}  {f'{low} to {high}':>12}  {changed.nonzero()[0].tolist()}")
