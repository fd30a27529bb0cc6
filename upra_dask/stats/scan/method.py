"""What the two methods must each supply to the one pipeline."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from upra_dask.stats.diagnostics.census import Census
from upra_dask.stats.passes import S
from upra_dask.stats.scan.refinement import Candidate, Refinement
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Settings


class Verdict(NamedTuple):
    """What the first pass shows."""

    scan: np.ndarray
    thresholds: np.ndarray
    p_value: float
    reject: bool
    candidates: list[Candidate]
    n_tested: int
    """How many series were scanned."""
    detectable: bool
    """Whether any change, however large, could have been found."""
    census: Census | None = None
    p_without: float = 1.0
    """The p-value, should the second pass drop every candidate."""
    n_unshared: int = 0
    """How many of the series' own changes are left out, since such changes happen all the time."""


@dataclass(frozen=True)
class Method(ABC, Generic[S]):
    """S is the summary of its scan."""

    series: SeriesMaker

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @abstractmethod
    def blank(self) -> S:
        """The scan of no series."""

    @abstractmethod
    def scan(self, block: Block) -> S: ...

    @abstractmethod
    def combine(self, first: S, second: S) -> S: ...

    @abstractmethod
    def locate(self, scan: S) -> Verdict:
        """May reuse the summary's arrays, since those of a long series are large."""

    @abstractmethod
    def refinement(self, verdict: Verdict) -> Refinement: ...

    @abstractmethod
    def error_control(self) -> str:
        """What a series being marked as changed guarantees."""


@dataclass(frozen=True)
class ScanPass(Generic[S]):
    """The first pass: scan and bootstrap each block, then take maxima."""

    method: Method[S]
    name = "scan"

    def blank(self) -> S:
        return self.method.blank()

    def summarise(self, block: Block) -> S:
        return self.method.scan(block)

    def combine(self, first: S, second: S) -> S:
        return self.method.combine(first, second)
