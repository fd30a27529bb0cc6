"""Tables as people save them give the clean table's values, or say what is ambiguous."""

import bz2
import gzip
import io
import lzma
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from upra_dask import InputError
from upra_dask.inputs import open_source

DAYS = pd.date_range("2024-01-05", periods=24)
X = (np.random.default_rng(4).normal(size=(24, 3)) * [1, 3000, 20]).round(2)
X[5, 2] = np.nan
NAMES = ["température", "flow rate", "c"]
FRAME = pd.DataFrame(X, DAYS.rename("date"), NAMES)
CLEAN = FRAME.to_csv(lineterminator="\n")
HEAD, _, BODY = CLEAN.partition("\n")
EUROPEAN = FRAME.to_csv(sep=";", decimal=",")
BARE = FRAME.reset_index(drop=True)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, dim=None, variable=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_source(path, dim=dim, variable=variable, read_options=options)

    return read


def ordered(source):
    return source.values if source.order is None else source.values[source.order]


def check(source, times=DAYS, names=NAMES):
    assert_array_equal(ordered(source), X)
    assert source.warnings == ()
    if times is not None:
        assert list(source.times.to_index()) == list(times)
    if names is not None:
        assert list(source.coords["column"].values) == names


def spelled(spell, **options):
    return FRAME.map(spell, na_action="ignore").to_csv(**options)


