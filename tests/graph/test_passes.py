"""Any pass, whatever its summary and its maps, runs and resumes through `Run`."""

import tracemalloc
from dataclasses import dataclass
from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import pytest

from upra_dask.graph.planning.plan import Plan
from upra_dask.graph.storage import records
from upra_dask.job import prepare_job

X = np.random.default_rng(0).normal(size=(40, 6, 7))


@dataclass(frozen=True)
class Extremes:
    lowest: float
    highest: np.ndarray


class Totals(NamedTuple):
    count: int
    extremes: tuple[Extremes]


@dataclass(frozen=True)
class Scaled:
    """Maps each coordinate's first value, times a factor for each layer and row."""

    map_shape: tuple[int, int]
    name = "scaled"

    @property
    def factors(self):
        return np.arange(np.prod(self.map_shape)).reshape(*self.map_shape, 1)

    def blank(self):
        return Totals(0, (Extremes(np.inf, np.zeros(0)),))

    def summarise(self, block, maps):
        wanted = np.flatnonzero(block.ids % 5)  # The others must come out as NaN.
        for slots in np.array_split(wanted[::-1], wanted.size // 4 + 1):
            maps.write(slots, self.factors * block.values[0, slots])
        return Totals(block.ids.size, (Extremes(block.values.min(), block.values.max(axis=1)),))

    def combine(self, first, second):
        (one,), (other,) = first.extremes, second.extremes
        both = Extremes(min(one.lowest, other.lowest), np.maximum(one.highest, other.highest))
        return Totals(first.count + second.count, (both,))


def run(x, step, **execution):
    job = prepare_job(x, method="paper", **execution)
    with job.run as running:
        running.sample()
        return running.map(step)


def assert_right(step, summary, maps):
    assert summary.count == 42 and type(summary.count) is int
    assert summary.extremes[0].lowest == X.min()
    np.testing.assert_array_equal(summary.extremes[0].highest, X.max(axis=(1, 2)))
    expected = step.factors * np.where(np.arange(42) % 5, X[0].ravel(), np.nan)
    np.testing.assert_array_equal(maps, expected.reshape(*step.map_shape, 6, 7), strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (4, 13), (8, 3)])
@pytest.mark.parametrize("first", ["eager", "lazy", "in parts"])
@pytest.mark.parametrize("second", ["eager", "lazy", "in parts"])
def test_maps_resume_in_any_form(shape, first, second, tmp_path, analysed, blocks_of):
    blocks_of(40 * 14)
    for form in (first, second):
        analysed.clear()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Plan, "largest_eager_maps", 10**6 if form == "eager" else 0)
            patch.setattr(records, "MAP_PART_BYTES", 1000 if form == "in parts" else 10**6)
            summary, maps = run(X, Scaled(shape), checkpoint=tmp_path)
        assert isinstance(maps, np.ndarray if form == "eager" else da.Array)
        assert_right(Scaled(shape), summary, maps)
    assert not analysed


def test_a_torn_part_of_the_maps_is_recomputed(tmp_path, analysed, blocks_of, monkeypatch):
    blocks_of(40 * 14)
    monkeypatch.setattr(Plan, "largest_eager_maps", 0)
    monkeypatch.setattr(records, "MAP_PART_BYTES", 1000)
    run(X, step := Scaled((4, 13)), checkpoint=tmp_path)
    max(tmp_path.glob("scaled/maps/*")).write_bytes(b"torn")
    analysed.clear()
    assert_right(step, *run(X, step, checkpoint=tmp_path))
    assert len(analysed) == 1


def test_a_blocks_maps_are_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(Plan, "largest_eager_maps", 0)
    monkeypatch.setattr(records, "MAP_PART_BYTES", 2 * 10**6)
    x = np.ones((40, 1000))
    run(x, Scaled((1, 1)))  # So that imports are not counted.
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            _, maps = run(x, Scaled((4, 600)), scratch=tmp_path)
            assert da.nanmax(maps).compute() == 4 * 600 - 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert maps.numblocks[-1] == 1
    assert peak < maps.nbytes / 2
