"""The noise model's fast paths, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
import reference
import reference_noise
from cases import QUICK, arrays
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from upra_dask.compiled import kalman
from upra_dask.compiled.readings import take_readings
from upra_dask.compiled.rows import moves_by_level
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import weigh_rows
from upra_dask.stats.arguments import Statistics
from upra_dask.stats.calibrated import sums
from upra_dask.stats.calibrated.heavy_tails import place_in_heavy_tails
from upra_dask.stats.calibrated.memos import Searched
from upra_dask.stats.noise.pool import Pool
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.pilot import run_pilot
from upra_dask.stats.sample import Sampled
from upra_dask.stats.search.search import Found
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.settings import make_settings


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


def test_the_moves_at_low_and_high_levels_are_averaged_without_the_gaps():
    rng = np.random.default_rng(0)
    rows, ends = rng.lognormal(size=(3, 101)), np.array([[0.8, 1.2], [1.0, 1.0], [0.5, 2.0]])
    rows[rng.random(rows.shape) < 0.2] = np.nan
    for row, (low, high), found in zip(rows, ends, moves_by_level(rows, ends).T, strict=True):
        pairs = np.column_stack([(row[1:] + row[:-1]) / 2, abs(np.diff(row))])
        expected = [*pairs[pairs[:, 0] <= low].mean(0), *pairs[pairs[:, 0] >= high].mean(0)]
        np.testing.assert_allclose(found, expected)


def test_whittles_choice_is_the_likeliest_spectrum():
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
        assert deviances[chosen] == pytest.approx(deviances.min(), abs=1e-3)  # Single precision.


def test_the_pool_is_the_likeliest_mixture_of_its_members():
    rng, family = np.random.default_rng(0), make_family(256, "auto", False)
    x = lfilter([1], [1, -0.5], rng.normal(size=(120, 256)))
    x[:36] = rng.normal(size=(36, 256)) + 0.5 * rng.normal(size=(36, 256)).cumsum(axis=1)
    x[rng.random(x.shape) < 0.1] = np.nan
    readings = readings_of(x)
    energies, _ = measure_rows(readings.values, readings, np.zeros((1, 256), bool), 2, 8)
    pool = Pool.of(family, energies, 120)

    def likelihoods(spectra):
        deviances = [
            [
                reference_noise.whittle_deviance(variances[int(sloped)], degrees, spectrum) + cost
                for spectrum, sloped, cost in zip(
                    spectra.variances, spectra.sloped, spectra.slope_costs, strict=True
                )
            ]
            for variances, degrees in zip(energies.variances, energies.degrees, strict=True)
        ]
        return np.exp(-np.array(deviances) / 2)

    whole_family = likelihoods(family) @ np.exp(-family.costs / 2)
    expected = reference_noise.mixture_weights(
        np.column_stack([likelihoods(pool.members), whole_family])
    )
    np.testing.assert_allclose(pool.weights, expected, atol=0.03)
    assert pool.weights[:-1][pool.members.wanders].sum() + pool.weights[-1] == pytest.approx(
        0.3, abs=0.05
    )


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


@pytest.mark.parametrize("kernel", ["sign", "linear"])
def test_sums_over_series_are_as_defined(kernel):
    x, bandwidths = np.random.default_rng(0).normal(size=(90, 9)), (10, 24)
    x[45:] += 1
    asked = Statistics(kernel=kernel, bandwidths=bandwidths, dependence="none")
    series = SeriesMaker(make_settings(x.shape, "time", asked))
    pilot = run_pilot(series, Sampled(np.arange(9), x))
    method = pilot.method()
    unchanging = Searched(np.arange(9), Found.unsearched(9).settled())
    scan = replace(method, sample=unchanging).scan(Block(x, np.arange(9), np.arange(90), 4))
    for g, part in zip(bandwidths, sums.lay_out(90, bandwidths), strict=True):
        scores = [
            reference.studentised_scan(x[:, [j]], reference.KERNELS[kernel], g) for j in range(9)
        ]
        expected = (np.minimum(np.square(scores), 12) ** 2).sum(axis=0)[g : 91 - g : max(g // 8, 1)]
        np.testing.assert_allclose(scan.sums[0, part], expected, rtol=1e-3)
