"""The numba loops. Each takes series as the rows of a C-ordered array, with NaN for missing.

Rows are taken by index: iterating over an array makes numba forget that they are contiguous.
"""
