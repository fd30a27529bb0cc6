"""What has been found in some series, kept so that none is searched twice."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.search import Found
from upra_dask.stats.series.blocks import Batch, Block


class Searched(NamedTuple):
    """The pilot's sample."""

    ids: np.ndarray
    found: Found

    def recall(self, batch: Batch) -> Found:
        rows = np.full(batch.ids.size, -1)
        _, mine, theirs = np.intersect1d(
            self.ids, batch.ids, assume_unique=True, return_indices=True
        )
        rows[theirs] = mine
        return self.found.take(rows)


def keep(block: Block, batches: list[OwnChanges]) -> None:
    """Leave in a block's memo what was found in each batch, with slots for rows.

    It is one table, since the driver may hold the memos of many thousands of blocks.
    """
    block.memo["parts"] = np.hstack([OwnChanges.none(), *batches])


def recall(block: Block, batch: Batch) -> Found | None:
    if (table := block.memo.get("parts")) is None:
        return None
    first, stop = np.searchsorted(table[0], [batch.slots[0], batch.slots[-1] + 1])
    columns = zip(table[:, first:stop], OwnChanges.none(), strict=True)
    parts = OwnChanges(*(column.astype(like.dtype) for column, like in columns))
    return Found(
        parts._replace(row=np.searchsorted(batch.slots, parts.row)), np.ones(batch.ids.size, bool)
    )
