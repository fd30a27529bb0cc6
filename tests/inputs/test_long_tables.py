"""A long table is the wide one that it stands for, or the error names the option to give."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import find_runs, open_source
from upra_dask.inputs.tables import limits

RANDOM = np.random.default_rng(9)
HOURS = pd.date_range("2024-03-01", periods=48, freq="h", name="time")
TAGS = ["FI-3", "LI-4", "PI-2", "TI-1"]
WIDE = pd.DataFrame(RANDOM.normal([2400, 55, 12, 180], 1, (48, 4)).round(3), HOURS, TAGS)
LONG = WIDE.rename_axis(columns="tag").stack().rename("value").reset_index()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.csv"

    def read(frame, dim=None, variable=None, by=None, **options):
        frame.to_csv(path, index=False)
        return open_source(path, dim=dim, variable=variable, by=by, read_options=options)

    return read


def check(source, wide=WIDE):
    assert_array_equal(source.values, wide)
    assert list(source.coords["column"].values) == list(wide.columns)
    assert (source.order, source.warnings) == (None, ())


def shifted(seconds, frame=LONG):
    return frame.assign(time=frame.time + pd.to_timedelta(np.resize(seconds, len(frame)), "s"))


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(20, 40), st.integers(2, 7)),
    label=st.sampled_from(["tag", "Messstelle", "sensor_id", "two"]),
    measures=st.integers(1, 3),
    absent=st.sampled_from([0, 0.05, 0.3]),
    clock=st.sampled_from(["even", "irregular", "slipping", "one late", "numbers"]),
    order=st.sampled_from(["time", "series", "shuffled", "newest first"]),
    extra=st.sampled_from([None, "unit", "quality", "height"]),
    as_file=st.booleans(),
)
def test_long_and_wide_forms_agree(
    read, seed, shape, label, measures, absent, clock, order, extra, as_file
):
    random, (n, k) = np.random.default_rng(seed), shape
    cube = random.normal(size=(n, measures, k))
    present = random.random((n, k)) >= absent
    present[~present.any(axis=1), 0] = True
    rows, series = np.nonzero(present)
    seconds = 600 * (np.cumsum(random.integers(1, 9, n)) if clock == "irregular" else np.arange(n))
    slips = {"slipping": random.integers(-20, 20, rows.size), "one late": 3 * (series == 1)}
    stamps = seconds[rows] + slips.get(clock, 0)
    start = pd.Timestamp("2024-05-01 12:00")
    columns = {"time": stamps if clock == "numbers" else start + pd.to_timedelta(stamps, "s")}
    if label == "two":
        columns |= {"plant": [f"p{j // 2}" for j in series], "what": [f"q{j % 2}" for j in series]}
    else:
        columns[label] = series + 101 if label == "sensor_id" else [f"s{j}" for j in series]
    columns |= {f"measure {m}": cube[rows, m, series] for m in range(measures)}
    if extra:
        columns[extra] = {
            "unit": np.array(["K", "m"])[series % 2],
            "quality": random.choice(["Good", "Fair"], rows.size),
            "height": 1.5 * series,
        }[extra]
    positions = {
        "time": np.arange(rows.size),
        "series": np.argsort(series, kind="stable"),
        "shuffled": random.permutation(rows.size),
        "newest first": np.arange(rows.size)[::-1],
    }[order]
    frame = pd.DataFrame(columns).iloc[positions]
    source = read(frame) if as_file else open_source(frame)
    assert_array_equal(source.values, np.where(present[:, None], cube, np.nan).reshape(n, -1))
    times = source.times.to_index()
    found = times if clock == "numbers" else (times - start).total_seconds()
    assert_allclose(found, seconds, atol=20 if clock in slips else 0)
    assert source.order is None


def test_it_says_what_was_done(read):
    source = read(shifted([0, 0, 0, 2]).drop([5, 6]).assign(unit="K"))
    assert source.times.to_index().equals(HOURS)
    assert source.notes == (
        "read n = 48 observations along 'time' of d = 4 coordinates",
        "left out 'unit': text",
        "a long table: its 190 rows are read as 4 series, named by 'tag'",
        "time stamps up to 2s apart are read as one time",
        "2 of the 192 rows it could have are absent, so missing",
        "time column: 'time'",
    )


FORMS = {
    "date and time apart": LONG.assign(date=LONG.time.dt.date, time=LONG.time.dt.time),
    "day first": LONG.assign(time=LONG.time.dt.strftime("%d.%m.%Y %H:%M")),
    "unix time": LONG.assign(time=LONG.time.dt.as_unit("ms").astype(int)),
    "steps": LONG.drop(columns="time")
    .assign(step=np.arange(192) // 4)
    .sample(frac=1, random_state=0),
    "row numbers": LONG.reset_index(),
    "overlapping exports": pd.concat([LONG[:120], LONG[80:]]),
    "a valve": pd.concat([LONG, pd.DataFrame({"time": HOURS, "tag": "XV", "value": "OPEN"})]),
    "a genome": LONG.drop(columns="time")
    .assign(chrom=np.repeat([2, 10], 96), pos=(np.arange(192) // 4 % 24) ** 2)
    .sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(read, form):
    check(read(FORMS[form]))


def test_frames_with_an_index():
    check(open_source(WIDE.stack()))
    check(open_source(LONG.set_index(["tag", "time"])))
    check(open_source(LONG.astype({"tag": "category"}).set_index("time")))


def test_several_labels_stay_with_their_series():
    grid = pd.MultiIndex.from_product([HOURS, [50.5, 51.0], [3, 4]], names=["time", "lat", "lon"])
    source = open_source(LONG.value.set_axis(grid).reset_index())
    assert_array_equal(source.values, WIDE)
    assert list(source.coords["lat"].values) == [50.5, 50.5, 51, 51]


def test_series_at_different_rates(read):
    slow = LONG[(LONG.tag == "FI-3") | (LONG.time.dt.hour % 12 == 0)]
    expected = WIDE.copy()
    expected.loc[HOURS.hour % 12 != 0, TAGS[1:]] = np.nan
    check(read(slow), expected)


def test_series_are_picked_as_columns_would_be(read):
    check(read(LONG, variable=["LI-4", "TI-1"]), WIDE[["LI-4", "TI-1"]])
    check(read(LONG, variable="?I-[12]"), WIDE[["PI-2", "TI-1"]])
    check(read(LONG.assign(error=LONG.value / 9), variable="value", exclude="F*"), WIDE[TAGS[1:]])
    check(read(LONG, select=["tag=P*,T*", "time=2024-03-02"]), WIDE.iloc[24:, 2:])
    source = read(LONG.assign(batch=np.repeat([4, 2], 96)), by="batch")
    check(source)
    assert list(find_runs(source, "batch")[1]) == [0, 24]


STAGGERED = shifted([0, 900, 1800, 2700])


@pytest.mark.parametrize(
    ("frame", "message", "options"),
    [
        (STAGGERED, "different time stamps.*--step.*such as 1h", {"step": "1h"}),
        (shifted(RANDOM.integers(0, 3600, 192)), "--step", {"step": "1h"}),
        (shifted([0, 0, 0, 1700]), "--step", {"step": "1h"}),
        (
            STAGGERED.rename(columns={"tag": "Stelle", "value": "Wert"}),
            "'Stelle' may name several series.*--series",
            {"series": "Stelle", "step": "1h"},
        ),
        (
            LONG.rename(columns={"tag": "k"}).assign(k=[1, 3, 4, 9] * 48),
            "'k' would tell their rows apart.*--series",
            {"series": "k"},
        ),
        (
            LONG.drop(columns="time").assign(km=np.arange(192) // 4 * 0.3),
            "no column is plainly their time.*--dim",
            {"dim": "km"},
        ),
        (
            LONG.assign(time=np.arange(192) // 4)
            .rename(columns={"time": "day", "tag": "animal"})
            .sort_values("animal"),
            "each 'animal' has a row for each 'day'.*--dim",
            {"dim": "day"},
        ),
    ],
    ids=range(7),
)
def test_a_doubt_names_the_option_that_settles_it(read, frame, message, options):
    with pytest.raises(InputError, match=message):
        read(frame)
    assert_array_equal(read(frame, **options).values, WIDE)


def test_rows_that_disagree_are_refused_or_averaged(read):
    twice = pd.concat([LONG, LONG[1:2].assign(value=LONG.value[1] + 2)])
    with pytest.raises(
        InputError, match=r"line 3 and line 194 give one series different .* --step"
    ):
        read(twice)
    assert read(twice, step="exact").values[0, 1] == pytest.approx(WIDE.iloc[0, 1] + 1)
    assert_allclose(read(LONG, step="1D").values, WIDE.resample("D").mean())
    assert_allclose(read(WIDE.reset_index(), step="6h").values, WIDE.resample("6h").mean())
    assert read(LONG, series="none").values.shape == (192, 1)


@pytest.mark.parametrize(
    "extra",
    [
        {"weekday": HOURS.day_name()},
        {"operator": RANDOM.choice(list("ABC"), 48)},
        {"shift": ["early", "late"] * 24},
        {"site": np.repeat(["old", "new"], 24)},
        {"name": [f"run {row}" for row in range(48)]},
        {"state": RANDOM.choice(["on", "off"], 48), "time": HOURS.insert(7, HOURS[7])[:48]},
        {"state": np.repeat(["on", "off"], 24), "time": HOURS[:16].repeat(3)},
        {"crew": RANDOM.choice(list("ABC"), 48), "time": np.sort(RANDOM.random(48))},
    ],
    ids=range(8),
)
def test_a_wide_table_with_text_stays_wide(read, extra):
    source = read(WIDE.reset_index().assign(**extra))
    assert_array_equal(source.values, WIDE)
    assert ("one sequence" in str(source.warnings)) == ("site" in extra)


@pytest.mark.parametrize("name", ["sensor", "x", "level", "count"])
@pytest.mark.parametrize("times", [HOURS, HOURS[:24].repeat(2)], ids=["distinct", "in pairs"])
def test_a_coarse_measurement_names_no_series(read, name, times):
    coarse = np.random.default_rng(0).integers(0, 20, 48)
    frame = pd.DataFrame({"time": times, name: coarse, "value": WIDE.iloc[:, 0].to_numpy()})
    assert_array_equal(read(frame).values, frame.iloc[:, 1:])


@pytest.mark.parametrize("run", [1, 6])
def test_a_class_beside_one_series_names_no_series(read, run):
    odd = np.random.default_rng(0).integers(0, 2, 48 // run).repeat(run)
    frame = pd.DataFrame({"time": HOURS, "value": 50 * odd + RANDOM.random(48)})
    assert read(frame.assign(label=np.array(["normal", "odd"])[odd])).values.shape == (48, 1)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("part", [LONG.tag, LONG.index // 70], ids=["by series", "by period"])
def test_a_table_spread_over_files(tmp_path, suffix, part):
    for name, rows in LONG.groupby(part):
        getattr(rows, f"to_{suffix}")(tmp_path / f"{name}.{suffix}", index=False)
    source = open_source(tmp_path / f"*.{suffix}")
    check(source)
    assert len(source.locations) == len(set(part))


def test_a_huge_and_nearly_empty_pivot_is_refused():
    rows = np.arange(40_000)
    frame = pd.DataFrame({"time": rows // 2, "tag": rows * 7 % 9001, "value": np.sin(rows)})
    with pytest.raises(InputError, match=r"20,000 times by 9,001 series.*--step"):
        open_source(frame, read_options={"series": "tag", "step": "exact"})
    with pytest.raises(InputError, match="--step"):
        open_source(frame)


def test_a_table_past_a_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    # Were it unpacked to its end, the rubbish there would be the error.
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1.5\n" * 2**21) * 2 + b"rubbish")
    with pytest.raises(InputError, match=r"more than memory_limit, 100 MB.*Zarr"):
        open_source(path, memory_limit=10**8)
    monkeypatch.setattr(limits, "MOST_CELLS", 500)
    LONG.to_parquet(tmp_path / "a.parquet")
    for each in (path, tmp_path / "a.parquet"):
        with pytest.raises(InputError, match=r"past the limit of 500 cells.*Zarr"):
            open_source(each)


def test_statuses_in_the_value_column(read):
    source = read(LONG.astype({"value": object}).replace({LONG.value[0]: "I/O Timeout"}))
    assert np.argwhere(np.isnan(source.values)).tolist() == [[0, 0]]
    assert re.search("1 cell of text .* 'I/O Timeout'", str(source.notes))
