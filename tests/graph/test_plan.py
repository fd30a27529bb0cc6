import re
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import pytest
from cases import QUICK, chunked, step
from hypothesis import given
from hypothesis import strategies as st

from upra_dask import InputError, detect
from upra_dask.api import dry_run
from upra_dask.graph import run
from upra_dask.graph.planning import planner
from upra_dask.graph.planning.grid import Grid
from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.running import waves
from upra_dask.stats.scan.method import ScanPass


@pytest.fixture(autouse=True)
def two_threads():
    with dask.config.set(num_workers=2):
        yield


def store(shape, chunks):
    return da.zeros(shape, chunks=chunks, dtype=np.float32)


@given(data=st.data(), shape=st.lists(st.integers(1, 12), min_size=1, max_size=3))
@QUICK
def test_blocks_cover_each_coordinate_once_and_respect_chunks(data, shape):
    ids = np.arange(np.prod(shape)).reshape(shape)
    array, width = data.draw(chunked(ids)), data.draw(st.integers(1, 200))
    grid = Grid.over(array.chunks, width)
    seen = []
    for tile in grid.tiles():
        chunks = array.blocks[tuple(slice(each[0], each[-1] + 1) for each in grid.chunks_in(tile))]
        values = chunks.compute()
        for block in grid.blocks_in(tile):
            assert grid.ids(block).size <= width
            assert grid.ids(block).tolist() == values[grid.box_in_tile(block)].ravel().tolist()
            assert grid.blocks_holding(grid.ids(block)) == {block}
            seen += grid.ids(block).tolist()
    assert sorted(seen) == ids.ravel().tolist()


@pytest.mark.parametrize(
    ("shape", "chunks", "staged"),
    [
        ((600, 4_000_000), (600, 5000), False),
        ((600, 4_000_000), (1, 4_000_000), True),
        ((600, 2000, 2000), (10, 100, 100), False),
        ((10**6, 100), (10**6, 1), False),
        ((10**6, 100), (10**4, 100), True),
    ],
)
def test_large_jobs_fit_a_gigabyte(shape, chunks, staged):
    plan = dry_run(store(shape, chunks), memory_limit="1GB").to_dict()
    assert plan["staged"] == staged
    assert plan["scratch_bytes"] == (4 * np.prod(shape) if staged else 0)
    assert plan["memory_bytes"] <= plan["memory_budget"] < 10**9


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((600, 10**6), -1), ((600, 10**9), (600, 10**6)), ((5 * 10**6, 4), (10**5, 4))],
)
def test_a_refusal_names_a_limit_that_fits(shape, chunks):
    with pytest.raises(InputError, match="does not fit in memory") as refusal:
        detect(store(shape, chunks), memory_limit="1GB")
    needed = re.search(r"a memory_limit of ([\d.]+ .B)", str(refusal.value))[1]
    assert dry_run(store(shape, chunks), memory_limit=needed).n_blocks


def test_a_tight_limit_shrinks_the_batches_before_the_blocks():
    with dask.config.set(num_workers=2):
        roomy, tight = (
            dry_run(store((600, 10**6), (600, 5000)), memory_limit=limit)
            for limit in ("4GB", "720MB")
        )
    assert tight.batch_size < roomy.batch_size
    assert tight.grid.block_width >= 5 * tight.batch_size


def test_a_refusal_names_chunks_that_fit():
    with pytest.raises(InputError, match=r"chunks of at most 60 MB rather than 2.4 GB"):
        detect(store((600, 10**6), -1), memory_limit="1GB")
    assert dry_run(store((600, 10**6), (600, 60_000_000 // 2400)), memory_limit="1GB").n_blocks


@pytest.mark.parametrize("in_line", [False, True])
def test_progress_keeps_pace_with_the_work(in_line, monkeypatch):
    analysed, shown, summarise = [], [], ScanPass.summarise

    @contextmanager
    def record(name, *_):
        yield lambda count: name == "scan" and shown.append((count, len(analysed)))

    def counted(self, block):
        analysed.append(block.ids)
        return summarise(self, block)

    monkeypatch.setattr(planner, "_BLOCK_VALUES", 40)
    monkeypatch.setattr(waves, "_MILESTONES", 16)
    monkeypatch.setattr(Plan, "folds_in_line", in_line)
    monkeypatch.setattr(ScanPass, "summarise", counted)
    monkeypatch.setattr(run, "show_progress", record)
    with dask.config.set(scheduler="synchronous"):
        detect(step(40, 101, 20, 5))
    counts, done = np.transpose(shown)
    assert counts.sum() == len(analysed) == 101
    assert np.all(counts.cumsum() <= done)
    assert np.all(counts.cumsum() >= done - 25)


def test_progress_is_plain_lines_without_a_terminal(capsys):
    detect(step(100, 4, 50, 3))
    assert capsys.readouterr() == ("", "")
    detect(step(100, 4, 50, 3), progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert re.search(r"^scan: 1/1 blocks \(100%\) in \d+ s$", err, re.MULTILINE)
    assert "\r" not in err
