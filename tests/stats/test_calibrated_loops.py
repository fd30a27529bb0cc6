"""The calibrated method's fast paths, against their definitions."""

from itertools import product

import numba
import numpy as np
import pytest
import reference
from cases import KINDS, QUICK, arrays, chunked
from hypothesis import given
from hypothesis import strategies as st

from upra_dask import detect
from upra_dask.compiled import intrinsics, lanes, sign, sign_flips
from upra_dask.stats.calibrated.method import draw_flips
from upra_dask.stats.kernels import comparisons
from upra_dask.stats.kernels.catalogue import choose_kernel

pytestmark = pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")


def clipped(x, y):
    return np.minimum(np.maximum(y - x, -1.0), 1.0)


CASES = {name: (name, reference.KERNELS[name]) for name in ("linear", "sign")}
CASES["own"] = clipped, clipped


@st.composite
def gappy(draw, kind, **shape):
    x = draw(arrays(kind, **shape)).astype(float)
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    x[rng.random(x.shape) < draw(st.sampled_from([0, 0, 0.1, 0.6]))] = np.nan
    start = draw(st.integers(0, len(x)))
    x[start : start + draw(st.sampled_from([0, 0, 15])), 0] = np.nan
    return x


def bandwidths_for(n):
    return st.lists(st.integers(2, n // 2), min_size=1, max_size=3, unique=True).map(sorted)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", CASES)
@given(data=st.data())
@QUICK
def test_the_scan_is_the_largest_permutation_score(case, kind, data):
    (kernel, h), x = CASES[case], data.draw(gappy(kind, widths=(1, 4)))
    bandwidths = data.draw(bandwidths_for(len(x)))
    result = detect(data.draw(chunked(x)), kernel=kernel, bandwidths=bandwidths, dependence="none")
    expected = [reference.studentised_scan(x, h, g) for g in bandwidths]
    has_own_step = (result.dataset.change_evidence == "own step").any()
    for found, row, g in zip(result.dataset.scan.values, expected, bandwidths, strict=True):
        # Windows that span an own step are only shown, and are interpolated between these.
        exact = slice(g, len(x) - g + 1, max(g // 8, 1)) if has_own_step else slice(None)
        np.testing.assert_allclose(found[exact], row[exact], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kernel", ["square", "sign_square", "covariance", "cdf"])
def test_transformed_kernels_centre_first(kernel):
    x = np.random.default_rng(1).normal(50, 2, size=(61, 3))
    x[5:9, 1] = np.nan
    levels = np.nanquantile(x, [0.1, 0.25, 0.5, 0.75, 0.9], axis=0, method="lower").T
    series = {
        "square": (x - np.nanmean(x, axis=0)) ** 2,
        "sign_square": (x - np.nanmedian(x, axis=0)) ** 2,
        "covariance": reference.covariance_series(x - np.nanmean(x, axis=0)),
        "cdf": np.where(np.isnan(x)[..., None], np.nan, x[..., None] <= levels).reshape(61, -1),
    }[kernel]
    h = reference.KERNELS["sign" if kernel == "sign_square" else "linear"]
    result = detect(x, kernel=kernel, bandwidths=12, dependence="none")
    expected = reference.studentised_scan(series, h, 12)
    np.testing.assert_allclose(result.dataset.scan[0], expected, rtol=1e-4)


@pytest.mark.parametrize("masks", [False, True])
def test_a_tally_is_the_same_on_any_processor(masks, monkeypatch):
    monkeypatch.setattr(lanes, "_has_masks", lambda _: masks)

    @numba.njit
    def count(a, b, out):
        tally = lanes.empty_tally()
        for start in range(0, a.size, lanes.WIDTH):
            tally = lanes.tally_above(tally, lanes.load(a, start), lanes.load(b, start))
        intrinsics.store(out, 0, lanes.as_lanes(tally))

    values = np.float32([-np.inf, -1, -0.0, 0, 1, np.inf, np.nan])
    a, b = np.random.default_rng(0).choice(values, (2, 50, lanes.WIDTH))
    out = np.empty(lanes.WIDTH, np.float32)
    count(a, b, out)
    np.testing.assert_array_equal(out, (a > b).sum(axis=0))


def test_one_rows_ties_and_gaps_leave_no_trace_in_the_next():
    rng, bandwidth = np.random.default_rng(0), 9
    plain = rng.normal(size=70).astype(np.float32)
    holed = np.where(rng.random(70) < 0.2, np.nan, plain)
    for pair in product([plain, holed, plain.round(), holed.round()], repeat=2):
        (both,) = comparisons.Sign().windows(np.array(pair), [bandwidth], 0)
        scores = np.abs(both.totals[1, :53]) / np.sqrt(both.variances[1, :53])
        expected = reference.studentised_scan(pair[1][:, None], CASES["sign"][1], bandwidth)
        np.testing.assert_allclose(scores, expected[bandwidth : bandwidth + 53], rtol=1e-4)


@pytest.mark.parametrize("kind", ["normal", "ties"])
@given(data=st.data())
@QUICK
def test_the_counting_tree_agrees_with_direct_comparison(kind, data):
    rows = data.draw(gappy(kind, lengths=(40, 9000), widths=(1, 3))).T.astype(np.float32, order="C")
    bandwidths = data.draw(bandwidths_for(rows.shape[1]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sign, "DIRECT_LAG", 10**9)
        direct = list(comparisons.Sign().windows(rows, bandwidths, 9))
        patch.setattr(sign, "DIRECT_LAG", 0)
        patch.setattr(comparisons, "LONGEST_SHARED_SWEEP", data.draw(st.sampled_from([0, 10**9])))
        by_tree = list(comparisons.Sign().windows(rows, bandwidths, 9))
    np.testing.assert_array_equal(by_tree[0].scores, direct[0].scores)
    for g, one, other in zip(bandwidths, by_tree, direct, strict=True):
        scanned = np.s_[:, : rows.shape[1] - 2 * g + 1]
        np.testing.assert_array_equal(one.totals[scanned], other.totals[scanned])
        np.testing.assert_array_equal(one.variances[scanned], other.variances[scanned])


@pytest.mark.parametrize("case", CASES)
@given(x=gappy("ties", lengths=(30, 70), widths=(1, 1)))
@QUICK
def test_scores_are_local_means_of_the_kernel(case, x):
    kernel, h = CASES[case]
    comparison = choose_kernel(kernel, None).comparison
    rows = x.T.astype(float if case == "own" else np.float32, order="C")
    # The linear kernel keeps its window whole at the ends of the series, and a user's has no unit.
    inner = slice(6, -6) if case == "linear" else slice(None)
    scores = next(comparison.windows(rows, [4], 6)).scores[0, inner]
    expected = reference.local_scores(x[:, 0], h, 6)[inner]
    unit = np.nansum(np.abs(scores)) / np.nansum(np.abs(expected)) if case == "own" else 1
    np.testing.assert_allclose(scores, unit * expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", ["normal", "ties", "heavy tails"])
@given(data=st.data())
@QUICK
def test_the_bounded_bootstrap_misses_no_maximum(kind, data):
    scores = data.draw(gappy(kind, lengths=(8, 200), widths=(1, 12))).T.astype(
        np.float32, order="C"
    )
    n = scores.shape[1]
    bandwidths = data.draw(bandwidths_for(n))
    flips, maxima = draw_flips(data.draw(st.integers(0, 99)), n, 32), np.zeros(32, np.float32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sign_flips, "LARGEST_TABLE", data.draw(st.sampled_from([0, 10**9])))
        sign_flips.raise_maxima(scores, np.array(bandwidths), sign_flips.lay_out(flips), maxima)
    signs = 2.0 * (flips[:, None, :] >> np.arange(16)[:, None] & 1).reshape(32, n) - 1
    np.testing.assert_allclose(
        maxima, reference.flipped_maxima(scores, bandwidths, signs), rtol=1e-3
    )


@pytest.mark.parametrize("kind", ["normal", "ties", "offset"])
@pytest.mark.parametrize("case", CASES)
@given(data=st.data())
@QUICK
def test_two_stretches_are_compared_as_defined(case, kind, data):
    (kernel, h), x = CASES[case], data.draw(gappy(kind, lengths=(60, 150)))
    x[[0, -1]] = x[~np.isnan(x)][:2, None]
    k, comparison = data.draw(st.integers(1, len(x) - 1)), choose_kernel(kernel, None).comparison
    rows = np.ascontiguousarray(x.T)
    before, after = comparison.sample(rows, slice(0, k)), comparison.sample(rows, slice(k, len(x)))
    contrast = comparison.contrast(before, after)
    jumps = np.nanmean(reference.pair_matrix(h, x[:k], x[k:]), axis=(0, 1))
    np.testing.assert_allclose(contrast.jump, jumps, atol=1e-8)
    scores = [reference.permutation_score(h, row[:k], row[k:]) for row in rows]
    np.testing.assert_allclose(contrast.score, scores, atol=1e-7)
    pairs = reference.pair_matrix(h, x[:k], x)
    placed = np.where(
        np.isnan(x), np.nan, np.nansum(pairs, axis=0) / np.isfinite(x[:k]).sum(axis=0)
    )
    np.testing.assert_allclose(comparison.place(before, rows), placed.T, atol=1e-8)
