"""The plots and the report show the right things in the right places."""

import io
import re
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from results.made_up import make_result, make_values

from upra_dask import InputError
from upra_dask.results.plots.reduce import cell_edges, crests, extremes
from upra_dask.results.report import render_report

pytestmark = pytest.mark.filterwarnings("error")
pyplot.switch_backend("agg")


def rendered(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure


@pytest.mark.parametrize("chunks", [None, ((3, 11, 9), (1, 4), (20, 2, 15))])
def test_cells_keep_their_extremes(chunks):
    jump = np.random.default_rng(0).normal(size=(23, 5, 37))
    jump[:8, :, :10] = np.nan
    changed = abs(jump) > 2.5
    edges = [cell_edges(23, 4), cell_edges(5, 1), cell_edges(37, 6)]
    peaks = extremes(jump if chunks is None else da.from_array(jump, chunks), changed, edges)
    for row, column in np.ndindex(4, 6):
        cell = np.s_[edges[0][row] : edges[0][row + 1], :, edges[2][column] : edges[2][column + 1]]
        groups = pd.Series(jump[cell].ravel()), pd.Series(jump[cell][changed[cell]])
        expected = [end for group in groups for end in (group.min(), group.max())]
        np.testing.assert_array_equal(peaks[:, row, 0, column], expected)


def test_a_narrow_peak_survives_thinning():
    scan = np.zeros(10**6)
    scan[654_321] = 9
    places, heights = crests(scan)
    assert heights.max() == 9
    assert abs(places[heights.argmax()] - 654_321) < 500


def test_one_changed_pixel_is_ringed_where_it_lies():
    values = make_values(shape=(1500, 1500), points=(40,))
    values["jump"][0, 0, 0], values["changed"][0, 0, 0] = 0, False
    values["jump"][0, 1200, 300], values["changed"][0, 1200, 300] = -2, True
    values["jump"] = da.from_array(values["jump"], chunks=(1, 700, 900), name=False)
    scale = np.linspace(0, 150, 1500)
    coords = {"lon": xr.Variable("lon", scale), "lat": xr.Variable("lat", 75 - scale)}
    axes = make_result(values, feature_dims=("lon", "lat"), coords=coords).plot("map").axes[0]
    _, marked, rings = axes.collections
    assert marked.get_array().compressed().tolist() == [-2]
    np.testing.assert_allclose(rings.get_offsets(), [[120, 45]], atol=0.75)


def test_series_show_their_segment_levels():
    axes = make_result().plot("series").axes[0]
    assert axes.get_title("left") == "y=0, x=1"
    levels, edges, _ = axes.patches[0].get_data()
    assert (levels.tolist(), edges.tolist()) == ([0, 0, 2], [-0.5, 39.5, 79.5, 119.5])


@pytest.mark.parametrize(
    ("times", "rows"),
    [
        (xr.date_range("2000", periods=120, calendar="360_day", use_cftime=True), [30, 60, 90]),
        (pd.date_range("2000", periods=120, tz="Asia/Tokyo"), [31, 60, 91]),
    ],
)
def test_ticks_follow_the_calendar(times, rows):
    axes = make_result(times=times).plot("scan").axes[0]
    assert axes.get_xticks().tolist() == rows
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["2000-02", "2000-03", "2000-04"]


@pytest.mark.parametrize(
    ("shape", "kernel", "labels"),
    [
        ((5,), "sign", ("a", "jump")),
        ((2, 6, 5), "sign", ("c\n(cells span a)", "b")),
        ((3, 3), "covariance", ("b", "a")),
        ((2, 3, 2, 3), "covariance", ("b\n(cells span c, d)", "a")),
        ((2, 3, 9), "cdf", ("b\n(cells span c)", "a")),
        ((4, 9), "cdf", ("a", "b")),
    ],
)
def test_the_dimensions_of_a_map(shape, kernel, labels):
    dims = tuple("abcd"[: len(shape)])
    result = make_result(make_values(shape=shape), feature_dims=dims, attrs={"kernel": kernel})
    axes = result.plot("map", change=-1).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels
    assert axes.get_title("left").startswith("Change 1, at 80")


def test_a_long_single_series():
    rendered(make_result(make_values(n=6000, shape=())).plot())
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("kind", ["overview", "series", "map"])
def test_nothing_to_show(kind):
    values = make_values(points=()) | {"autocorrelation": np.full((2, 3, 4), np.nan)}
    values["scan"][:] = np.nan
    figure = rendered(make_result(values, attrs={"detectable": False}).plot(kind))
    assert kind != "overview" or figure.get_suptitle().startswith("Inconclusive")


def test_mistakes(monkeypatch):
    result = make_result()
    with pytest.raises(InputError, match="use one of overview, scan"):
        result.plot("pie")
    with pytest.raises(InputError, match="has 2 changes; use 0 to 1"):
        result.plot("map", change=40)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match='"plot" extra'):
        result.plot()


def test_the_report_is_self_contained_and_names_stay_text():
    name = r"<script>$\nonsense{$"
    result = make_result(
        time_dim=name,
        times=np.full(120, name),
        feature_dims=(f"{name}y", "x"),
        coords={"x": xr.Variable("x", [name] * 5, {"units": name})},
        attrs={"source": name, "warnings": [name], name: name},
    )
    page = render_report(result)
    assert "<script>" not in page
    assert "<h1>Changes in &lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/png;base64"] * 5
