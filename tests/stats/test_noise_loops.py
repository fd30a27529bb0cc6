"""The noise model's fast paths, against their definitions."""

from dataclasses import replace

import numba
import numpy as np
import pytest
import reference
import reference_noise
from cases import QUICK, arrays
from hypothesis import given
from hypothesis import strategies as st
from upra_dask.compiled.given_steps import measure_steps
from upra_dask.compiled.series import Terms

from upra_dask.compiled import kalman
from upra_dask.compiled.fills import drop_interpolated, drop_repeats, find_holds
from upra_dask.compiled.readings import take_readings
from upra_dask.compiled.tails import Gauge, evaluate
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import weigh_rows
from upra_dask.stats.calibrated import sums
from upra_dask.stats.calibrated.heavy_tails import place_in_heavy_tails
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.noise.tails import make_tails
from upra_dask.stats.pilot import Sampled, run_pilot
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import Statistics, make_settings


def readings_of(x):
    rows = np.ascontiguousarray(np.atleast_2d(x), float)
    return take_readings(rows, np.zeros(rows.shape[1], bool))


@given(x=arrays("normal", lengths=(16, 200), widths=(1, 1)), data=st.data())
@QUICK
def test_wavelet_variances_skip_gaps_and_cuts(x, data):
    x, n = x[:, 0] + np.arange(len(x)), len(x)
    x[list(data.draw(st.sets(st.integers(0, n - 1), max_size=5)))] = np.nan
    cuts = np.isin(np.arange(n), list(data.draw(st.sets(st.integers(1, n - 1), max_size=2))))
    readings = readings_of(x)
    energies, slopes = measure_rows(readings.values, readings, cuts[None], 2, 5)
    times = np.flatnonzero(~np.isnan(x))
    values, pieces = readings.values[0, : times.size], np.cumsum(cuts)[times]
    edges = [*np.unique(pieces, return_index=True)[1], times.size]
    design = np.column_stack([times, pieces[:, None] == np.unique(pieces)])
    assert slopes[0] == pytest.approx(np.linalg.lstsq(design, values)[0][0])
    for form, y in enumerate([values, values - slopes[0] * times]):
        expected = np.array([reference_noise.haar_variance(y, 2**b, edges) for b in range(5)])
        floored = np.maximum(expected[:, 0], readings.floors[0])
        np.testing.assert_allclose(energies.variances[0, form], floored, rtol=1e-8)
        np.testing.assert_allclose(energies.peaks[0, form], expected[:, 1], rtol=1e-8)


def test_each_spectrum_has_the_wavelet_variances_of_its_covariance():
    family = make_family(128, "auto", False)
    for s in np.flatnonzero(family.parameters[:, kalman.SMOOTH] == 0)[::17]:
        matrix = reference_noise.covariance(np.arange(128.0), *family.parameters[s])
        expected = [reference_noise.contrast_variance(matrix, 2**b) for b in range(7)]
        np.testing.assert_allclose(family.variances[s], expected, rtol=1e-7)


def test_the_bounded_search_finds_the_likeliest_spectrum():
    rng, family = np.random.default_rng(0), make_family(256, "auto", False)
    x = rng.normal(size=(30, 256)) + rng.normal(size=(30, 256)).cumsum(1) * rng.random((30, 1)) ** 3
    readings, spectra = readings_of(x), family.compile()
    energies, _ = measure_rows(readings.values, readings, np.zeros((1, 256), bool), 2, 8)
    for variances, degrees, chosen in zip(
        *energies[::2], weigh_rows(energies, spectra)[0], strict=True
    ):
        degrees = degrees / (1 + degrees / 1000)
        scales = variances[family.sloped * 1] / family.variances @ degrees / degrees.sum()
        deviances = degrees.sum() * np.log(scales) + np.log(family.variances) @ degrees
        deviances += spectra.costs
        assert deviances[chosen] == pytest.approx(deviances.min())


@pytest.mark.parametrize("bends", [False, True])
@given(data=st.data())
@QUICK
def test_the_smoother_is_generalised_least_squares(bends, data):
    family, n = make_family(64, "auto", bends), 60
    s = data.draw(st.integers(0, len(family.costs) - 1))
    places = data.draw(st.lists(st.integers(1, 14), min_size=1, max_size=2, unique=True))
    places = 4 * np.sort(places)
    readings = readings_of(np.random.default_rng(s).normal(size=n).cumsum())
    terms = Terms(kalman.BEND if bends else kalman.STEP, 10.0, 7.0)
    model = np.zeros(n, bool), family.compile(), terms
    gains, sizes = measure_steps(readings, *model, np.array([s]), places[None])[..., 0]
    times = np.arange(float(n))
    matrix = reference_noise.covariance(times, *family.parameters[s])
    for k, gain, size in zip(places, gains, sizes, strict=True):
        expected = reference_noise.step_score(
            readings.values[0], times, matrix, k, places[places != k], int(family.sloped[s]), bends
        )
        np.testing.assert_allclose([gain, size], expected, rtol=1e-3, atol=1e-4)