def workbook(**sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return stream.getvalue()


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "nul": CLEAN.replace("\n", "\0\n", 3),
    "tabs": FRAME.to_csv(sep="\t"),
    "bars": FRAME.to_csv(sep="|"),
    "spaces": FRAME.to_csv(sep=" ", na_rep="NA").replace(" ", "   "),
    "spaces and decimal commas": FRAME.to_csv(sep=" ", na_rep="NA", decimal=","),
    "padding": CLEAN.replace(",", " , "),
    "quoted": FRAME.to_csv(quoting=1),
    "semicolons": FRAME.to_csv(sep=";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands commas": spelled("{:,}".format),
    "thousands dots": spelled(lambda x: f"{x:,}".translate({44: 46, 46: 44}), sep=";"),
    "thousands spaces": spelled(lambda x: f"{x:,}".replace(",", "\u202f")),
    "currency": spelled("${:,}".format),
    "percent": spelled(lambda x: f"{x * 100:.0f}%"),
    "brackets": spelled(lambda x: f"({-x})" if x < 0 else x),
    "trailing minus": spelled(lambda x: f"{-x}-" if x < 0 else x),
    "minus sign": spelled(lambda x: str(x).replace("-", "−")),
    "full width": spelled(lambda x: "".join(chr(ord(c) + 0xFEE0) for c in str(x))),
    "fortran": spelled(lambda x: f"{x:.8E}".replace("E", "D")),
    "title": "Plant 7\n\n" + CLEAN,
    "padded title": "Plant 7, north,,\n,,,\n" + CLEAN,
    "metadata": "Station,42\nExported,2024-05-01\n" + CLEAN,
    "padded metadata": "Station,42,,\nHeight,3.5,,\nYear,2024,,\n" + CLEAN,
    "comments": f"# by hand, 2024\n{HEAD}\n# checked\n{BODY}",
    "commented header": "# " + CLEAN,
    "groups": ",inside,,outside\n" + CLEAN,
    "units": f"{HEAD}\n,°C,l/s,%\n{BODY}",
    "dashes": f"{HEAD}\n,-,-,-\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n", 4),
    "repeated header": CLEAN.replace("2024-01-20", HEAD + "\n2024-01-20"),
    "footer": CLEAN + "Total,1,2,3\n\nSource: the plant\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "newest first": FRAME[::-1].to_csv(),
    "row numbers": FRAME.reset_index().to_csv(),
    "date last": BARE.assign(date=DAYS).to_csv(index=False),
    "text column": FRAME.assign(site="New York,\nNY").to_csv(),
    "second date": FRAME.assign(checked=DAYS[::-1]).to_csv(),
    "year month day": BARE.assign(year=2024, month="Jan", day=DAYS.day).to_csv(index=False),
    "day of year": BARE.assign(YEAR=2024, DOY=DAYS.day).to_csv(index=False),
    "unix time": BARE.assign(timestamp=DAYS.as_unit("s").asi8).to_csv(index=False),
    "excel days": BARE.assign(date=45296 + np.arange(24)).to_csv(index=False),
    "excel": workbook(cover=pd.DataFrame(["read me"]), data=FRAME),
    "excel text": workbook(data=FRAME.map(lambda x: str(x).replace(".", ","))),
    "parquet": FRAME.to_parquet(),
    **{
        f"missing {mark}": FRAME.to_csv(na_rep=mark)
        for mark in ("NA", "n/a", "NULL", "None", "-", "?", ".", "#N/A", "#DIV/0!")
    },
    **{
        pattern: FRAME.to_csv(date_format=pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"),
            *(
                "%B %d, %Y",
                "%a, %d %b %Y",
                "%d/%m/%Y %I:%M %p",
                "%Y-%m-%dT%H:%M:%S",
                "%Y年%m月%d日",
            ),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(read, form):
    check(read(FORMS[form]))


UNDATED = {
    "plain": BARE.to_csv(index=False),
    "no header": BARE.to_csv(index=False, header=False),
    "title and no header": "Plant 7\n" + BARE.to_csv(index=False, header=False),
    "numbered header": pd.DataFrame(X).to_csv(index=False),
    "numbered header and rows": pd.DataFrame(X).to_csv(),
    "row numbers and no header": BARE.to_csv(header=False),
    "row names from R": BARE.rename(lambda row: f"r{row}").to_csv(index_label=False),
    "row numbers last": BARE.assign(k=range(1, 25)).to_csv(index=False),
    "index left by a sort": BARE.set_axis(np.arange(24) * 7 % 24).to_csv(),
    "elapsed time": BARE.assign(**{"Time (s)": np.arange(24) / 10})[::-1].to_csv(index=False),
    "clock past midnight": BARE.set_axis([f"{(h + 20) % 24}:30" for h in range(24)]).to_csv(),
    "chromosomes": BARE.assign(chrom=[1] * 20 + ["X"] * 4).to_csv(index=False),
    "dashes": BARE.to_csv(index=False).replace("\n", "\n-,-,-\n", 1),
}


@pytest.mark.parametrize("form", UNDATED)
def test_each_undated_form_keeps_every_row_and_no_counter(read, form):
    check(read(UNDATED[form]), times=None, names=None)


@pytest.mark.parametrize(
    ("cells", "frequency"),
    [
        (lambda t: t.strftime("%Y-%m"), "MS"),
        (lambda t: t.strftime("%b-%y"), "MS"),
        (lambda t: t.strftime("%B %Y"), "MS"),
        (lambda t: t.strftime("%m/%Y"), "MS"),
        (lambda t: t.strftime("%Y%m"), "MS"),
        (lambda t: t.strftime("%d/%m/%Y"), "MS"),
        (lambda t: t.strftime("%m/%d/%y"), "MS"),
        (lambda t: t.to_period("Q"), "QS"),
        (lambda t: t.strftime("%G-W%V"), "W-MON"),
    ],
)
def test_longer_periods(read, cells, frequency):
    times = pd.date_range("1999", periods=24, freq=frequency)
    check(read(FRAME.set_axis(pd.Index(cells(times), name="date")).to_csv()), times)


def test_two_digit_years_stay_in_order(read):
    times = pd.date_range("1955", periods=24, freq="YE")
    check(read(FRAME.set_axis(times).to_csv(date_format="%d/%m/%y")), times)


def test_date_and_time_in_two_columns(read):
    times = pd.date_range("2024-01-20", periods=24, freq="5h")
    table = BARE.assign(Date=times.date, Time=times.time)
    check(read(table.to_csv(index=False)), times)
    check(read(workbook(data=table)), times)


@pytest.mark.parametrize("start", ["2024-01-01", "2024-03-31"])
def test_time_zones(read, start):
    times = pd.date_range(start, periods=24, freq="h", tz="Europe/Paris")
    check(read(FRAME.set_axis(times).to_csv()), times)


@pytest.mark.parametrize("times", [DAYS, pd.Index(range(1990, 2014))])
def test_times_across_the_header(read, times):
    source = read(FRAME.set_axis(times).T.rename_axis("series").to_csv())
    check(source, times, names=None)
    assert list(source.coords["row"].values) == NAMES


def test_one_column(read):
    assert_array_equal(read('level\n1,5\n""\n2,25\n').values, [[1.5], [np.nan], [2.25]])
    assert_array_equal(read("1.5\n7\n").values, [[1.5], [7]])


def test_a_very_wide_table(read):
    values = np.random.default_rng(5).normal(size=(4, 8000))
    frame = pd.DataFrame(values, pd.date_range("2024", periods=4, freq="h"))
    assert_array_equal(read(frame.to_csv()).values, values)


def test_a_legacy_code_page_keeps_its_names(read):
    names = ["температура воздуха", "расход воды", "давление"]
    check(read(FRAME.set_axis(names, axis=1).to_csv().encode("cp1251")), names=names)


def test_measurements_with_time_in_their_names_are_data():
    names = ["T", "response time", "time2"]
    check(open_source(BARE.set_axis(names, axis=1)), times=None, names=names)


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("d,a\n01/02/2024,5\n02/01/2024,7\n", "--date-format", {"date_format": "%d/%m/%Y"}, [7, 5]),
        ("a;b\n1,234;5\n2,500;7\n", "--decimal", {"decimal": ","}, [1.234, 5, 2.5, 7]),
        ("a;b\n1.234;5\n2.500;7\n", "--decimal", {"decimal": ","}, [1234, 5, 2500, 7]),
        ("1,5\n3,25\n", "--delimiter", {"delimiter": ","}, [1, 5, 3, 25]),
        ("1,5\n3,25\n", "--decimal", {"decimal": ","}, [1.5, 3.25]),
        ("a\n1\nERR\n5\n", "line 3 of 'a'.*--missing", {"missing": ["ERR"]}, [1, np.nan, 5]),
        ("7,x,9\n1,5,2\n4,3,8\n", "--header", {"header": 1}, [1, 5, 2, 4, 3, 8]),
        (workbook(a=BARE, b=FRAME[["c"]]), "--sheet", {"sheet": "b"}, X[:, 2]),
    ],
    ids=range(8),
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, message, options, values):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_array_equal(ordered(read(content, **options)).ravel(), values)


def test_options_are_obeyed(read):
    check(read(CLEAN.encode("mac-roman"), encoding="mac-roman"))
    check(read(FRAME.to_csv(sep="~"), delimiter="~"))
    check(read(FRAME.to_csv(na_rep="-999.0"), missing=["-999"]))
    check(read(FRAME.to_csv(date_format="%j of %Y"), date_format="%j of %Y"))
    check(read("1,2,3,4\n" + CLEAN, header="2"))
    assert read("0,1,2\n5,3,9\n4,8,1\n", header="none").n == 3
    assert_array_equal(read(CLEAN, variable=["c", "flow rate"]).values, X[:, [2, 1]])
    depth = read(BARE.assign(depth=np.arange(24) ** 2).to_csv(index=False), dim="depth")
    check(depth, np.arange(24) ** 2)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no rows"),
        ("a,b\nx,y\nz,w\n", {}, "no numeric column"),
        (CLEAN.replace("2024-01-09", "2024-01-09,1"), {}, "line 6 has 5 cells"),
        (CLEAN.replace("2024-01-09", "2024-13-09"), {}, "line 6 of 'date' is not a time"),
        (CLEAN.replace("2024-01-09", '"2024-01-09'), {}, "line 6 opens a quotation"),
        (bytes(range(256)), {}, "nor text"),
        (CLEAN, {"dim": "when"}, "not a column"),
        (CLEAN, {"variable": "z"}, "not a column"),
        (CLEAN, {"header": 0}, "counted from 1"),
        (CLEAN, {"encoding": "klingon"}, "text encoding"),
        (CLEAN, {"date_format": "%d.%m.%Y"}, "--date-format"),
    ],
    ids=range(12),
)
def test_a_broken_table_is_refused_in_one_line(read, content, options, message):
    with pytest.raises(InputError, match=message) as error:
        read(content, **options)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (FRAME.to_csv(na_rep="-9999"), "-9999 .* --missing"),
        (CLEAN.rpartition(",")[0], "too few cells in line 25"),
        (CLEAN.replace("2024-01-28", ""), "1 row with no time"),
        (FRAME.assign(mass="3 kg").to_csv(), "left out 'mass'"),
        (BARE.set_axis(np.arange(24) ** 2).rename_axis("km").to_csv(), "'km' .* --dim"),
    ],
    ids=range(5),
)
def test_a_doubt_is_a_warning(read, content, warning):
    (text,) = read(content).warnings
    assert re.search(warning, text)


