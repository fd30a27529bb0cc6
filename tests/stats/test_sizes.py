"""The statistics of spread and rhythm, against their definitions."""

import numpy as np
import pytest
import reference_sizes as reference
from scipy.stats import chi2

from upra_dask.compiled.regimes import pack
from upra_dask.compiled.sizes import add_squares
from upra_dask.stats.arguments import Statistics
from upra_dask.stats.evidence.sizes import placing, seasons
from upra_dask.stats.evidence.sizes.bands import NORMAL_MEAN, Band, Layout, batch_length
from upra_dask.stats.evidence.sizes.intervals import OVERLAP, Found, seed_intervals
from upra_dask.stats.evidence.sizes.joining import pair_up
from upra_dask.stats.evidence.sizes.scan import SizeScores, p_values
from upra_dask.stats.settings import make_settings


def band_of(rows, width):
    return Band.of_contrasts(Layout.of(pack(rows), seed_intervals(rows.shape[1])), width)


@pytest.mark.parametrize("width", [1, 2, 8])
def test_scores_follow_their_definition(width):
    rng, n = np.random.default_rng(width), 203
    rows = rng.normal(size=(3, n)) * np.exp(np.sin(np.arange(n) / [[9], [40], [1e9]]))
    rows[1, rng.random(n) < 0.2] = rows[2, 60:90] = np.nan
    band = band_of(rows, width)
    edges, splits = intervals = band.layout.intervals
    batch = batch_length(n, 4 * width)
    batches = edges[intervals.around(batch + 3 * width, batch // 3)].T
    found, tested = band.compare(splits := splits[:, ::7]), 0
    for j, x in enumerate(rows):
        noise = reference.long_run_variance(x, width, batches, band.least_noise) * band.margin
        for i, split in enumerate(edges[splits].T):
            sides = reference.sides(x, width, *split)
            expected = 0, np.inf
            if min(map(len, sides)) >= max(4 * width, 10):
                variance = reference.variance(*sides, max(noise, band.least_noise), band.inflation)
                expected, tested = (reference.rise(*sides), variance), tested + 1
            got = found.rises[i, j], found.variances[i, j]
            assert got == pytest.approx(expected, rel=1e-3, abs=1e-5)
    assert tested > 5


@pytest.mark.parametrize("width", [1, 4])
def test_the_closed_forms_are_those_of_white_noise(width):
    rows = np.random.default_rng(0).normal(size=(10_000, 400))
    band = band_of(rows, width)
    means = band.sizes[:, : 401 - 3 * width].mean(axis=1) * np.sqrt(band.layout.series.scales)
    assert means.mean() == pytest.approx(NORMAL_MEAN * (6 / width) ** 0.25, rel=0.01)
    assert 400 * means.var() / means.mean() ** 2 == pytest.approx(band.least_noise, rel=0.1)


def test_ties_offset_the_sizes_and_one_stuck_run_does_not():
    rng = np.random.default_rng(0)
    rows = np.stack([rng.poisson(2, 300), np.append(rng.normal(size=100), np.zeros(200))])
    band = band_of(rows, 2)
    for j, x in enumerate(band.layout.series.values):
        repeats = [x[t + 1] == x[t] for t in range(1, 299) if x[t] != x[t - 1]]
        sizes = reference.root_sizes(x, 2).round(5)
        offset = np.mean(repeats) / (1 - np.mean(repeats)) * sizes[sizes > 0].mean()
        np.testing.assert_allclose(band.sizes[j, : sizes.size], sizes + offset, atol=1e-4)
    assert band.offsets[1] < 0.02 < 0.1 < band.offsets[0]


def test_squares_are_reduced_over_series():
    rises, variances = np.random.default_rng(0).exponential(size=(2, 5, 37)).astype(np.float32)
    variances[:, ::5] = np.inf
    largest, sums, squares = np.zeros(5), np.zeros((3, 5)), rises**2 / variances
    add_squares(rises, variances, 25.0, 4.0, largest, sums)
    assert largest == pytest.approx(squares.max(axis=1))
    expected = [np.isfinite(variances), squares.clip(max=25), squares.clip(min=4) - 4]
    np.testing.assert_allclose(sums, np.sum(expected, axis=2), rtol=1e-5)


def test_p_values_follow_their_definition():
    settings = make_settings((100, 50), "time", Statistics(kernel="any"))
    counts, means = np.full(40, 200.0), np.linspace(1, 9, 40)
    jitter = np.stack([200 * (1 + 0.3 * (-1) ** np.arange(20)), np.full(20, 200)])
    scores = SizeScores(5 * means, np.stack([counts, counts * means, means]), jitter)
    sparse, dense = p_values(scores, settings)
    assert sparse == pytest.approx(chi2.sf(5 * means, 1) * 8000 / OVERLAP / 0.1)
    assert dense == pytest.approx(chi2.sf(1 + (means - 1) * 2**0.5 / 0.3, 1) * 40 / OVERLAP / 0.1)


def test_intervals_keep_within_runs_and_reach_every_stretch():
    edges, splits = seed_intervals(1001, (3, 410))
    starts, cuts, stops = edges[splits]
    assert (starts < cuts).all()
    assert (cuts < stops).all()
    assert not np.any((starts < 410) & (stops > 410))
    for k in range(450, 960):
        assert np.any((starts >= k - 40) & (stops <= k + 40) & (abs(cuts - k) <= 2))
    assert seed_intervals(10**7).splits.size <= seed_intervals(2**17).splits.size


@pytest.mark.parametrize("ratio", [0.01, 0.4, 2.5, 100])
def test_a_change_is_placed_without_bias_and_its_interval_covers_it(ratio):
    rows = np.random.default_rng(0).normal(size=(100, 400)) * np.repeat([1, ratio], [210, 190])
    bands, change = [band_of(rows, width) for width in (1, 2, 4)], Found(0, 0, 200, 400, 0, 400)
    profiles = [sum(placing.profile(b, np.array([j]), change) for b in bands) for j in range(100)]
    places, ranges = zip(
        *(placing.place(p, change, (1, 399), (0.05,)) for p in profiles), strict=True
    )
    lower, upper = np.squeeze(ranges).T
    assert abs(np.median(places) - 210) <= 1
    assert np.mean((lower <= 210) & (upper >= 210)) >= 0.9
    assert np.median(upper - lower) < (12 if ratio in (0.01, 100) else 50)


def test_the_amplitude_band_is_the_product_of_anomaly_and_cycle():
    rng, cycle = np.random.default_rng(0), np.sin(2 * np.pi * np.arange(240) / 12)[None]
    anomalies = rng.normal(size=(1, 240)) + 50
    layout = Layout.of(pack(anomalies), seed_intervals(240))
    sizes = seasons.amplitude_band(layout, anomalies, cycle, 12).sizes[0, 6:-6]
    products = [
        (anomalies[0, t] - anomalies[0, t - 6 : t + 6].mean()) * cycle[0, t] for t in range(6, 234)
    ]
    assert np.corrcoef(sizes, products)[0, 1] == pytest.approx(1)


def test_the_nearest_changes_are_paired_first_and_once():
    steps, places = np.array([100, 300]), np.array([92, 104, 500])
    assert pair_up(steps, steps[:, None] + [0, 0], places, places[:, None] + [-3, 3]).tolist() == [
        -1,
        0,
        -1,
    ]
