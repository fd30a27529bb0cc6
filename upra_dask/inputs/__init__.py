"""Anything a user has, as a lazy array with its labels."""

from upra_dask.inputs.fingerprints import fingerprint, fingerprint_stores, is_gone, stamp
from upra_dask.inputs.internals import close_files
from upra_dask.inputs.opening import open_source
from upra_dask.inputs.runs import find_runs
from upra_dask.inputs.seasons import named_cycles, season_phase
from upra_dask.inputs.sentinels import sentinel_warnings
from upra_dask.inputs.source import Source
from upra_dask.inputs.spacing import read_clock

__all__ = [
    "Source",
    "close_files",
    "find_runs",
    "fingerprint",
    "fingerprint_stores",
    "is_gone",
    "named_cycles",
    "open_source",
    "read_clock",
    "season_phase",
    "sentinel_warnings",
    "stamp",
]
