"""The statistics, on NumPy arrays. Series are rows, and missing values are NaN."""
