"""What has been found in some series, kept so that none is searched twice."""

from typing import NamedTuple

import numpy as np

from upra_dask.stats.search.own_changes import OwnChanges
from upra_dask.stats.search.search import Found
from upra_dask.stats.series.blocks import Batch, Block

# Series that are not ordinary are measured twice. Were half of them so, nothing would be saved.
_FEW = 0.25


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


def keep(block: Block, batches: list[OwnChanges], apart: list[np.ndarray]) -> None:
    """Leave in a block's memo what was found in each batch, and which series are not ordinary.

    Both go by slots. Each is one array, since the driver may hold the memos of many blocks.
    """
    block.memo["parts"] = np.hstack([OwnChanges.none(), *batches])
    if apart and (slots := np.concatenate(apart)).size < _FEW * block.ids.size:
        block.memo["apart"] = slots


def recall_ordinary(block: Block, batch: Batch) -> np.ndarray:
    """Marks the series that are known to be ordinary."""
    if (apart := block.memo.get("apart")) is None:
        return np.zeros(batch.ids.size, bool)
    return ~np.isin(batch.slots, apart)


def recall(block: Block, batch: Batch) -> Found | None:
    if (table := block.memo.get("parts")) is None:
        return None
    first, stop = np.searchsorted(table[0], [batch.slots[0], batch.slots[-1] + 1])
    columns = zip(table[:, first:stop], OwnChanges.none(), strict=True)
    parts = OwnChanges(*(column.astype(like.dtype) for column, like in columns))
    return Found(
        parts._replace(row=np.searchsorted(batch.slots, parts.row)), np.ones(batch.ids.size, bool)
    )
