"""Changes that leave every mean alone: one of spread, and one of correlation."""

import numpy as np
import pandas as pd

import upra_dask

noise = np.random.default_rng(0).normal(size=(900, 12))
noise[300:, 0] *= 2.5  # One sensor gets noisier,
noise[600:, 7] = 0.9 * noise[600:, 4] + np.sqrt(1 - 0.9**2) * noise[600:, 7]  # and two couple.
sensors = pd.DataFrame(20 + noise, columns=[f"sensor {i}" for i in range(12)])

for kernel in ("sign", "sign_square", "covariance"):
    result = upra_dask.detect(sensors, kernel=kernel)
    print(f"{kernel}: changes at {result.change_points.tolist()}")
    for k, changed in zip(result.change_points, result.changed, strict=True):
        marks = changed.to_series()
        print(f"  {k}: {marks[marks].index.tolist()}")
