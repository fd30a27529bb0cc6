"""The saved form of a result: a Zarr store that is complete or visibly not."""
