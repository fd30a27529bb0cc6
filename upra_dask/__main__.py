"""`python -m upra_dask` is the `upra` command."""

from upra_dask.cli import main

if __name__ == "__main__":
    main()
