import re
from functools import reduce

import numpy as np
import pytest

from upra_dask.stats.diagnostics.census import Census, about_gaps
from upra_dask.stats.series.blocks import Block

CHANCE = np.random.default_rng(0).random((500, 8))
LATE, COLUMN = np.arange(500)[:, None] >= 300, np.arange(8)


@pytest.mark.parametrize(
    ("absent", "expected"),
    [
        (LATE & (COLUMN == 2) & (CHANCE < 0.8), r"\(c\), mostly at locations 30\d to 49\d, where"),
        (LATE & (COLUMN < 5), "5 of 8 coordinates.*mostly at locations 300 to 499$"),
        (np.where(COLUMN == 6, 0.6, 0.01) > CHANCE, r"\(mainly g\), spread over the times"),
        (CHANCE < 0.2, "8 of 8 coordinates, spread over the times"),
        ((COLUMN == 0) | (COLUMN == 1) & (CHANCE < 0.1), r"1 of 7 coordinates \(b\), spread"),
    ],
)
def test_the_note_on_gaps_says_where_and_when(absent, expected):
    x, notes = np.where(absent, np.nan, 1.0), set()
    for pieces in (1, 3):
        blocks = (
            Block(x[:, ids], ids, np.arange(500), 1) for ids in np.array_split(COLUMN, pieces)
        )
        census = reduce(Census.add, map(Census.of_gaps, blocks), Census.none(500))
        notes.update(about_gaps(census, "abcdefgh".__getitem__))
    (note,) = notes
    assert re.search(expected, note), note
