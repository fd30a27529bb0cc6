"""Each format of array, described to the rest of the package as xarray variables."""
