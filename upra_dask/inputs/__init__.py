"""Anything a user has, as a lazy array with its labels."""

from upra_dask.inputs.fingerprints import fingerprint
from upra_dask.inputs.opening import open_source
from upra_dask.inputs.seasons import season_phase
from upra_dask.inputs.source import Source

__all__ = ["Source", "fingerprint", "open_source", "season_phase"]
