"""Watching data as it arrives.

open → lock → learn the baseline, once → watch each slab of new rows → commit → report
"""

from upra_dask.monitoring.call import monitor, reporting

__all__ = ["monitor", "reporting"]
