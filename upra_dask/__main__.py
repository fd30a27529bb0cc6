"""`python -m upra_dask` is the `upra` command."""

from upra_dask.cli import run

if __name__ == "__main__":
    run()
