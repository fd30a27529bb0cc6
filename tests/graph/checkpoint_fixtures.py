"""Remakes a method's checkpoint of the current format, after its revision has been raised.

python tests/graph/checkpoint_fixtures.py calibrated
"""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np

from upra_dask import detect
from upra_dask.graph.storage.checkpoint import FORMAT_VERSION

# Without random numbers, whose streams NumPy may change.
DATA = (np.arange(60 * 6).reshape(60, 6) * 7919 % 101) / 100
DATA[35:, :2] += 3


def fixture(version, method):
    return Path(__file__).parent / "fixtures" / f"checkpoint-format-{version}" / method


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for method in sys.argv[1:]:
        shutil.rmtree(folder := fixture(FORMAT_VERSION, method), ignore_errors=True)
        detect(DATA, method=method, checkpoint=folder)
