"""A steady pool lends its noise to steps that one series alone could not tell from a drift."""

import numpy as np
import pytest
from cases import autoregressive

from upra_dask import detect
from upra_dask.graph.planning.plan import Plan
from upra_dask.stats.calibrated import memos
from upra_dask.stats.noise.learn import learn_model, lend_steadiness
from upra_dask.stats.noise.spectra import has_slow_part, make_family
from upra_dask.stats.search.search import Criteria
from upra_dask.stats.shapes import shapes_of, tabulate

N, D, RUNS = 500, 60, 20
TIMES = np.arange(N)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::upra_dask.UpraWarning")


def with_one_series(signal, seed):
    x = np.random.default_rng(seed).normal(size=(N, D))
    x[:, 7] += signal
    return x


def test_a_step_too_weak_for_the_windows_is_found():
    # Its gain is 53 against a penalty of 26. The widest windows see 27, and find about 2 in 3.
    results = [detect(with_one_series(0.65 * (TIMES >= 250), seed)) for seed in range(RUNS)]
    assert sum(np.any(np.abs(each.change_points - 250) < 40) for each in results) >= 17
    assert any("weak step" in each.dataset.change_evidence.values for each in results)


def test_a_line_as_strong_is_no_step():
    results = [detect(with_one_series(1.2 * TIMES / N, seed)) for seed in range(RUNS)]
    assert sum(each.reject for each in results) <= 6


def test_a_step_in_one_product_is_no_trend():
    found = 0
    for seed in range(RUNS):
        x = np.random.default_rng(seed).normal(size=(600, 12))
        x[300:, 1] = 0.8 * x[300:, 0] + 0.6 * x[300:, 1]
        found += np.any(np.abs(detect(x, kernel="covariance").change_points - 300) < 30)
    assert found >= 18


@pytest.mark.parametrize("kernel", ["sign", "linear", "square"])
@pytest.mark.parametrize("phi", [0, 0.5])
def test_the_answer_is_the_same_when_every_series_is_fitted_again(kernel, phi, monkeypatch):
    x = autoregressive(N, 300, phi)
    x[150:, :3] += 1 + 2 * phi
    x[320:, 3] += 9
    x[320:, 4:8] *= 3
    x[:, 8] += TIMES / 50
    x[::2, 9] = np.nan
    spared, recall = [], memos.recall_ordinary

    def noting(block, batch):
        spared.append(recall(block, batch))
        return spared[-1]

    monkeypatch.setattr(memos, "recall_ordinary", noting)
    quick = detect(x, kernel=kernel).dataset
    assert phi or np.concatenate(spared).mean() > 0.9
    monkeypatch.setattr(memos, "keep", lambda *_: None)
    slow = detect(x, kernel=kernel).dataset
    assert slow.change_point.size
    for name in ("change_point", "interval", "jump", "shift", "score", "level_before"):
        np.testing.assert_allclose(quick[name], slow[name], rtol=1e-5, err_msg=name)


def test_the_lines_of_the_slope_kernel_do_not_make_a_pool_restless():
    """Steady noise would then be dear, and a faint bend would pass for a wander."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(D, N)) + rng.normal(0, 0.01, (D, 1)) * TIMES
    criteria = Criteria(tabulate(shapes_of(True)), 23.0, 0.05)
    learnt = learn_model(rows, make_family(N, "auto", True), criteria, TIMES < 0, False, None)
    rivals = lend_steadiness(learnt, 1 / D).rivals
    steady = ~has_slow_part(rivals.parameters)
    assert rivals.costs[steady].min() == pytest.approx(learnt.model.rivals.costs[steady].min())


def test_a_block_of_many_batches_gives_the_maps_of_one(monkeypatch):
    """The few series of each batch that need a fit wait for those of the next."""
    x = np.random.default_rng(0).normal(size=(N, 400))
    x[200:, 3::40] += np.linspace(0.3, 3, 10)
    x[:, 7] = 1
    whole = detect(x).dataset
    monkeypatch.setattr(Plan, "batch_size", 16)
    pieces = detect(x).dataset
    assert whole.change_point.size == 1
    for name in ("change_point", "interval", "jump", "shift", "score", "changed"):
        np.testing.assert_allclose(pieces[name], whole[name], rtol=1e-5, err_msg=name)
