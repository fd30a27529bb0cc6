"""Each statistic of `segment` against its definition."""

import numpy as np
import pytest
import reference_regimes as reference
from scipy.signal import lfilter
from scipy.spatial.distance import pdist

from upra_dask.compiled import regimes as loops
from upra_dask.stats.evidence.shared_moves import Energies, find_shared_moves
from upra_dask.stats.regimes import partition
from upra_dask.stats.regimes.borders import Tuning, choose_penalty
from upra_dask.stats.regimes.differences import Differences
from upra_dask.stats.regimes.embedding import embed
from upra_dask.stats.regimes.importance import importance, own_importance
from upra_dask.stats.regimes.partition import Partitioner
from upra_dask.stats.regimes.sketch import Sketch
from upra_dask.stats.regimes.unreported import unreported_moves
from upra_dask.stats.scan.leaders import beside_range

pytestmark = pytest.mark.filterwarnings("error")

NONE = np.empty(0, int)


def energies_of(rows):
    packed = loops.pack(rows)
    return Energies.none(rows.shape[1]).including(packed.values, packed.places, packed.counts)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def rows(rng):
    rows = rng.normal(size=(6, 120)) * [[1], [5], [1e-3], [1], [1], [1]] + 100
    rows[:2, 50:] += 8
    rows[3, 80:] *= 1 + rng.normal(size=40) / 10
    rows[4, 7] = 1e9
    return rows


def running(points):
    return np.vstack([0 * points[:1], points.cumsum(axis=0)])


def test_features_and_energies_with_gaps(rows, rng):
    rows[1:4][rng.random((3, 120)) < 0.2] = np.nan
    packed, sizes = loops.pack(rows), np.empty(rows.shape)
    for width in (1, 4):
        loops.contrast_sizes(packed.values, packed.counts, width, sizes)
        for series, values, size, count in zip(
            rows, packed.values, sizes, packed.counts, strict=True
        ):
            x = reference.standardise(series)[0]
            np.testing.assert_allclose(values[:count], x, atol=1e-8)
            expected = reference.sizes(x, width)[:-1]
            np.testing.assert_allclose(size[width : count - width], expected, atol=1e-5)
    first, second = energies_of(rows[:2]), energies_of(rows[2:])
    expected = [reference.energy_excess(rows, width) for width in (1, 2, 4, 8)]
    np.testing.assert_allclose(first.add(second).excess, expected, atol=1e-6)


def test_a_gap_mirrors_what_is_beside_it():
    values, places = np.array([[1.0, 2, 3, 4, 0, 0, 0, 0, 0, 0, 0]]), np.zeros((1, 11), np.int32)
    places[0, :4], sums = [1, 2, 7, 8], np.zeros((1, 11))
    loops.add_to_buckets(values, places, np.array([4]), np.array([0]), np.ones(1), sums)
    assert sums[0].tolist() == [1, 1, 2, 2, 1, 4, 3, 3, 4, 4, 3]


@pytest.mark.parametrize(("d", "error"), [(6, 1e-6), (700, 0.1)])
def test_the_sketch_keeps_the_distances_between_rows(rng, d, error):
    rows = rng.normal(size=(d, 80)) + 2 * rng.normal(size=(d, 1)) * (np.arange(80) > 30)
    sketch = Sketch.none(80, d).including(rows, np.arange(d), d)
    levels = [reference.standardise(series)[0] for series in rows]
    weighted = np.array([x * reference.weight(x, 8, 1, d) for x in levels])
    assert len(sketch.levels) == min(d, 128)
    assert np.median(abs(np.log(pdist(sketch.levels.T) / pdist(weighted.T)))) < error


def test_the_embedding_has_the_kernels_distances(rng):
    views = rng.normal(size=(2, 5, 60))
    points = np.diff(embed(list(views), [0.3, 0.7], np.arange(60), 128), axis=0)
    kernel = sum(s * reference.gaussian_kernel(v.T) for s, v in zip([0.3, 0.7], views, strict=True))
    expected = 2 - 2 * kernel[np.triu_indices(60, 1)]
    np.testing.assert_allclose(pdist(points, "sqeuclidean"), expected, atol=1e-5)


@pytest.mark.parametrize(("walls", "min_length"), [([0, 40], 1), ([0, 40], 6), ([0, 2, 19, 40], 3)])
def test_the_partition_is_that_of_exact_dynamic_programming(rng, walls, min_length):
    points = rng.normal(size=(40, 3)) + rng.normal(size=(8, 3)).repeat(5, axis=0)
    bonuses = 3.0 * (rng.random(41) < 0.1)
    given = bonuses, np.array(walls), min_length
    search = Partitioner.of(running(points), *given, penalty=5)
    for count in (1, 2, 5):
        assert search.counted(count).tolist() == reference.best_partition(points, *given, count)
    for penalty in (4, 8, 100):
        expected = reference.best_partition(points, *given, penalty=penalty)
        assert search.penalised(penalty).tolist() == expected


def test_few_candidates_lose_almost_nothing(rng):
    for _ in range(5):
        means = rng.normal(size=(9, 4)).repeat(rng.integers(10, 150, 9), axis=0)
        points, n = means + rng.normal(size=means.shape), len(means)
        given = running(points), np.zeros(n + 1), np.array([0, n]), 2
        exact, quick = (Partitioner.of(*given, penalty=25, fewest=few) for few in (n, 100))
        assert len(quick.candidates) < 120
        best, found = (reference.cost(points, [0, *s.counted(8), n]) for s in (exact, quick))
        assert best - 1e-9 <= found < 1.002 * best


