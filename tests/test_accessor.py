"""`data.upra` is the four analyses."""

import numpy as np
import pytest
import xarray as xr

import upra_dask.xarray

VALUES = np.random.default_rng(0).normal(size=(120, 3)) + 6 * (np.arange(120) >= 80)[:, None]
ARRAY = xr.DataArray(VALUES, dims=("time", "site"), name="level")


@pytest.mark.parametrize("data", [ARRAY, ARRAY.to_dataset()], ids=["DataArray", "Dataset"])
def test_each_analysis_takes_its_arguments(data):
    assert data.upra.detect(alpha=0.1).dataset.identical(upra_dask.detect(data, alpha=0.1).dataset)
    assert data.upra.detect_each(max_changes=1).change_points.values.tolist() == [[80] * 3]
    assert data.upra.segment(1).change_points.tolist() == [80]


def test_the_monitor(tmp_path):
    alerts = ARRAY.upra.monitor(state=tmp_path / "state", baseline=70)
    assert 80 in alerts.to_dataframe().change_point.values


def test_a_tree_is_told_to_pick_a_node():
    tree = xr.DataTree.from_dict({"/river/north": ARRAY.to_dataset()})
    with pytest.raises(upra_dask.InputError, match=r"tree\['/river/north'\]\.to_dataset\(\)"):
        tree.upra.detect()
