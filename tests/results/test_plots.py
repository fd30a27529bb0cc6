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
from results.made_up import fit_each, make_each, make_each_values, make_result, make_values

from upra_dask import InputError
from upra_dask.results import load
from upra_dask.results.plots.reduce import cell_edges, crests, extremes, largest_in_cells
from upra_dask.results.report import render_report

pytestmark = pytest.mark.filterwarnings("error")
pyplot.switch_backend("agg")


PUMPS = {
    "feature_dims": ["column"],
    "coords": {"column": xr.Variable("column", [f"pump {i}" for i in range(20)])},
}


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def tick_texts(axis):
    return dict(
        zip(axis.get_ticklocs(), [t.get_text() for t in axis.get_ticklabels()], strict=True)
    )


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
    values["shift"][0, 0, 0], values["changed"][0, 0, 0] = 0, False
    values["shift"][0, 1200, 300], values["changed"][0, 1200, 300] = -2, True
    values["shift"] = da.from_array(values["shift"], chunks=(1, 700, 900), name=False)
    scale = np.linspace(0, 150, 1500)
    coords = {"lon": xr.Variable("lon", scale), "lat": xr.Variable("lat", 75 - scale)}
    axes = make_result(values, feature_dims=("lon", "lat"), coords=coords).plot("map").axes[0]
    _, marked, rings = axes.collections
    assert marked.get_array().compressed().tolist() == [-2]
    np.testing.assert_allclose(rings.get_offsets(), [[120, 45]], atol=0.75)
    (name,) = axes.texts
    assert name.get_text() == "lon=120.08, lat=44.98"
    np.testing.assert_allclose(name.xy, [120, 45], atol=0.75)


def test_series_without_a_fit_show_their_segment_levels():
    values = make_values()
    del values["leader_fit"]
    axes = make_result(values).plot("series").axes[1]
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
        ((5,), "sign", ("a", "shift (K)")),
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


@pytest.mark.parametrize(
    ("variable", "label", "tip"), [(None, "shift (K)", 4), ("jump", "jump", 2)]
)
def test_a_map_shows_the_shift_or_the_jump_and_names_the_series(variable, label, tip):
    result = make_result(make_values(shape=(20,)), **PUMPS)
    axes = result.plot("map", change=1, variable=variable).axes[0]
    assert axes.get_ylabel() == label
    assert [(text.get_text(), text.xy) for text in axes.texts] == [("pump 1", (1, tip))]


def test_the_default_series_cover_every_change():
    values = make_values(shape=(20,), points=range(10, 100, 10))
    leaders = np.arange(12)[::-1]
    values |= {"leader_index": leaders, "leader_series": np.zeros((12, 120))}
    values["leader_fit"] = values["leader_series"]
    result = make_result(values, **PUMPS)
    assert titles(result.plot("series")) == [f"pump {i}" for i in range(9)]
    assert titles(result.plot("series", change=3)) == ["pump 3"]


def test_a_fit_steps_between_the_rows_that_a_change_separates():
    axes = make_result().plot("series", series={"y": 0, "x": 1}).axes[0]
    corners = axes.lines[0].get_xydata().tolist()
    step = corners.index([79.5, 0])
    assert corners[step - 1 : step + 3] == [[79, 0], [79.5, 0], [79.5, 2], [80, 2]]
    assert axes.get_ylabel() == "value (K)"
    assert [text.get_text() for text in axes.texts] == ["1"]


def test_a_live_result_reads_any_series_and_a_loaded_one_says_what_to_do(tmp_path):
    asked = []

    def reader(indices):
        asked.extend(indices)
        fits = fit_each({}, indices, 120)
        return fits + indices[:, None], fits

    each = make_each(make_each_values(shape=(20,)), reader=reader, **PUMPS)
    figure = each.plot("series", series=["pump 12", "pump 7", {"column": "pump 3"}])
    assert titles(figure) == ["pump 12", "pump 7", "pump 3"]
    assert [axes.lines[1].get_ydata()[0] for axes in figure.axes] == [22, 10.1, 13]
    assert asked == [3, 12]
    each.save(tmp_path / "r")
    assert titles(load(tmp_path / "r").plot("series", series="pump 7")) == ["pump 7"]
    with pytest.raises(InputError, match=r"'pump 12'.*\(pump 1; pump 7\); call detect_each"):
        load(tmp_path / "r").plot("series", series="pump 12")


