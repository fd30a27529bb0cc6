import math

import numpy as np
import pytest
import reference
from cases import KINDS, QUICK, arrays, autoregressive, chunked, step
from hypothesis import given
from hypothesis import strategies as st

from upra_dask import UpraWarning, detect, simulate
from upra_dask.api import dry_run
from upra_dask.stats.paper import method, refinement
from upra_dask.stats.paper.runs import Run, merge_runs, significant_runs
from upra_dask.stats.scan.argmax_law import error_range, upper_tail
from upra_dask.stats.series.blocks import Block, SeriesMaker

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def clipped(x, y):
    return np.minimum(np.maximum(y - x, -1.0), 1.0)


CASES = {name: ({"kernel": name}, h, lambda x: x) for name, h in reference.KERNELS.items()} | {
    "own": ({"kernel": clipped}, clipped, lambda x: x),
    "covariance": (
        {"kernel": "covariance"},
        reference.KERNELS["linear"],
        reference.covariance_series,
    ),
    "cdf": (
        {"kernel": "cdf", "thresholds": [0, 100, 288, 1e6]},
        reference.KERNELS["linear"],
        lambda x: reference.cdf_series(x, [0, 100, 288, 1e6]),
    ),
}


def replicate_maxima(x, **options):
    settings = dry_run(x, method="paper", **options).settings
    block = Block(x, np.arange(x.shape[1]), np.arange(len(x)), batch_size=3)
    return method.Paper(SeriesMaker(settings)).scan(block).maxima


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", CASES)
@given(data=st.data())
@QUICK
def test_scan_and_every_replicate_equal_the_double_sums(case, kind, data):
    options, h, transform = CASES[case]
    x = data.draw(arrays(kind, lengths=(8, 40), widths=(1, 5)))
    g, seed = data.draw(st.integers(2, len(x) // 2)), data.draw(st.integers(0, 99))
    options = options | {"bandwidths": g, "seed": seed, "n_boot": 4, "alpha": 0.25}
    series = transform(x)
    scan = np.abs(reference.scan(series, h, g)).max(axis=1)
    maxima = [reference.replicate(series, h, g, e) for e in reference.multipliers(seed, len(x), 4)]

    np.testing.assert_allclose(replicate_maxima(x, **options)[0], maxima, rtol=1e-5, atol=1e-9)
    found = detect(data.draw(chunked(x)), method="paper", **options).dataset
    np.testing.assert_allclose(found.scan[0, g : len(x) - g + 1], scan, 1e-6, 1e-7 * scan.max())
    np.testing.assert_allclose(found.threshold, sorted(maxima)[2], rtol=1e-5, atol=1e-9)


def test_replicates_are_the_same_when_drawn_in_groups(monkeypatch):
    x = step(50, 4, 25, 1)
    whole = replicate_maxima(x, bandwidths=[5, 12], n_boot=23)
    monkeypatch.setattr(method, "MOST_MULTIPLIERS", 5 * 50)
    np.testing.assert_allclose(replicate_maxima(x, bandwidths=[5, 12], n_boot=23), whole, rtol=1e-6)


@pytest.mark.parametrize("kept", [2**20, 0], ids=["two passes", "four passes"])
@pytest.mark.parametrize("threshold", [None, 0.3])
@pytest.mark.parametrize("kernel", ["linear", "sign", "own"])
def test_refinement_and_intervals_follow_the_paper(kernel, threshold, kept, monkeypatch):
    monkeypatch.setattr(refinement, "MOST_KEPT_VALUES", kept)
    options, h, _ = CASES[kernel]
    x = simulate.mean_changes(300, 30, strength=10, seed=3).data.chunk(coordinate=7)
    result = detect(x, method="paper", bandwidths=[30, 40], active_threshold=threshold, **options)
    x, initial = x.values, result.initial_change_points.tolist()
    expected = reference.refine(
        x, h, initial, result.dataset.change_bandwidth.values, 30, threshold
    )
    points = [k for *_, k in expected]
    assert len(points) == 3
    assert result.change_points.tolist() == points
    for m, (theta, active, k) in enumerate(expected):
        np.testing.assert_allclose(result.jump[m], theta, rtol=1e-5, atol=1e-7)
        assert set(np.flatnonzero(result.changed[m])) == set(active)
        low, high = error_range(*reference.limit_variances(x[:, active], h, points, k, 30), 0.05)
        assert result.intervals[m].tolist() == [math.ceil(k - high), math.floor(k - low)]


def test_the_argmax_law_has_its_known_quantiles():
    assert error_range(4, 4, 0.05) == pytest.approx((-11.033, 11.033), abs=5e-4)
    assert upper_tail(0, 3, 1) == pytest.approx(0.75)
    assert error_range(3, 1, 0.05) == pytest.approx((-2.197, 8.831), abs=5e-4)


def test_the_argmax_law_survives_extremes():
    assert error_range(0, 0, 0.05) == (0, 0)
    low, high = error_range(1, 0, 1e-9)
    assert -1e-3 < low <= 0 < error_range(1, 0, 0.05)[1] < high


@pytest.mark.parametrize("method", ["paper", "calibrated"])
def test_simultaneous_intervals_are_marginal_ones_at_a_higher_level(method):
    widenings = []
    for seed in range(4):  # Intervals are whole rows, so not every one widens.
        x = simulate.mean_changes(strength=9, d=50, seed=seed).data
        together = detect(x, method=method, simultaneous=True)
        level = 0.95 ** (1 / max(len(together.change_points), 1))
        marginal = detect(x, method=method, confidence=level)
        assert together.intervals.tolist() == marginal.intervals.tolist()
        widenings.append(np.diff(together.intervals - detect(x, method=method).intervals).sum())
    assert min(widenings) >= 0
    assert sum(widenings) > 0


def test_a_run_must_last_eta_bandwidths():
    scores = np.array([0, 2, 3, 2, 0, 2, 2, 5, 2, 0.0])
    assert significant_runs(scores, 20, 2, 0.15) == [Run(7, 20, 5, 8, 2.5)]
    assert [run.location for run in significant_runs(scores, 20, 2, 0.1)] == [2, 7]


def test_a_coarse_run_joins_the_nearest_anchor_that_it_touches():
    fine = [Run(20, 10, 15, 25, 1.2), Run(50, 10, 45, 55, 1.5)]
    coarse = [Run(44, 30, 20, 60, 2.0), Run(90, 30, 80, 100, 1.1)]
    assert merge_runs(fine + coarse) == [fine[0], *coarse]


def test_eta_and_rho_reach_the_procedure():
    x = step(200, 10, 100, 1.5)
    with pytest.warns(UpraWarning, match="too briefly"):
        brief = detect(x, method="paper", bandwidths=20, eta=0.99)
    assert brief.reject
    assert not brief.change_points.size
    result = detect(x, method="paper", kernel="linear", bandwidths=40, rho=0)
    k = result.initial_change_points[0]
    np.testing.assert_allclose(result.jump[0], x[k:].mean(axis=0) - x[:k].mean(axis=0), atol=1e-6)


def test_autocorrelation_is_warned_of():
    with pytest.warns(UpraWarning, match='autocorrelated.*"calibrated"'):
        detect(autoregressive(300, 20, 0.4), method="paper")
    assert not detect(step(300, 20, 150, 3, slice(None)), method="paper").warnings


def test_constant_data_is_not_a_change():
    result = detect(np.ones((100, 3)), method="paper")
    assert (result.reject, result.p_value, result.change_points.size) == (False, 1, 0)
