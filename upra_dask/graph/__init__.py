"""Planning, and the Dask graphs that carry blocks of data to the statistics."""