def test_close_changes_keep_their_numbers():
    def numbers(points):
        axes = make_result(make_values(n=2000, points=points)).plot("scan").axes[0]
        return [(text.get_text(), text.xyann[1]) for text in axes.texts]

    assert numbers([500, 502, 505, 900]) == [("0", 0), ("1", -10), ("2", -20), ("3", 0)]
    assert [text for text, _ in numbers(range(500, 510))] == ["0", "1", "2", "3–9"]


def test_a_change_that_the_scan_does_not_show_says_what_found_it():
    values = make_values() | {"change_evidence": ["sparse", "dense"]}
    axes = make_result(values).plot("scan").axes[0]
    (mark,) = [line for line in axes.lines if line.get_label() == "dense evidence"]
    assert mark.get_xdata().tolist() == [79.5]


@pytest.mark.parametrize(
    ("times", "ticks"),
    [
        (
            2000.5 + np.arange(120) / 24,
            {12: "2001", 36: "2002", 60: "2003", 84: "2004", 108: "2005"},
        ),
        (1871 + np.arange(120), {row: str(1871 + row) for row in range(9, 120, 20)}),
        ([f"chr{c}:{i}" for c in "12X" for i in range(40)], {19.5: "1", 59.5: "2", 99.5: "X"}),
    ],
)
def test_ticks_are_whole_years_and_chromosomes(times, ticks):
    assert tick_texts(make_result(times=np.array(times)).plot("scan").axes[0].xaxis) == ticks


def test_runs_name_the_axis():
    runs = xr.Variable("time", np.repeat(["left", "right"], [20, 100]))
    result = make_result(runs=runs, attrs={"by": "arm", "borders": [20]})
    axes = result.plot("scan").axes[0]
    assert (axes.get_xlabel(), tick_texts(axes.xaxis)) == ("arm", {9.5: "left", 69.5: "right"})


def test_each_cell_keeps_its_largest_change():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"cell": rng.integers(0, 40, 90), "at": range(90)})
    table["shift"] = rng.integers(-3, 4, 90)
    pieces = [piece.to_numpy().T for _, piece in table[::-1].groupby(np.arange(90) // 30)]
    largest = table.loc[table["shift"].abs().groupby(table.cell).idxmax()].set_index("cell")
    np.testing.assert_array_equal(largest_in_cells(pieces, 40), largest.reindex(range(40)).T)


@pytest.mark.parametrize(
    ("change", "points", "shifts"), [(None, [70, 70], [-4, 2]), (0, [30, 70], [1.5, 2])]
)
def test_maps_of_when_and_how_much(change, points, shifts):
    each = make_each(make_each_values(chunks=(1, 3, 2)), times=1900 + np.arange(120))
    when, how_much, time_bar, _ = each.plot("map", change=change).axes
    for axes, expected in ((when, points), (how_much, shifts)):
        cells = axes.collections[1].get_array()
        assert np.argwhere(~cells.mask).tolist() == [[0, 1], [1, 2]]
        assert cells.compressed().tolist() == expected
    ticks = tick_texts(time_bar.yaxis)
    assert ticks[70] == "1970"


def test_the_changes_of_a_tables_columns_are_named_and_counted():
    each = make_each(make_each_values(shape=(20,)), **PUMPS)
    axes = each.plot("map").axes[0]
    assert tick_texts(axes.yaxis) == {0: "pump 1", 1: "pump 7"}
    assert axes.collections[0].get_offsets().tolist() == [[29.5, 0], [69.5, 0], [69.5, 1]]
    counts = each.plot("count").axes[0].patches[0].get_data().values
    assert {row: counts[row] for row in np.flatnonzero(counts)} == {30: 1, 70: 2}


@pytest.mark.parametrize(("shape", "changes"), [((4, 5), {}), ((), {0: [(9, 1)]})])
def test_each_with_nothing_to_map(shape, changes):
    each = make_each(make_each_values(shape=shape, changes=changes))
    rendered(each.plot())
    assert each.plot("map").axes[0].texts[0].get_text().endswith("There is nothing to map.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "scan"}, "use one of overview, count"),
        ({"kind": "count", "series": "a"}, 'use it with "series"'),
        ({"kind": "map", "variable": "jump"}, "use one of time, shift"),
        ({"kind": "map", "change": 2}, "keeps at most 2 changes; use 0 to 1"),
    ],
)
def test_mistakes_about_each(arguments, message):
    with pytest.raises(InputError, match=message):
        make_each().plot(**arguments)


def test_the_report_of_each_series():
    name = r"<script>$\nonsense{$"
    values = make_each_values(shape=(20,)) | {"common_signal": np.ones((1, 120))}
    coords = {"x": xr.Variable("x", [f"{name}{i}" for i in range(20)])}
    page = render_report(make_each(values, coords=coords, units=name, attrs={"n_factors": 1}))
    assert "<script>" not in page
    assert "2 of 19 series changed" in page
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/png;base64"] * 4


def across(axes, rows):
    """How far along the axis these rows are drawn, from 0 to 1."""
    points = axes.transData.transform([(row, 0) for row in rows])
    return axes.transAxes.inverted().transform(points)[:, 0]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "numbers"])