def test_notes_say_what_was_read(read):
    assert read("Plant 7\n" + FRAME.assign(site="north").to_csv()).notes == (
        "read n = 24 observations along 'date' of d = 3 coordinates",
        "left out line 1: above the data",
        "left out 'site': text",
        "time column: 'date'",
    )


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[::-1].reset_index(),
        FRAME.reset_index().reset_index(),
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype(object),
        FRAME.to_period(),
        FRAME.reset_index().astype(str),
        FRAME.assign(site="north").set_index("site", append=True),
    ],
)
def test_dataframes(frame):
    check(open_source(frame))


def test_series_and_types():
    assert open_source(FRAME.c).values.shape == (24, 1)
    assert open_source(FRAME.astype("f4")).values.dtype == "f4"
    flags = pd.Series([True, None, False], dtype="boolean")
    assert_array_equal(open_source(flags).values.ravel(), [1, np.nan, 0])


def test_several_tables_join(tmp_path):
    FRAME[:10].to_csv(tmp_path / "b.csv"), FRAME[10:].to_csv(tmp_path / "a.csv")
    check(open_source(tmp_path / "*.csv"))


def test_the_acgh_profiles(test_data):
    expected = np.loadtxt(test_data / "acgh.csv", delimiter=",", skiprows=1)
    assert_array_equal(open_source(test_data / "acgh.csv").values, expected)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(20, 40), st.integers(2, 6)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "NaN", "null", "#N/A"]),
    dates=st.sampled_from([None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]),
    title=st.sampled_from(["", "Données\n", "Run 3, second try\n\n"]),
    header=st.booleans(),
    newest_first=st.booleans(),
)
def test_any_mixture_of_habits(
    read, seed, shape, marks, encoding, newline, missing, dates, title, header, newest_first
):
    random = np.random.default_rng(seed)
    values = random.normal(size=shape) * 10.0 ** random.integers(-6, 7, shape[1])
    values[:, 1:][random.random((shape[0], shape[1] - 1)) < 0.2] = np.nan
    times = pd.date_range("2020", periods=shape[0]) + pd.Timedelta(days=seed % 999)
    frame = pd.DataFrame(values, times).add_prefix("é")[:: -1 if dates and newest_first else 1]
    text = title + frame.to_csv(
        sep=marks[0],
        decimal=marks[1],
        na_rep=missing,
        date_format=dates,
        index=bool(dates),
        header=header,
        lineterminator="\n",
    )
    source = read(text.replace("\n", newline).encode(encoding))
    assert_array_equal(ordered(source), values)
    assert source.times is None if dates is None else source.times.to_index().equals(times)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*'019,;.\n\n\t"#-a ', "2024-01-05", "1/2/24", "date"]), max_size=40)
)
def test_any_text_is_read_or_refused_with_a_reason(read, pieces):
    try:
        source = read("".join(pieces))
    except InputError as error:
        assert not str(error).startswith("cannot read")
    else:
        assert source.values.dtype == float


