"""Later passes find what the scan left in a block's memo, wherever it had to be kept."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pytest
from distributed import Client

from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.storage import memos
from upra_dask.job import prepare_job

X = np.random.default_rng(0).normal(size=(40, 42))


@dataclass(frozen=True)
class Noting:
    """Counts the blocks whose memo is their own. The scan leaves one in all but the first."""

    name: str
    leaves: bool = True

    def blank(self):
        return 0

    def combine(self, first, second):
        return first + second

    def summarise(self, block):
        ids = np.hstack([block.ids, (block.partner or block).ids])
        if self.name == "scan" and self.leaves and ids.min() > 0:
            block.memo.update({"ids": ids, "fit.steps": np.zeros((0, 2), np.float32)})
        elif block.memo:
            np.testing.assert_array_equal(block.memo["ids"], ids, strict=True)
            assert block.memo["fit.steps"].shape == (0, 2)
            block.memo["ids"][:] = -1  # The next pass must not see this.
        return int(bool(block.memo))


@pytest.fixture(autouse=True)
def three_blocks(blocks_of, monkeypatch):
    blocks_of(40 * 14)
    monkeypatch.setattr(memos, "is_in_memory", lambda _: False)


@pytest.fixture(params=["held", "stored"])
def kept(request, monkeypatch):
    if request.param == "stored":
        monkeypatch.setattr(Plan, "held_memo_bytes", 0)
    return request.param


def start(kernel="sign", **execution):
    return prepare_job(X, kernel=kernel, **execution).run


@pytest.mark.parametrize(("kernel", "cluster"), [("sign", True), ("covariance", False)])
def test_each_unit_finds_its_own(kernel, cluster, kept, tmp_path):
    options = {"processes": False, "n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    client = Client(**options, protocol="tcp", host="127.0.0.1") if cluster else nullcontext()
    with client, start(kernel, scratch=tmp_path) as run:
        left = run.reduce(Noting("scan"))
        assert len(list(tmp_path.glob("*/*"))) == (left if kept == "stored" else 0)
        assert run.reduce(Noting("second")) == run.reduce(Noting("third")) == left > 1
    assert not list(tmp_path.iterdir())


def test_memos_survive_a_resume(kept, tmp_path, analysed):
    for _ in range(2):
        with start(checkpoint=tmp_path) as run:
            run.sample()
            run.reduce(Noting("scan"))
            assert run.reduce(Noting(f"after {len(analysed)}")) == 2
    assert analysed.count("scan") == 3


def test_empty_memos_make_no_files(kept, tmp_path):
    with start(scratch=tmp_path / "scratch") as run:
        assert run.reduce(Noting("scan", leaves=False)) == run.reduce(Noting("later")) == 0
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", ["unwritable", "torn"])
def test_a_lost_memo_is_empty(fault, tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "held_memo_bytes", 0)
    if fault == "unwritable":
        (tmp_path / "scratch").write_text("a file")
    with start(scratch=tmp_path / "scratch") as run:
        run.reduce(Noting("scan"))
        if fault == "torn":
            max(tmp_path.glob("scratch/*/*")).write_bytes(b"torn")
        assert run.reduce(Noting("later")) == (fault == "torn")