def test_a_walk_is_as_uncertain_across_a_gap_as_the_gap_is_long():
    family = make_family(64, "auto", False)
    walks = (family.parameters[:, kalman.SHORT_COEFFICIENT] == 0) & ~family.sloped
    s = np.flatnonzero(walks & (family.parameters[:, kalman.WALK] > 0.1))[0]
    x = np.random.default_rng(0).normal(size=64).cumsum()
    x[20:31] = np.nan
    readings, times = readings_of(x), np.flatnonzero(~np.isnan(x))
    model = np.zeros(64, bool), family.compile(), Terms(kalman.STEP, 10.0, 7.0)
    found = measure_steps(readings, *model, np.array([s]), np.array([[31]])).ravel()
    noise = family.parameters[s].copy()
    noise[kalman.WALK] /= readings.spacings[0]
    matrix = reference_noise.covariance(times, *noise)
    y = readings.values[0, : times.size]
    np.testing.assert_allclose(
        found, reference_noise.step_score(y, times, matrix, 31, [], 0, False), rtol=1e-4
    )


def test_the_laws_of_the_tails_are_student_garch():
    laws, innovations = make_tails(), np.random.default_rng(0).standard_t(3, 70)
    out, scales = np.empty((2, laws.costs.size)), np.linspace(0.5, 1.5, laws.costs.size)
    numba.njit(lambda *arguments: evaluate(*arguments))(
        innovations, Gauge(1.0, 0.0, 0.0), laws, scales, np.empty((2, 70)), out
    )
    expected = [
        reference_noise.student_deviance(innovations, *each)
        for each in zip(scales, laws.degrees, laws.weights, laws.rates, strict=True)
    ]
    np.testing.assert_allclose(out[0], expected)


def test_a_step_in_heavy_tails_is_placed_despite_a_wild_value_beside_it():
    y = np.random.default_rng(0).standard_t(2, 200) / 10 + (np.arange(200) >= 100)
    y[98], y[[20, 103]] = 40, np.nan
    assert place_in_heavy_tails(y, 90, 50, 150, 7.0)[0] == 100
    y[99:103] = 0, np.nan, np.nan, 1
    assert place_in_heavy_tails(y, 90, 50, 150, 7.0) == (101, 100, 102)
    assert place_in_heavy_tails(np.random.default_rng(0).normal(size=200), 90, 50, 150, 7.0) is None


def test_spikes_are_clipped_and_short_levels_kept():
    x = np.random.default_rng(0).normal(size=100)
    x[[0, 20, 40, 41, 99]] = 1e6
    x[60:63] += 50
    readings = readings_of(x)
    clean = readings.values[0] * readings.units[0] + readings.centres[0]
    assert np.abs(clean[[0, 20, 40, 41, 99]]).max() < 8
    np.testing.assert_allclose(clean[60:63], x[60:63])
    np.testing.assert_allclose(clean + readings.spikes[0] * readings.units[0], x)


def test_held_readings_count_once_and_chance_ties_do_not():
    rng = np.random.default_rng(0)
    switch = np.repeat(np.arange(40) % 2, 5)
    rows = np.array([np.repeat(rng.normal(size=40), 5), rng.poisson(0.3, 200), switch], float)
    drop_repeats(rows, find_holds(rows))
    assert np.flatnonzero(~np.isnan(rows[0])).tolist() == list(range(0, 200, 5))
    assert not np.isnan(rows[1:]).any()


def test_interpolated_gaps_are_missing_again_and_true_lines_stay():
    rng, times = np.random.default_rng(0), np.arange(300.0)
    gappy = rng.normal(size=300)
    gappy[40:45] = gappy[100:190] = np.nan
    filled = np.interp(times, times[~np.isnan(gappy)], gappy[~np.isnan(gappy)]).astype(np.float32)
    kept = [
        np.abs(times - 90),
        np.sin(times / 40),
        rng.poisson(3, 300).cumsum(),
        rng.poisson(1, 300),
    ]
    rows = np.array([filled, *kept], float)
    drop_interpolated(rows)
    np.testing.assert_allclose(rows, [gappy, *kept], rtol=1e-6)


def test_a_last_gap_that_was_filled_is_told_from_a_sensor_that_stuck():
    rows = np.tile(np.random.default_rng(0).normal(size=300), (2, 1))
    rows[:, 40:61] = np.linspace(rows[0, 40], rows[0, 60], 21)
    rows[0, 200:], rows[1, 200:] = rows[0, 199], 10
    drop_interpolated(rows)
    assert np.flatnonzero(np.isnan(rows[0])).tolist() == [*range(41, 60), *range(200, 300)]
    assert np.flatnonzero(np.isnan(rows[1])).tolist() == [*range(41, 60)]


@pytest.mark.parametrize("kernel", ["sign", "linear"])
def test_sums_over_series_are_as_defined(kernel):
    x, bandwidths = np.random.default_rng(0).normal(size=(90, 9)), (10, 24)
    x[45:] += 1
    asked = Statistics(kernel=kernel, bandwidths=bandwidths, dependence="none")
    series = SeriesMaker(make_settings(x.shape, "time", asked))
    pilot = run_pilot(series, Sampled(np.arange(9), x))
    method = pilot.method()
    without_steps = replace(method.noise, terms=method.noise.terms._replace(price=1e9))
    scan = replace(method, noise=without_steps).scan(Block(x, np.arange(9), np.arange(90), 4))
    for g, part in zip(bandwidths, sums.lay_out(90, bandwidths), strict=True):
        scores = [
            reference.studentised_scan(x[:, [j]], reference.KERNELS[kernel], g) for j in range(9)
        ]
        expected = (np.minimum(np.square(scores), 12) ** 2).sum(axis=0)[g : 91 - g : max(g // 8, 1)]
        np.testing.assert_allclose(scan.sums[0, part], expected, rtol=1e-3)
    moves = reference_noise.mean_moves(x, pilot.noise.fit.readings.units)
    np.testing.assert_allclose(scan.moves[1, 3:-2] / scan.moves[2, 3:-2], moves, rtol=1e-5)