POSITIONS = np.tile(np.arange(1, 9) ** 2 * 1000 + 7, 3)


@pytest.mark.parametrize(
    ("chromosome", "places"),
    [
        ("chrom", ["position"]),
        ("#CHROM", ["POS"]),
        ("Chromosome", ["Start", "End"]),
        ("chrom", ["chromStart", "chromEnd"]),
        ("Chr", ["Physical Position (hg19)", "cM"]),
        ("seqnames", ["start", "end", "width"]),
    ],
)
@pytest.mark.parametrize("names", [[1, 2, 3], [1, 2, "X"], ["chr1", "chr2", "chrX"]])
def test_places_in_a_genome_label_the_rows(read, chromosome, places, names):
    loci = {place: POSITIONS + 60 * i for i, place in enumerate(places)}
    frame = pd.DataFrame({chromosome: np.repeat(names, 8), **loci}).join(BARE)
    for source in read(frame.to_csv(sep="\t", index=False)), open_source(frame):
        check(source, times=None)
        assert list(source.times.values[[0, 9]]) == ["chr1:1007", "chr2:4007"]


def test_one_chromosome_keeps_its_positions_as_numbers(read):
    frame = BARE.assign(chrom="chr7", position=np.arange(24) ** 2, end=np.arange(24) ** 2 + 1)
    check(read(frame.to_csv(index=False)), times=frame.position)


