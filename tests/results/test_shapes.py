"""The shape, duration, kind and importance of changes, wherever a result shows them."""

import json

import numpy as np
import pytest
import xarray as xr
from results.made_up import make_each, make_each_values, make_result, make_values

from upra_dask.results import load
from upra_dask.results.export import to_json

pytestmark = pytest.mark.filterwarnings("error")

TRAITS = {
    "shape": ["step", "ramp"],
    "duration": [0, 16],
    "kind": ["spread", "level"],
    "importance": [0.25, 0.5],
}


def shaped():
    return make_result(make_values() | {f"change_{name}": v for name, v in TRAITS.items()})


def shaped_each():
    values = make_each_values()
    found, second = values["change_point"] >= 0, values["change_point"] == 70
    values["shape"] = np.where(found, second, -1).astype(np.int8)
    values["duration"] = np.where(found, 8.0 * second, np.nan)
    return make_each(values, attrs={"shapes": ["step", "fade"]})


def test_shared_changes():
    result = shaped()
    assert result.to_dataframe().iloc[:, -4:].to_dict("list") == TRAITS
    assert json.loads(to_json(result))["changes"][1]["shape"] == "ramp"
    assert "ramp, 16 rows" in repr(result)
    assert "spread" in repr(result)
    (bars,) = [c for c in result.plot("scan").axes[0].collections if c.get_label() == "duration"]
    assert bars.get_segments()[0][:, 0].tolist() == [79.5, 95.5]


def test_each_series_own_changes(tmp_path):
    shaped_each().save(tmp_path / "r")
    each = load(tmp_path / "r")
    table = each.to_dataframe()
    assert table["shape"].tolist() == ["step", "fade", "fade"]
    assert table.duration.tolist() == [0, 8, 8]
    assert "fade, 8 rows" in repr(each)
    flags = xr.open_zarr(tmp_path / "r")["shape"].attrs
    assert (flags["flag_values"], flags["flag_meanings"]) == ([-1, 0, 1], "none step fade")


@pytest.mark.parametrize(
    ("kernel", "shape", "kind"),
    [("slope", "bend", "level"), ("sign_square", "step", "spread"), ("cdf", "step", "unknown")],
)
def test_the_kernel_stands_in(kernel, shape, kind):
    for make in (make_result, make_each):
        table = make(attrs={"kernel": kernel}).to_dataframe()
        assert table.iloc[0, -4:-1].tolist() == [shape, 0, kind]
