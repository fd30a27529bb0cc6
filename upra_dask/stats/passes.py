"""The contract between the statistics and the graphs that run them."""

from typing import Protocol

import numpy as np

from upra_dask.stats.series.blocks import Block

Summary = dict[str, np.ndarray]
"""What a task returns to the reduction. Its size does not grow with d."""

MAPS = "maps"
"""The one entry of a block's summary that is not reduced: shape (3, change, series in block)."""
MAP_BYTES = 3 * 8


class Pass(Protocol):
    """One sweep over the data, declared as what to take from a block and how to combine."""

    @property
    def name(self) -> str: ...

    def summarise(self, block: Block) -> Summary: ...

    def combine(self, first: Summary, second: Summary) -> Summary: ...
