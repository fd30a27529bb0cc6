"""The Dask graphs of a pass, and running them on threads or on a cluster."""
