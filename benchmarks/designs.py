"""The data of the Monte Carlo studies. A design maps a seed to an array and its true changes."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from upra_dask import simulate

N, D = 600, 200
NOISES = {
    "normal": {},
    "t₃": {"noise": "t", "df": 3},
    "t₂": {"noise": "t", "df": 2},
    "contaminated": {"noise": "contaminated"},
}
VARIANCE_NOISES = {"normal": {}, "t₅": {"noise": "t", "df": 5}}


def _simulated(simulator, seed, **options):
    simulation = simulator(seed=seed, **options)
    return simulation.data.values, simulation.change_points


def means(**options):
    return partial(_simulated, simulate.mean_changes, **options)


def variances(**options):
    return partial(_simulated, simulate.variance_changes, **options)


def paper_strength(noise):
    return 12 if noise == "normal" else 15


def heavily_contaminated(seed):
    """Outliers at 20% of the times, twice the rate that the paper states."""
    x, truth = means(strength=15)(seed)
    rng = np.random.default_rng([seed, 1])
    return x + ((rng.random(N) < 0.2) * rng.choice([-5, 5], N))[:, None], truth


def counts(seed, mean):
    return np.random.default_rng(seed).poisson(mean, (N, D)), []


def missing(seed, share):
    x, truth = means(strength=0)(seed)
    return np.where(np.random.default_rng([seed, 1]).random(x.shape) < share, np.nan, x), truth


def filtered(seed, ma=(), ar=()):
    """The paper's noise through an ARMA filter, after a burn-in."""
    x, truth = means(n=N + 200, strength=0)(seed)
    return lfilter([1, *ma], [1, *np.negative(ar)], x, axis=0)[200:], truth


def mixed_ar(seed):
    """Each coordinate has its own AR(1) coefficient, uniform on −0.4…0.8."""
    x, truth = means(n=N + 200, strength=0)(seed)
    x, phi = x.copy(), np.random.default_rng([seed, 1]).uniform(-0.4, 0.8, D)
    for t in range(1, len(x)):
        x[t] += phi * x[t - 1]
    return x[200:], truth


def transformed(seed, design, function):
    x, truth = design(seed)
    return function(x), truth


def lognormal(x):
    return np.exp(1.5 * x)


def a_few_remember(seed):
    """Five coordinates are AR(2), and the others independent."""
    x, truth = means(strength=0)(seed)
    return np.hstack([filtered(seed, ar=(0.5, 0.3))[0][:, :5], x[:, 5:]]), truth


def slow_factor(seed):
    """One faint AR(1) series of coefficient 0.8, added with a normal loading to each coordinate."""
    x, truth = means(strength=0)(seed)
    rng = np.random.default_rng([seed, 1])
    factor = lfilter([0.3], [1, -0.8], rng.normal(size=N + 200))[200:]
    return x + np.outer(factor, rng.normal(size=D)), truth


def correlation_change(seed, correlation):
    """Of 30 coordinates, the first two become correlated half way, keeping their variances."""
    x, k = np.random.default_rng(seed).normal(10, 1, (N, 30)), N // 2
    x[k:, 1] = 10 + correlation * (x[k:, 0] - 10) + np.sqrt(1 - correlation**2) * (x[k:, 1] - 10)
    return x, [k] if correlation else []


def shape_change(seed, shape):
    """Five coordinates leave the normal shape half way, keeping their mean and variance."""
    rng, k = np.random.default_rng(seed), N // 2
    x = rng.normal(size=(N, D))
    after = x[k:, :5]
    if shape == "skewed":
        after[:] = (after**2 - 1) / np.sqrt(2)
    elif shape == "two humps":
        after[:] = 0.98 * rng.choice([-1, 1], after.shape) + np.sqrt(1 - 0.98**2) * after
    return x, [] if shape == "normal" else [k]


NULLS = {
    "normal": means(strength=0),
    "t₂": means(strength=0, **NOISES["t₂"]),
    "contaminated": means(strength=0, **NOISES["contaminated"]),
    "Poisson, mean 0.05": partial(counts, mean=0.05),
    "Poisson, mean 3": partial(counts, mean=3),
    "20% missing": partial(missing, share=0.2),
    **{f"AR(1), ρ = {rho}": means(strength=0, ar=rho) for rho in (-0.4, 0.2, 0.4, 0.6, 0.8)},
    "AR(1), ρ by coordinate": mixed_ar,
    "MA(2), 0.5 and 0.3": partial(filtered, ma=(0.5, 0.3)),
    "AR(2), 0.5 and 0.3": partial(filtered, ar=(0.5, 0.3)),
    "AR(2) in five coordinates": a_few_remember,
    "AR(1), ρ = 0.6, rounded": partial(
        transformed, design=means(strength=0, ar=0.6), function=np.round
    ),
    "lognormal": partial(transformed, design=means(strength=0), function=lognormal),
    "a faint, slow factor": slow_factor,
}
