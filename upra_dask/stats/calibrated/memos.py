"""The first pass's fits, kept with their block so that the second need not search again."""

import numpy as np

from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.series.blocks import Batch, Block

_WORTH_KEEPING = 1 / 16  # Of a block's series. To search fewer again is quicker than a file.


def keep(block: Block, fitted: list[OwnChanges], n_searched: int) -> None:
    """The changes' rows must be their series' slots, in order."""
    if n_searched > _WORTH_KEEPING * block.ids.size:
        columns = (np.concatenate(each) for each in zip(*fitted, strict=True))
        block.memo.update(zip(OwnChanges._fields, columns, strict=True))


def recall(block: Block, batch: Batch) -> OwnChanges | None:
    if not block.memo:
        return None
    first, stop = np.searchsorted(block.memo["row"], [batch.slots[0], batch.slots[-1] + 1])
    changes = OwnChanges(*(block.memo[name][first:stop] for name in OwnChanges._fields))
    return changes._replace(row=np.searchsorted(batch.slots, changes.row))
