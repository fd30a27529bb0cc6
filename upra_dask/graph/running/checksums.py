"""Checksums of the values that each pass reads, to show that all read the same input."""

import zlib
from dataclasses import dataclass

import numpy as np

from upra_dask.stats.series.blocks import Block

_ROW_WORDS = 1021  # Odd, so that the same change to every word cannot sum to nothing.


def checksum(block: Block) -> int:
    """A CRC of the bytes' sums along rows and columns, since one of the bytes would slow a scan."""
    content = np.ascontiguousarray(block.values).reshape(-1).view(np.uint8)
    whole = content.size - content.size % (8 * _ROW_WORDS)
    words = content[:whole].view(np.uint64).reshape(-1, _ROW_WORDS)
    total = checksum(block.partner) if block.partner else 0
    for part in (words.sum(axis=0), words.sum(axis=1), content[whole:]):
        total = zlib.crc32(part.data, total)
    return total


@dataclass(frozen=True)
class Recheck:
    """A pass that only reads."""

    name = "recheck"

    def blank(self) -> int:
        return 0

    def summarise(self, block: Block) -> int:
        return 0

    def combine(self, first: int, second: int) -> int:
        return 0
