"""The search's fast paths against dense matrices, with gaps and memory together."""

import numpy as np
import pytest
import reference_noise
from cases import QUICK
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from upra_dask.compiled import kalman
from upra_dask.compiled.curves import Changes, subtract
from upra_dask.compiled.readings import take_readings
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.noise.tails import DEGREES, Laws
from upra_dask.stats.search.excursions import against_bursts
from upra_dask.stats.search.likelihood import NO_CHANGES, Likelihood, Models
from upra_dask.stats.search.polishing import Polished, Shapes, polish
from upra_dask.stats.shapes import SHAPES, shapes_of, tabulate

N = 72
SINCE = np.arange(N) - 30.0


class Series:
    """One with gaps, under one spectrum, as the search holds it and as dense matrices."""

    def __init__(self, x, spectrum, bends=False, curves=True):
        x = np.where(np.random.default_rng(spectrum).random(N) < 0.15, np.nan, x)
        family, borders = make_family(N, "auto", bends), np.zeros(N, bool)
        clock = np.arange(N) + spectrum % 2 * 7.5 * (np.arange(N) // 23)  # Half have campaigns.
        readings = take_readings(x[None], borders, clock)
        self.likelihood = Likelihood(
            readings, borders, family.compile(), tabulate(shapes_of(bends)[: None if curves else 1])
        )
        self.models = Models(NO_CHANGES, np.array([spectrum]), np.ones(1), np.zeros(1), np.zeros(1))
        rows = np.flatnonzero(~np.isnan(x))
        self.row = 1 / readings.spacings[0]
        self.times = (clock[rows] - clock[rows[0]]) * self.row
        self.y, self.sloped = readings.values[0, : rows.size], int(family.sloped[spectrum])
        self.matrix = reference_noise.covariance(self.times, *family.parameters[spectrum])

    def polish(self, start, allowed, scale=0.0, **options):
        """Returns the change, and its gain."""
        change = Changes(*(np.array([each]) for each in (0, start, 0, scale, 0.0)))
        for _ in range(3):
            polished = polish(self.likelihood, self.models, change, allowed, **options)
            change = polished.changes
        degrees, cost = self.y.size - 1, self.likelihood.shapes.costs[change.shape[0]]
        return polished, degrees * np.expm1((polished.evidence[0] + cost) / degrees)


def spectra(bends=False):
    return st.integers(0, len(make_family(N, "auto", bends).costs) - 1)


def noise(seed):
    return lfilter([1], [1, -0.5], np.random.default_rng(seed).normal(size=N))


@pytest.mark.parametrize("bends", [False, True])
@given(data=st.data())
@QUICK
def test_the_smoother_is_generalised_least_squares(bends, data):
    s = data.draw(spectra(bends))
    series = Series(noise(s).cumsum(), s, bends)
    places = 4 * np.sort(
        data.draw(st.lists(st.integers(1, 11), min_size=2, max_size=3, unique=True))
    )
    zeros = np.zeros(places.size)
    changes = Changes(0 * places, places, 0 * places, zeros, zeros)
    sizes = series.likelihood.resize(changes, series.models.spectrum).size
    for i, k in enumerate(places):
        others = changes.take(places != k)
        gain = series.likelihood.shock_gains(series.models._replace(changes=others), np.arange(1))
        at = series.times[k], series.times[others.start]
        expected = reference_noise.step_score(
            series.y, series.times, series.matrix, *at, series.sloped, bends
        )
        np.testing.assert_allclose([gain[0, k], sizes[i]], expected, rtol=1e-3, atol=1e-4)


@given(s=spectra(), shape=st.sampled_from(list(reference_noise.COURSES)))
@QUICK
def test_a_curves_fit_is_generalised_least_squares(s, shape):
    series = Series(noise(s) + 30 * (SINCE >= 0) * reference_noise.COURSES[shape](SINCE, 6), s)
    polished, gain = series.polish(28, Shapes.ANY, scale=8.0)
    _, (k,), (index,), (scale,), (size,) = polished.changes
    fitted = SHAPES[index].name, k, scale, series.sloped, series.row
    expected = reference_noise.curve_score(series.y, series.times, series.matrix, *fitted)
    np.testing.assert_allclose([gain, size], expected, rtol=2e-3)


@pytest.mark.parametrize("shape", reference_noise.COURSES)
def test_the_climb_reaches_what_brute_force_does(shape):
    family = make_family(N, "auto", False)
    s = int(np.argmin(np.abs(family.parameters[:, kalman.SHORT_COEFFICIENT] - 0.45)[:80]))
    series = Series(noise(1) + 20 * (SINCE >= 0) * reference_noise.COURSES[shape](SINCE, 9), s)
    polished, gain = series.polish(28, Shapes.ANY, scale=8.0)
    best = max(
        (
            reference_noise.curve_score(
                series.y, series.times, series.matrix, name, k, scale, 0, series.row
            )[0],
            name,
        )
        for name in ["step", *reference_noise.COURSES]
        for k in range(18, 36)
        for scale in np.geomspace(4, 20, 20)
    )
    assert SHAPES[polished.changes.shape[0]].name == best[1] == shape
    assert gain > best[0] - 2


@given(s=spectra())
@QUICK
def test_the_tails_are_given_the_exact_innovations_with_a_change_and_without(s):
    series = Series(noise(s) + 5 * (SINCE >= 0), s, curves=False)
    polished, _ = series.polish(28, Shapes.OWN, drops=(7.0, 6.0, 20.0))
    step = polished.changes.size[0] * (np.arange(series.y.size) >= polished.changes.start[0])
    matrix = series.matrix + series.sloped * kalman.DIFFUSE_SLOPE * np.outer(
        series.times, series.times
    )
    unclipped = series.likelihood.readings.spikes[0, 1 : series.y.size] == 0
    for found, y in zip(polished.innovations, (series.y - step, series.y), strict=True):
        expected = reference_noise.innovations(y, matrix)[0]
        np.testing.assert_allclose(found[1:][unclipped], expected[unclipped], rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("bends", [False, True])
@given(seed=st.integers(0, 999))
@QUICK
def test_overlapping_changes_are_all_subtracted(bends, seed):
    rng, series = np.random.default_rng(seed), Series(noise(seed), seed % 20, bends)
    readings, table = series.likelihood.readings, series.likelihood.shapes
    starts, shapes = rng.integers(1, series.y.size, 5), rng.integers(table.costs.size, size=5)
    changes = Changes(0 * starts, starts, shapes, rng.uniform(2, 20, 5), rng.normal(size=5))
    expected, found = series.y.copy(), np.empty((1, N))
    for _, k, shape, scale, size in zip(*changes, strict=True):
        since, height = series.times[k:] - series.times[k], 1
        if shape:
            height = reference_noise.COURSES[SHAPES[shape].name](
                since / series.row, scale / series.row
            )
        expected[k:] -= size * (since if bends else height)
    subtract(readings, changes, table, np.arange(1), found)
    np.testing.assert_allclose(found[0, : expected.size], expected, atol=2e-3)


def test_the_deviance_is_exact():
    series = Series(noise(0) + 0.4 * noise(1).cumsum(), 0)
    models = series.likelihood.assess(series.models, NO_CHANGES, np.ones(1, bool))
    spectra, (s,), readings = series.likelihood.spectra, models.spectrum, series.likelihood.readings
    matrix = reference_noise.covariance(series.times, *spectra.parameters[s])
    line = models.slope[0] * readings.spacings[0] * series.times
    errors, log_determinant = reference_noise.innovations(series.y - line, matrix)
    expected = errors.size * np.log(np.mean(errors**2)) + log_determinant
    assert models.deviance[0] == pytest.approx(expected + spectra.costs[s], rel=1e-6)


@pytest.mark.parametrize("longest", [N, 2**15 + 9])
def test_series_of_unequal_lengths_are_each_filtered_as_if_alone(longest):
    """Eleven fill one group of lanes and part of another, and a long one goes by itself."""
    rng, family = np.random.default_rng(0), make_family(N, "auto", False)
    rows = rng.normal(size=(11, longest)) + 0.2 * rng.normal(size=(11, longest)).cumsum(axis=1)
    lengths = rng.integers(20, N, 11)
    rows[1:][np.arange(longest) >= lengths[1:, None]] = np.nan
    borders = np.zeros(longest, bool)
    readings = take_readings(rows, borders)
    likelihood = Likelihood(readings, borders, family.compile(), tabulate(shapes_of(False)))
    spectrum, every = rng.choice(np.flatnonzero(~family.sloped), 11), np.arange(11)
    steps = Changes(every, 5 + every, 0 * every, np.zeros(11), np.zeros(11))
    spectrum[0] = likelihood.steadiest  # In white noise a size is a difference of means.
    sizes, y = likelihood.resize(steps, spectrum).size, readings.values
    expected = [y[0, 5:].mean() - y[0, :5].mean()]
    for j in every[1:]:
        times = np.arange(lengths[j], dtype=float)
        matrix = reference_noise.covariance(times, *family.parameters[spectrum[j]])
        score = reference_noise.step_score(y[j, : lengths[j]], times, matrix, 5 + j, [], 0, False)
        expected.append(score[1])
    np.testing.assert_allclose(sizes, expected, atol=1e-4)


def test_changes_that_share_their_place_share_its_shift():
    series = Series(noise(0) + 9 * (SINCE >= 0), 0, curves=False)
    twins = Changes(*(np.array([each, each]) for each in (0, 25, 0, 0.0, 0.0)))
    sizes = series.likelihood.resize_apart(twins, series.models.spectrum)
    at = series.times[25], []
    expected = reference_noise.step_score(series.y, series.times, series.matrix, *at, 0, False)[1]
    assert sizes.sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("length", "height"), [(12, 1), (4, 9)])
def test_a_wet_spell_is_as_rare_as_its_length_or_its_height(length, height):
    counts = np.repeat(np.random.default_rng(0).random(200) < 0.15, 3).astype(float)
    counts[290:330] = 0
    counts[300 : 300 + length] = height
    borders, family = np.zeros(counts.size, bool), make_family(counts.size, "none", False)
    readings = take_readings(counts[None], borders)
    likelihood = Likelihood(readings, borders, family.compile(), tabulate(shapes_of(False)))
    size = np.array([height]) / readings.units
    up = Changes(np.array([0]), np.array([300]), np.array([0]), np.zeros(1), size)
    between = Polished(up, None, np.array([0]), np.array([300 + length]), None, None, None)
    expected = reference_noise.burst_evidence(counts, 300, 300 + length, height)
    assert against_bursts(likelihood, between) == pytest.approx([expected], rel=0.02)


def test_the_laws_are_students_with_spells():
    rng = np.random.default_rng(0)
    errors = (rng.standard_t(3, 200) * np.repeat([1, 5, 1, 0.2], 50)).astype(np.float32)
    laws = Laws.of(errors[None], np.array([200]), np.array([1e-12]))
    spreads = reference_noise.local_spreads(errors, np.mean(np.abs(errors) ** 0.5), 0.3)
    for degrees, variance, deviance in zip(
        DEGREES, laws.variances[0], laws.deviances[0], strict=True
    ):

        def at(scale, degrees=degrees):
            return reference_noise.student_deviance(errors, scale * spreads, degrees)

        assert deviance == pytest.approx(at(variance**0.5), rel=1e-5)
        assert deviance < minimize_scalar(at, bounds=(0.1, 10)).fun + 0.5

    worse = errors + 3 * (np.arange(200) > 190)
    ends = np.array([errors, worse], np.float32)
    spreads = reference_noise.local_spreads(errors[1:], laws.usual[0], 1)
    losses = [
        np.subtract(
            *(reference_noise.student_deviance(e[1:], v**0.5 * spreads, nu) for e in ends[::-1])
        )
        for nu, v in zip(DEGREES, laws.variances[0], strict=True)
    ]
    (ratio,) = laws.compare(ends, np.array([200]), np.arange(1), np.zeros(1, bool))
    assert ratio == pytest.approx(np.min(laws.deviances + losses) - laws.deviances.min(), rel=1e-4)
