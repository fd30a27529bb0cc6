"""Copy-number changes in 43 bladder tumours, by the paper's method on a two-worker cluster.

    python examples/acgh.py ACGH.RData

The profiles (Stransky et al., 2006) are the data set ACGH of the CRAN package ecp. A CSV file with
a row for each locus and a column for each tumour serves as well.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr
from distributed import Client

import upra_dask


def read_profiles(path):
    if path.suffix.lower() == ".csv":
        values = pd.read_csv(path).to_numpy()
    else:
        import rdata

        values = rdata.read_rda(path)["ACGH"]["data"].to_numpy()
    return xr.Dataset({"log_ratio": (("locus", "tumour"), values)})


def supported_by_both(linear, sign):
    """The changes of the one kernel whose intervals overlap one of the other's."""
    pairs = linear.to_dataframe().merge(sign.to_dataframe(), how="cross", suffixes=("", "_sign"))
    overlap = (pairs.lower <= pairs.upper_sign) & (pairs.lower_sign <= pairs.upper)
    columns = ["change_point", "lower", "upper"]
    return pairs.loc[overlap, columns + [f"{name}_sign" for name in columns]]


def main(path):
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ),
    ):
        store = Path(folder) / "acgh.zarr"
        read_profiles(path).chunk(locus=-1, tumour=8).to_zarr(store, consolidated=False)
        linear, sign = (
            upra_dask.detect(
                store, dim="locus", kernel=kernel, method="paper", bandwidths=range(30, 81, 10)
            )
            for kernel in ("linear", "sign")
        )

    print("linear, initial:", linear.initial_change_points.tolist())
    print("sign, initial:", sign.initial_change_points.tolist())
    both = supported_by_both(linear, sign)
    print(f"\n{both.change_point.nunique()} changes of the linear kernel are supported by both:")
    print(both.to_string(index=False))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
