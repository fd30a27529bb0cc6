"""The answer does not depend on chunks, schedulers, workers or staging."""

import gc
import logging
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import QUICK, assert_same_answer, autoregressive, chunked
from distributed import Client
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info
from watched import Watched

from upra_dask import InputError, detect, load
from upra_dask.api import dry_run
from upra_dask.graph.planning import plan, planner
from upra_dask.graph.running import waves

METHODS = ["calibrated", "paper"]
pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def field(n=120, shape=(24, 30)):
    """Wider than the pilot's sample, autocorrelated, and with two changes."""
    x = autoregressive(n, np.prod(shape), 0.2).reshape(n, *shape)
    x[40:, 1:4, 2:5] += 3
    x[80:, -2:, -3:] *= 3
    x[80:, -2:, -3:] -= 6
    return x.astype(np.float32)


def field_for(kernel):
    """Pairs are many, so their field is small. Some of its coordinates start to move together."""
    if kernel != "covariance":
        return field()
    x = autoregressive(120, 30, 0.2).reshape(120, 5, 6)
    x[60:, 1:4, 2:5] += 8 * np.random.default_rng(1).choice([-1, 1], (60, 1, 1))
    return x.astype(np.float32)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(planner, "_BLOCK_VALUES", 120 * 40)
    monkeypatch.setattr(planner, "_SMALLEST_BLOCK_VALUES", 120 * 7)


@pytest.fixture
def staged(monkeypatch):
    monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)


@pytest.mark.parametrize("kernel", ["sign", "linear", "sign_square", "cdf", "covariance"])
@pytest.mark.parametrize("method", METHODS)
def test_any_chunks_blocks_and_waves(method, kernel):
    x = field_for(kernel)
    options = {"method": method, "kernel": kernel, "bandwidths": [20, 30], "n_boot": 40}
    expected = detect(x, **options)
    assert expected.change_points.size

    @given(chunked(x), st.integers(8, 200), st.booleans(), st.booleans(), st.integers(1, 3))
    @settings(QUICK, max_examples=8, phases=[Phase.generate])  # Shrinking would take minutes.
    def check(array, width, stage, lazy, threads):
        with pytest.MonkeyPatch.context() as patch, dask.config.set(num_workers=threads):
            patch.setattr(planner, "_BLOCK_VALUES", 120 * width)
            patch.setattr(planner, "_SMALLEST_BLOCK_VALUES", 120)
            patch.setattr(waves, "WAVE_TASKS", 20)
            if stage:
                patch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
            if lazy:
                patch.setattr(plan.Plan, "largest_eager_maps", 0)
                patch.setattr(plan.Plan, "folds_in_line", True)
            result = detect(array, **options)
        assert isinstance(result.jump.data, da.Array) == lazy
        assert result.dataset.n_changed.equals(expected.dataset.n_changed)
        assert_same_answer(result, expected)

    check()


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("workers", "processes"), [(1, False), (3, False), (2, True)])
def test_any_cluster(workers, processes, tmp_path, monkeypatch):
    x, path = field(), tmp_path / "x.zarr"
    zarr.create_array(path, data=x, chunks=(30, 24, 10))
    expected = {method: detect(x, method=method) for method in METHODS}
    own = detect(x[:, :5], kernel=lambda x, y: y - x, method="paper")
    options = {"host": "127.0.0.1"} if processes else {"processes": False}
    with Client(
        n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0", **options
    ) as client:
        for method in METHODS:
            assert_same_answer(detect(path, method=method), expected[method])
            assert_same_answer(detect(x, method=method, client=client), expected[method])
        assert_same_answer(detect(x[:, :5], kernel=lambda x, y: y - x, method="paper"), own)
        monkeypatch.setattr(planner, "_LARGEST_GATHERED_TILE", 0)
        monkeypatch.setattr(plan.Plan, "largest_eager_maps", 0)
        assert_same_answer(detect(path, scratch=tmp_path / "scratch"), expected["calibrated"])
        assert dry_run(path).resources.workers == workers
        nested = client.submit(lambda: detect(x).change_points).result(timeout=120)
        assert nested.tolist() == expected["calibrated"].change_points.tolist()


@pytest.mark.usefixtures("small_blocks")
def test_the_synchronous_scheduler():
    expected = detect(field())
    with dask.config.set(scheduler="synchronous"):
        assert_same_answer(detect(da.from_array(field(), chunks=13)), expected)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("stage", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        pytest.param({"chunks": (1, 24, 30)}, id="one time a chunk"),
        pytest.param({"chunks": (120, 7, 8)}, id="tiled"),
        pytest.param({"chunks": (20, 6, 10), "shards": (60, 12, 30)}, id="sharded"),
        pytest.param({"chunks": (50, 24, 9), "zarr_format": 2}, id="format 2"),
    ],
)
def test_any_layout_of_a_store(layout, stage, tmp_path, request):
    x = (field() * 100).astype(">i2" if "zarr_format" in layout else "i2")
    expected = detect(x)
    if stage:
        request.getfixturevalue("staged")
    zarr.create_array(tmp_path / "x.zarr", data=x, **layout)
    assert_same_answer(detect(tmp_path / "x.zarr"), expected)


