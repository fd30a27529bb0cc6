"""What the two methods must each supply to the one pipeline."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from upra_dask.stats.passes import Summary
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


@dataclass(frozen=True)
class Method(ABC):
    series: SeriesMaker

    @property
    def settings(self) -> Settings:
        return self.series.settings

    @abstractmethod
    def scan(self, block: Block) -> Summary:
        """The block's ``peaks`` by bandwidth and location, its replicates' ``maxima``, the
        ``ceiling`` that its statistic could reach, and ``n_tested``, its count of series.
        """

    @abstractmethod
    def locate(self, scan: Summary) -> Verdict:
        """Takes the peaks out of the summary, since those of a long series are large."""

    @abstractmethod
    def refinement(self, candidates: list[Candidate], n_tested: int) -> Refinement: ...

    @abstractmethod
    def error_control(self) -> str:
        """What a series being marked as changed guarantees."""


@dataclass(frozen=True)
class ScanPass:
    """The first pass: scan and bootstrap each block, then take maxima."""

    method: Method
    name = "scan"

    def summarise(self, block: Block) -> Summary:
        return self.method.scan(block)

    def combine(self, first: Summary, second: Summary) -> Summary:
        return {
            name: (np.add if name == "n_tested" else np.maximum)(values, second[name])
            for name, values in first.items()
        }
