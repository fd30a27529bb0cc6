"""The numba loops. Each takes series as the rows of a C-ordered array, with NaN for missing."""
