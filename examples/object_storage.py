"""A cluster run with its input, checkpoint and result in object storage.

    python examples/object_storage.py s3://my-bucket/trial [SCHEDULER_ADDRESS]

It writes 50 MB under that prefix, which must be new, with the credentials that the environment
provides. Without an address it starts two workers on this machine.
"""

import sys

from distributed import Client

import upra_dask


def main(prefix, address=None):
    signal = upra_dask.simulate.mean_changes(d=20_000, dtype="float32", chunks=(100, 5000))
    signal.save(f"{prefix}/data.zarr")

    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(address) if address else Client(**local) as client:
        result = upra_dask.detect(
            f"{prefix}/data.zarr",
            client=client,
            scratch=f"{prefix}/scratch",
            checkpoint=f"{prefix}/checkpoint",
            progress=True,
        )
        result.save(f"{prefix}/result.zarr")

    print("Changes at", upra_dask.load(f"{prefix}/result.zarr").change_points.tolist())


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