def test_uneven_times_are_drawn_in_real_time(calendar):
    years = (2001, 2002, 2005)
    if calendar == "numbers":
        times = np.concatenate([year + (150 + np.arange(40)) / 365 for year in years])
    else:
        campaigns = [
            xr.date_range(f"{year}-05-31", periods=40, calendar=calendar) for year in years
        ]
        times = campaigns[0].append(campaigns[1:])
    values = make_values() | {"sample_index": [0], "sample_means": np.ones((1, 120))}
    figure = rendered(make_result(values, times=times).plot())
    heat, scan, *_, series = figure.subfigs[0].axes
    for axes in (heat, scan, series):
        assert across(axes, [0, 39, 40, 80]) == pytest.approx([0, 0.026, 0.243, 0.973], abs=0.002)
    ticks = tick_texts(series.xaxis)
    assert list(ticks.values()) == ["2002", "2003", "2004", "2005"]
    assert across(series, ticks) == pytest.approx((215 + 365 * np.arange(4)) / 1500, abs=0.002)


def test_the_colour_of_a_date_follows_real_time():
    times = np.append(np.arange(60), 1000 + np.arange(60))
    each = make_each(
        make_each_values(changes={0: [(10, 1)], 1: [(50, 1)], 2: [(70, 1)]}), times=times
    )
    mesh = rendered(each.plot("map")).axes[0].collections[1]
    assert mesh.norm([10, 50, 70]).tolist() == pytest.approx([0, 0.04, 1], abs=0.001)


def test_a_series_is_drawn_as_given_above_what_the_kernel_saw():
    values, season = make_values(), np.sin(np.arange(120))
    values["leader_values"] = values["leader_series"] + season
    given, seen = make_result(values, attrs={"season": 6}).plot("series", change=1).axes
    _, whole, dots = given.lines
    np.testing.assert_allclose(whole.get_ydata(), values["leader_fit"][0] + season, atol=1e-12)
    np.testing.assert_array_equal(dots.get_ydata(), values["leader_values"][0])
    np.testing.assert_array_equal(seen.lines[1].get_ydata(), values["leader_series"][0])
    assert (given.get_ylabel(), seen.get_ylabel()) == ("value (K)", "anomaly (K)")


def test_the_report_leads_with_its_pictures():
    page = render_report(make_result())
    assert page.index('class="verdict"') < page.index("<img")
    assert page.rindex("<img") < page.index("<dl>") < page.index("<table>")