@pytest.mark.usefixtures("small_blocks", "staged")
def test_time_last_and_out_of_order():
    x, order = field(), np.random.default_rng(0).permutation(120)
    data = xr.DataArray(x[order], dims=("time", "y", "x"), coords={"time": order})
    assert_same_answer(detect(data.transpose(..., "time").chunk(time=25, y=9)), detect(x))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kernel", "chunks"),
    [
        ("sign", (120, 2, 3)),
        ("sign", (120, 12, 30)),
        ("sign", (7, 24, 11)),
        ("covariance", (50, 2, 3)),
    ],
)
@pytest.mark.parametrize(("room", "reads"), [(10**8, {2}), (0, {2, 3})])
def test_each_chunk_is_read_once_in_each_pass(method, kernel, chunks, room, reads, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_HELD", room)
    monkeypatch.setattr(waves, "WAVE_TASKS", 10)
    store = Watched(field_for(kernel), chunks)
    options = {"method": method, "kernel": kernel}
    passes = dry_run(store.array, **options).to_dict()["passes"]
    assert not store.reads
    assert detect(store.array, **options).change_points.size
    assert passes == ["sample", "scan", "jumps"]
    assert len(store.reads) == store.array.npartitions
    assert set(store.reads.values()) <= reads


def test_concurrent_analyses_agree_and_leave_blas_as_it_was():
    x, before = field(), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(detect, [x] * 8)
    for result in others:
        assert_same_answer(result, first)
    assert threadpool_info() == before


def test_the_sample_reads_few_chunks_of_a_wide_store():
    store = Watched(np.random.default_rng(0).normal(size=(30, 20_000)), (30, 100))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_MOST_HELD", 0)
        patch.setattr(planner, "_BLOCK_VALUES", 3000)
        patch.setattr(planner, "_SMALLEST_BLOCK_VALUES", 3000)
        assert not detect(store.array, alpha=0.005).reject
    assert 200 < store.reads.total() <= 200 + 32


@pytest.mark.usefixtures("small_blocks", "staged")
def test_staging_reads_the_source_once_says_so_and_cleans_up(tmp_path, caplog):
    store = Watched(field(), (7, 24, 30))
    with caplog.at_level(logging.INFO, logger="upra_dask"):
        assert detect(store.array, scratch=tmp_path).change_points.size
    assert set(store.reads.values()) == {1}
    assert f"staging 346 kB through {tmp_path}" in caplog.text
    assert not list(tmp_path.iterdir())

    store.reads_allowed = store.reads.total() + 9
    with pytest.raises(ConnectionError):
        detect(store.array, scratch=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("small_blocks")
def test_lazy_maps_live_as_long_as_they_are_used(tmp_path, monkeypatch):
    expected, scratch = detect(field()), tmp_path / "scratch"
    monkeypatch.setattr(plan.Plan, "largest_eager_maps", 0)
    result = detect(field(), scratch=scratch)
    result.save(tmp_path / "result.zarr")
    jump = result.jump
    del result
    gc.collect()
    np.testing.assert_array_equal(jump, expected.jump)
    del jump
    gc.collect()
    assert not list(scratch.iterdir())
    assert_same_answer(load(tmp_path / "result.zarr"), expected)


@pytest.mark.usefixtures("small_blocks", "staged")
def test_scratch_and_checkpoint_in_object_storage(s3_bucket):
    import s3fs

    store = Watched(field(shape=(10, 12)), (60, 10, 12))
    expected = detect(field(shape=(10, 12)))
    places = {"scratch": f"{s3_bucket}/scratch", "checkpoint": f"{s3_bucket}/checkpoint"}
    options = {"secret": "a-secret-of-ours", "key": "testing"}
    for _ in range(2):
        assert_same_answer(detect(store.array, storage_options=options, **places), expected)
    files = s3fs.S3FileSystem(skip_instance_cache=True).cat(
        s3_bucket, recursive=True, on_error="omit"
    )
    assert all("/checkpoint/" in name for name in files)
    assert any("/scan/" in name for name in files)
    assert not any(b"a-secret-of-ours" in content for content in files.values())


@pytest.mark.usefixtures("staged")
def test_an_undeclared_mask_is_never_staged_as_numbers():
    x = np.ma.masked_equal(np.random.default_rng(0).integers(9, size=(60, 8)), 0)
    hidden = da.from_array(x, (10, 8), asarray=False, meta=np.empty((0, 0), x.dtype))
    with pytest.raises(InputError, match="declares int64, but a chunk is masked"):
        detect(hidden)
    assert_same_answer(detect(hidden.astype(float)), detect(x))
