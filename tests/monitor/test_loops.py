"""The monitor's recursions against dense linear algebra and the definition of a CUSUM."""

import numpy as np
import pytest

from upra_dask.compiled import watching
from upra_dask.stats.watching import charts, memory
from upra_dask.stats.watching.records import SERIES, Rows, Watched


def innovations(values, level_var, drift, slope_var):
    """Of a level that walks and trends, under unit noise. Also their standard deviations."""
    t = np.arange(1, len(values) + 1)
    covariance = level_var + drift * np.minimum.outer(t, t) + slope_var * np.outer(t, t)
    root = np.linalg.cholesky(covariance + np.eye(t.size))
    return np.linalg.solve(root, values), np.diag(root)


def test_the_grams_are_those_of_generalised_least_squares():
    readings = np.random.default_rng(0).normal(size=(1, 60)).cumsum(axis=1)
    readings[0, 50:] = np.nan
    lags = np.stack([readings[0, 3 - lag : 50 - lag] for lag in range(4)], axis=1)
    drifts, slope_vars, _ = memory._catalogue(60)
    grams = memory.fit_all(readings).grams[0]
    for model, variances in enumerate(zip(drifts, slope_vars, strict=True)):
        white = innovations(lags[1:] - lags[0], 1, *variances)[0]
        np.testing.assert_allclose(grams[..., model], white.T @ white, rtol=1e-7)


@pytest.mark.parametrize("compiled", [True, False])
def test_the_filter_and_the_charts(compiled, monkeypatch):
    for name, function in vars(watching).items():
        if hasattr(function, "py_func") and not compiled:
            monkeypatch.setattr(watching, name, function.py_func)
    monkeypatch.setattr(charts, "advance", watching.advance)
    rng, phi = np.random.default_rng(1), [0.5, -0.2, 0.1]
    values, design = rng.uniform(-1, 1, 80) + 1.5 * (np.arange(80) > 70), rng.normal(size=(80, 1))
    s = np.zeros(1, SERIES)
    for name in ("unit", "scale", "core", "spacing", "readings", "trust_up", "trust_down"):
        s[name] = 1
    s["phi1"], s["phi2"], s["phi3"] = phi
    s["level_var"], s["drift"], s["slope_var"] = 0.5, 1e-3, 1e-6
    s["scale_count"], s["dispersion"], s["wild_bound"], s["silence"] = 1e12, 2, 9, 9
    fed = charts.feed(
        Watched(s, np.full((1, 1), 2, "f4")),
        values[None] + 2 * design.T,
        Rows(0, design, np.ones(80), np.zeros(80)),
        charts.Rules(99.0),
        residuals=True,
    )

    scores = innovations(np.convolve(values, [1, *np.negative(phi)])[:80], 0.5, 1e-3, 1e-6)[0]
    np.testing.assert_allclose(fed.residuals[0], scores, atol=1e-5)
    for k, size in enumerate(watching.SHIFTS[:2]):
        ratios = [np.sum(size * scores[start:] - size**2 / 2) for start in range(81)]
        assert s["evidence"][0, k] == pytest.approx(max(ratios), abs=1e-4)
    ratios = [np.sum(np.log(2.25) - 1.25 * scores[start:] ** 2) / 2 for start in range(81)]
    assert s["evidence"][0, 3] == pytest.approx(-max(ratios), abs=1e-4)
    assert s["start"][0, 3] == np.argmax(ratios)