def test_hundreds_of_changes_need_no_layers(rng, monkeypatch):
    points = rng.normal(size=(3000, 2)) / 4 + 3 * (np.arange(3000) // 10 % 2)[:, None]
    monkeypatch.setattr(partition, "MOST_GAINS", 2**15)
    given = running(points), np.zeros(3001), np.array([0, 3000]), 2
    truth = list(range(10, 3000, 10))
    assert Partitioner.of(*given, penalty=10, fewest=64).penalised(10).tolist() == truth
    search = Partitioner.of(*given, penalty=10, count=299)
    assert search.counted(299).tolist() == truth
    assert set(fewer := search.counted(280)) < set(truth) and len(fewer) == 280


@pytest.mark.parametrize(
    ("steps", "count"),
    [
        ([100, 90, 80, 9, 8.5, 8, 7, 6, 5, 4], 3),  # A gap above the usual price.
        ([3, 2.5, *[0.5] * 8], 2),  # One below it.
        ([2.2, 2.1, 2, 2, 1.9, 1.9], 0),
        ([*np.linspace(3, 1.1, 90), *[0.5] * 60], 90),  # Many, though none is large.
        (np.geomspace(100, 50, 32), 32),
        (np.geomspace(12, 8, 250), 250),
    ],
)
def test_a_gap_in_the_gains_chooses_the_count(steps, count):
    assert np.sum(steps > np.float64(choose_penalty(np.array(steps), 7.5, Tuning()))) == count


@pytest.mark.parametrize("wary", [False, True])
def test_shared_moves_are_found_at_their_widths_and_not_in_spikes(rng, wary):
    rows = rng.normal(size=(200, 400))
    rows[:, 100:] += 3 * rng.choice([-1, 1], (200, 1))
    rows += np.clip((np.arange(400) - 245) / 10, 0, 1) * 2.5
    rows[:, 330] += 20
    moves = find_shared_moves(energies_of(rows), 0.05, wary=wary)
    assert moves.locations.tolist() == [100, pytest.approx(250, abs=2)]
    assert moves.widths[0] == 1 < moves.widths[1]


@pytest.mark.parametrize("memory", [0, 0.6])
def test_scores_are_about_standard_normal_without_a_change(rng, memory):
    rows = lfilter([1], [1, -memory], rng.normal(size=(1500, 400)))
    scores = Differences.of(rows, np.array([0, 150, 400])).scores[:, 0]
    np.testing.assert_allclose(scores.std(axis=1), 1, atol=0.12)


def test_differences(rows):
    rows[5, :50] = np.nan
    found = Differences.of(rows, np.array([0, 50, 120]))
    before, after = rows[:3, :50], rows[:3, 50:]
    np.testing.assert_allclose(found.levels[0, :3], before.mean(axis=1))
    np.testing.assert_allclose(found.shifts[0, :3], after.mean(axis=1) - before.mean(axis=1))
    spreads = [abs(x - x.mean(axis=1, keepdims=True)).mean(axis=1) for x in (before, after)]
    np.testing.assert_allclose(found.spread_ratios[0, :3], spreads[1] / spreads[0])
    assert abs(found.shifts[0, 4]) < 1, "a wild value is clipped"
    assert np.isnan([found.shifts[0, 5], found.strongest[0, 5]]).all()


def test_importance(rows):
    points = np.array([20, 50, 53, 80])
    shares = importance(rows, points)
    np.testing.assert_allclose(shares, reference.importance(rows, points), rtol=1e-4)
    assert shares.argmax() == 1 and shares.sum() < 1
    own = np.array([[50, 20, -1, 80, 30, 5], [53, 50, -1, -1, 60, 60], [90, -1, -1, -1, 99, -1]])
    for series, places, found in zip(rows, own.T, own_importance(rows, own).T, strict=True):
        expected = reference.importance(series[None], places[places >= 0])
        np.testing.assert_allclose(found, expected + [np.nan] * (3 - len(expected)), rtol=1e-6)


def test_a_load_that_saturates_ranks_above_a_few_bytes(rng):
    after = np.arange(200) >= 100
    cpu, memory = np.where(after, 100 + 9 * rng.normal(size=200), 0.7), 431e6 + 8192 * after
    noisy = rng.normal(size=200) + after
    ranks = beside_range(np.array([[99.3, 8192, 1]]), np.array([cpu, memory, noisy]))[0]
    assert ranks[0] > ranks[2] > ranks[1]


def test_what_moved_is_told_unless_it_was_reported(rng):
    rows = rng.normal(size=(30, 400))
    rows[:12, 250:] *= 4
    (move,) = unreported_moves(rows, NONE)
    assert (move["kind"], move["n_moved"], move["n_sampled"]) == ("spread", 12, 30)
    assert (move["location"], move["size"]) == (
        pytest.approx(250, abs=2),
        pytest.approx(4, abs=0.5),
    )
    assert unreported_moves(rows, np.array([100])) == [move]
    assert unreported_moves(rows, np.array([251])) == []
    walks = unreported_moves(rng.normal(size=(30, 400)).cumsum(axis=1), NONE)
    assert {move["kind"] for move in walks} == {"drift"}


def test_brief_states_are_told(rng):
    rows = rng.normal(size=(40, 1200)) + 4 * (rng.random(150) < 0.3).repeat(8)
    moves = unreported_moves(rows, NONE)
    assert [(move["location"] % 8, move["n_moved"]) for move in moves] == [(0, 40)] * 3


@pytest.mark.parametrize("shape", [(1, 300), (20, 100), (100, 500)])
def test_nothing_is_told_of_steady_noise(rng, shape):
    cycle = 2 * np.sin(np.arange(shape[1]) / 2)
    white = rng.normal(size=shape)
    for rows in (white, rng.standard_t(3, shape), lfilter([1], [1, -0.5], white), white + cycle):
        assert unreported_moves(rows, NONE) == []