def test_a_genome_out_of_order_is_named(read):
    frame = BARE.assign(chrom=np.tile([1, 2], 12), position=np.arange(24) ** 2)
    assert "not sorted by 'chrom' and 'position', first at line 4" in str(
        read(frame.to_csv(index=False)).warnings
    )


def test_a_position_without_a_chromosome_is_a_measurement(read):
    names = ["position", "start", "chr1"]
    check(read(FRAME.set_axis(names, axis=1).to_csv()), names=names)


def test_a_running_total_is_named(read):
    (warning,) = read(FRAME.assign(kWh=np.arange(24) ** 1.5).to_csv()).warnings
    assert warning.startswith("'kWh' moves one way")


def test_a_table_with_a_row_for_each_series(read):
    probes = BARE.rename(lambda row: f"probe {row}").T
    assert 'as "column"' in read(probes.to_csv()).notes[-1]
    for source in (
        read(probes.to_csv(), dim="column"),
        read(probes.to_csv(header=False), dim="column"),
        open_source(probes, dim="column"),
    ):
        assert_array_equal(ordered(source), X)
        assert list(source.coords["row"].values) == NAMES
    assert_array_equal(ordered(open_source(pd.DataFrame(X.T), dim="column")), X)


@pytest.mark.parametrize("names", [("Chr", "MapInfo"), ("Chr", "Ort"), ("LG", "Ort")])
def test_positions_are_known_by_how_they_behave(read, names):
    chromosome, position = names
    frame = pd.DataFrame({chromosome: np.repeat([1, 2, 3], 8), position: POSITIONS}).join(BARE)
    source = read(frame.to_csv(index=False))
    check(source, times=None)
    assert source.times.values[9] == "chr2:4007"


def test_unsorted_positions_are_not_data_either(read):
    frame = pd.DataFrame({"Chr": [1, 2] * 12, "Ort": np.arange(24) * 7 % 24 * 99_991}).join(BARE)
    source = read(frame.to_csv(index=False))
    assert_array_equal(source.values, X)
    assert "not sorted by 'Chr' and 'Ort'" in source.warnings[0]


def test_rising_whole_numbers_before_undated_data_are_positions(read):
    source = read(BARE.set_axis(np.arange(24) ** 2).rename_axis("Ort").to_csv())
    assert_array_equal(source.values, X)
    assert source.warnings[0].startswith("'Ort' is left out as a position")


def with_cells(*columns):
    """The table with the first cells of its first columns replaced."""
    frame = FRAME.astype(object)
    for position, cells in enumerate(columns):
        frame.iloc[: len(cells), position] = cells
    return frame.to_csv()


def test_a_few_statuses_are_missing_values(read):
    source = read(with_cells(["Bad", "I/O Timeout", "Bad"], ["[-11059] No Good Data"]))
    expected = X.copy()
    expected[:3, 0] = expected[0, 1] = np.nan
    assert_array_equal(source.values, expected)
    assert source.notes[1] == (
        "read 4 cells of text among the numbers as missing: "
        "'Bad', 'I/O Timeout', '[-11059] No Good Data'"
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([["Off"] * 9, ["Bad"] * 8], "'Off' in line 2 of 'température'.* nor are 'Bad'"),
        ([[1, "<0.5"]], "'<0.5' in line 3"),
        ([[1, "1.2.3"]], "'1.2.3' in line 3"),
        ([[1], [1, 2, "inf"]], "inf in line 4 of 'flow rate' is infinite.*--missing inf"),
        ([["-1.7e308"]], r"line 2 of 'température' is too large.*--missing -1.7e\+308"),
    ],
)
def test_other_bad_cells_are_located(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(with_cells(*cells))


def test_infinity_can_be_missing(read):
    check(read(FRAME.to_csv(na_rep="inf"), missing="inf"))
