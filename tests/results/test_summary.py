"""A long list on one screen, and an empty answer that says what moved."""

import numpy as np
import xarray as xr
from results.made_up import make_each, make_result, make_values

from upra_dask.results.contents import Contents
from upra_dask.results.export import summary_text
from upra_dask.results.summary import as_text, summarise
from upra_dask.results.table import named_change_table

MOVE = {
    "location": 40,
    "kind": "spread",
    "importance": 0.21,
    "n_moved": 7,
    "n_sampled": 19,
    "size": 3.1,
}


def long_list():
    shares = np.full(30, 0.001)
    shares[[17, 4, 9, 25]] = 0.6, 0.1, 0.05, 0.04
    values = make_values(shape=(40,), points=range(20, 80, 2)) | {"change_importance": shares}
    names = xr.Variable("x", [f"pump {i}" for i in range(40)])
    return make_result(values, times=np.arange(120) + 1900, coords={"x": names})


def test_a_long_list_leads_with_the_important_changes():
    result = long_list()
    lines = [" ".join(line.split()) for line in summary_text(result).splitlines()]
    assert len(lines) <= 24
    assert lines[4] == "17 54 [52, 57] 1954 60% 0.005 1 pump 17 (+36)"
    assert [line.split()[0] for line in lines[5:8]] == ["4", "9", "25"]
    assert lines[9].startswith("Others: 26 more, from 1920 to 1978, with 2.6% of the variation")
    assert repr(result) == summary_text(result)
    assert as_text(summarise(Contents(result.dataset), whole=True)).count("[") == 30


def test_a_list_of_unknown_importance_leads_with_the_strongest():
    p_values = np.where(np.arange(30) == 12, 1e-9, 0.005)
    text = repr(make_result(make_values(points=range(20, 80, 2)) | {"change_p_value": p_values}))
    assert "The 10 strongest" in text and text.splitlines()[4].split()[0] == "12"


def test_a_table_names_the_leading_series():
    table = named_change_table(Contents(long_list().dataset))
    assert table.leading_series[:2].tolist() == ["pump 0", "pump 1"]


def test_an_empty_answer_says_what_moved():
    result = make_result(make_values(points=()), attrs={"unreported": [MOVE]})
    assert repr(result).startswith("No change found, though the data is not steady")
    for text in (repr(result), repr(make_each(attrs={"unreported": [MOVE]}))):
        assert (
            "at 40, the spread is multiplied by 3.1 in 7 of 19 series (21% of the variation)"
            in text
        )
        assert 'kernel="any" tests spread and rhythm' in text
