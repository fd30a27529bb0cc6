"""What has been found in some series, kept so that none is searched twice."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.search import Found
from upra_dask.stats.series.blocks import Batch, Block

_WORTH_KEEPING = 1 / 16  # Of a block's series. To search fewer again is quicker than a file.


class Searched(NamedTuple):
    """The pilot's sample."""

    ids: np.ndarray
    found: Found

    def recall(self, batch: Batch) -> Found:
        rows = np.full(batch.ids.size, -1)
        _, mine, theirs = np.intersect1d(self.ids, batch.ids, return_indices=True)
        rows[theirs] = mine
        return self.found.take(rows)


def keep(block: Block, batches: list[OwnChanges], n_searched: int) -> None:
    """Leave in a block's memo what was found in each batch, with slots for rows."""
    if n_searched > _WORTH_KEEPING * block.ids.size:
        columns = (np.concatenate(each) for each in zip(*batches, strict=True))
        block.memo.update(zip(OwnChanges._fields, columns, strict=True))


def recall(block: Block, batch: Batch) -> Found | None:
    if not block.memo:
        return None
    first, stop = np.searchsorted(block.memo["row"], [batch.slots[0], batch.slots[-1] + 1])
    parts = OwnChanges(*(block.memo[name][first:stop] for name in OwnChanges._fields))
    return Found(
        parts._replace(row=np.searchsorted(batch.slots, parts.row)), np.ones(batch.ids.size, bool)
    )
