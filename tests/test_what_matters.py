"""What `detect` and `detect_each` say of importance, and of moves that they do not report."""

import numpy as np
import pandas as pd
import pytest

from upra_dask import detect, detect_each


def test_the_fault_outranks_a_trivial_change_and_the_load_leads_it():
    rng, after = np.random.default_rng(0), np.arange(400) >= 250
    table = pd.DataFrame(rng.normal(size=(400, 8)) + 3 * after[:, None], columns=list("abcdefgh"))
    table["cpu"] = np.where(after, 100, 0.7) + rng.normal(size=400) / 2
    table["memory"] = 431e6 + 8192 * after + 4096 * (np.arange(400) >= 90) + rng.normal(size=400)
    result = detect(table)
    trivial, fault = result.to_dataframe().importance
    assert result.change_points.tolist() == [90, 250]
    assert trivial < 0.03 and 0.6 < fault < 0.8
    assert result.dataset.leading_label.values[1, 0] == "cpu"
    assert "memory" not in result.dataset.leading_label.values[1]
    assert result.plot().axes[0].images[0].get_array().shape == (10, 400)
    own = detect_each(table).to_dataframe().set_index("column").importance
    assert own["cpu"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("analyse", [detect, detect_each])
def test_an_empty_answer_tells_of_a_change_of_spread_and_of_nothing_else(analyse):
    x = np.random.default_rng(0).normal(size=(400, 20))
    assert analyse(x).dataset.attrs["unreported"] == []
    x[200:] *= 3
    text = repr(analyse(x))
    assert "the spread is multiplied by" in text and "in 20 of 20 series" in text
