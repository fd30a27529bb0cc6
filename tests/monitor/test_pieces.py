"""However the rows come, and wherever a call is killed, the alerts are those of one call."""

import subprocess
import sys
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from upra_dask import monitor
from upra_dask.graph import watching
from upra_dask.graph.storage.folders import Folder


class Killed(BaseException):
    pass


def kill_after(patch, operations):
    """From then on nothing is written or removed, so no handler can tidy up."""
    left = iter(range(operations))

    def mortal(method):
        def call(*arguments):
            if next(left, None) is None:
                raise Killed
            return method(*arguments)

        return call

    for name in ("write", "remove"):
        patch.setattr(Folder, name, mortal(getattr(Folder, name)))


def scene(seed):
    """Uneven dates, a season, a common signal, gaps, and every kind of change."""
    rng = np.random.default_rng(seed)
    hours = np.cumsum(rng.choice([1, 1, 1, 2, 9], 260))
    values = rng.normal(size=(260, 30)) + rng.normal(size=(260, 1))
    values += 3 * np.sin(2 * np.pi * (hours[:, None] / 24 + rng.random(30)))
    for j, (row, size) in enumerate(zip(rng.integers(130, 240, 4), [3, -9, 50, -4], strict=True)):
        values[row:, j] += size
    values[170:, 5] *= 6
    values[200:, 6] = values[rng.random(values.shape) < 0.05] = np.nan
    values[220:, 7:] += rng.choice([-1, 1], 23)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h")
    return xr.DataArray(values.reshape(260, 5, 6), {"time": times, "y": range(5), "x": range(6)})


def in_order(*tables):
    table = pd.concat([table.astype({"y": "Int64", "x": "Int64"}) for table in tables])
    return table.sort_values(["detected_at", "y", "x", "kind"], ignore_index=True)


CALLS = st.tuples(
    st.integers(120, 260),  # The last row.
    st.booleans(),  # Whether the source is whole, or has the new rows alone.
    st.none() | st.tuples(st.integers(40, 260), st.integers(2, 5), st.integers(3, 6)),  # Chunks.
    st.none() | st.integers(0, 16),  # When it is killed.
)


@pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
@settings(max_examples=10, derandomize=True, deadline=None, phases=[Phase.generate])
@given(
    seed=st.integers(0, 99),
    calls=st.lists(CALLS, min_size=2, max_size=5),
    options=st.sampled_from([{}, {"remove_common": 1}, {"min_shift": 3.0, "direction": "down"}]),
)
def test_any_pieces_with_kills_give_the_alerts_of_one_call(tmp_path_factory, seed, calls, options):
    folder, data, options = tmp_path_factory.mktemp("s"), scene(seed), {"baseline": 120, **options}
    whole = monitor(data, state=folder / "whole", **options).to_dataframe()
    assert len(whole)
    tables, seen = [], 0
    for stop, grown, chunks, kill in [*sorted(calls, key=lambda c: c[0]), (260, False, None, None)]:
        piece = data[0 if grown else seen : stop]
        piece = piece.chunk(dict(zip(data.dims, chunks, strict=True))) if chunks else piece
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(watching, "_SLAB_ROWS", 50)
            if kill is not None:
                kill_after(patch, kill)
            try:
                alerts = monitor(piece, state=folder / "pieces", **options)
            except Killed:
                continue
        tables.append(alerts.to_dataframe())
        seen = stop
    pd.testing.assert_frame_equal(in_order(*tables), in_order(whole), rtol=1e-5)
    pd.testing.assert_frame_equal(alerts.history().to_dataframe(), whole, rtol=1e-5)
    assert len(list((folder / "pieces").glob("generation-*"))) == 1


def test_a_kill_at_every_write_of_a_call(plant, watch, tmp_path):
    whole = watch(plant)
    for operations in range(99):
        state = tmp_path / str(operations)
        with pytest.MonkeyPatch.context() as patch:
            kill_after(patch, operations)
            try:
                monitor(plant, state=state, baseline=200)
                break
            except Killed:
                pass
        again = monitor(plant, state=state, baseline=200)
        pd.testing.assert_frame_equal(again.to_dataframe(), whole, check_exact=True)
    assert 10 < operations < 98


def test_a_process_that_dies_before_it_prints_loses_nothing(plant, watch, state, tmp_path):
    plant.to_parquet(source := tmp_path / "plant.parquet")
    script = (
        "import os, signal; from upra_dask.cli import main; from upra_dask.results import alerts\n"
        "alerts.Alerts.describe = lambda _: os.kill(os.getpid(), signal.SIGKILL)\n"
        "main()"
    )
    flags = ["monitor", source, "--state", state, "--baseline", "200"]
    assert subprocess.run([sys.executable, "-c", script, *flags], check=False).returncode == -9
    pd.testing.assert_frame_equal(monitor(plant, state=state).to_dataframe(), watch(plant))
    assert not monitor(plant, state=state)


def test_only_new_rows_are_read_and_none_is_staged(plant, watch, state, tmp_path):
    read = []

    def reading(values, block_id):
        read.append(block_id[0])
        return values

    values = np.tile(plant.to_numpy(), 100)
    monitor(values[:200], state=state)
    lazy = da.from_array(values, (10, -1)).map_blocks(reading, meta=np.empty((0, 0)))
    (tmp_path / "unusable").touch()
    alerts = monitor(lazy, state=state, memory_limit="30MB", scratch=tmp_path / "unusable")
    assert sorted(read) == list(range(20, 40))
    pd.testing.assert_frame_equal(alerts.to_dataframe(), watch(values))


def test_the_state_does_not_grow(state, files_of):
    times = pd.date_range("2024", periods=9000, freq="min")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(9000, 3)), times)
    sizes = []
    for stop in (300, 9000):
        monitor(data[:stop], state=state, patience=1e8)
        sizes.append(sum(map(len, files_of(state).values())))
    assert sizes[1] - sizes[0] == len("9000") - len("300")


def test_a_remote_state_and_a_cluster(plant, watch, s3_bucket, tmp_path):
    from distributed import Client

    whole = watch(plant)
    monitor(plant[:270], state=f"{s3_bucket}/state", baseline=200)
    alerts = monitor(plant[270:], state=f"{s3_bucket}/state")
    assert len(alerts) == 2
    pd.testing.assert_frame_equal(alerts.history().to_dataframe(), whole)
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local) as client:
        lazy = xr.DataArray(plant, dims=("time", "column")).chunk(time=150, column=5)
        pd.testing.assert_frame_equal(watch(lazy, client=client), whole)


def test_a_state_of_format_1_goes_on(plant, state):
    """It was made from the plant's first 262 rows, so it holds one alert and half of the next."""
    zipfile.ZipFile(Path(__file__).parent / "state_format_1.zip").extractall(state)
    alerts = monitor(plant[262:], state=state, baseline=200)
    assert alerts.to_dataframe()["column"].tolist() == ["s1", "s2", "s3"]
    history = alerts.history().to_dataframe()
    assert history["change_point"].tolist() == pytest.approx([250, 260, 280, 330], abs=2)
    assert history["time"].tolist() == plant.index[history["change_point"]].tolist()
    assert history["shift"][:2].tolist() == pytest.approx([-6, 5], abs=1.5)
