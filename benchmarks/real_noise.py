"""Noise as real data has it, and changes on top of it. A design gives an array and its changes."""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

N, D = 500, 60


def autoregressive(rng, phi, shape=(N, D), shocks=None):
    """With unit variance, if the shocks are normal."""
    draw = shocks or rng.standard_normal
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], draw((shape[0] + 300, *shape[1:])), axis=0)[
        300:
    ]


def walks(rng, shape=(N, D)):
    return rng.normal(size=shape).cumsum(axis=0)


def ramp(n=N):
    return np.linspace(0, 1, n)[:, None]


NOISES = {
    "independent": lambda rng: rng.normal(size=(N, D)),
    "a trend in each series": lambda rng: rng.normal(size=(N, D)) + ramp() * rng.normal(0, 2, D),
    "smooth curves": lambda rng: (
        rng.normal(size=(N, D)) + 6 * np.cos(ramp() * rng.uniform(2, 9, D))
    ),
    "slow drift in all": lambda rng: rng.normal(size=(N, D)) + 0.05 * walks(rng),
    "slow drift in a quarter": lambda rng: (
        rng.normal(size=(N, D)) + 0.08 * walks(rng) * (np.arange(D) % 4 == 3)
    ),
    "slow drift in 1 of 60": lambda rng: (
        rng.normal(size=(N, D)) + 0.08 * walks(rng) * (np.arange(D) == 9)
    ),
    "a drifting common factor": lambda rng: rng.normal(size=(N, D)) + 0.04 * walks(rng, (N, 1)),
    "random walks": walks,
    "random walks with t₃ moves": lambda rng: rng.standard_t(3, (N, D)).cumsum(axis=0) / np.sqrt(3),
    "a smooth field with memory": lambda rng: (
        10
        * gaussian_filter(autoregressive(rng, 0.5, (N, 20, 20)), (0, 3, 3), mode="wrap").reshape(
            N, -1
        )
    ),
    "t₃ shocks that decay": lambda rng: (
        autoregressive(rng, 0.6, shocks=partial(rng.standard_t, 3)) / np.sqrt(3)
    ),
    "lognormal with memory": lambda rng: np.exp(0.8 * autoregressive(rng, 0.5)) / 1.3,
    "spells of higher spread": lambda rng: (
        rng.normal(size=(N, D)) * np.exp(0.5 * autoregressive(rng, 0.95, (N, 1)))
    ),
    "rainfall with memory": lambda rng: 3 * np.maximum(autoregressive(rng, 0.5) - 1, 0),
    "readings held for 4 rows": lambda rng: np.repeat(rng.normal(size=(N // 4, D)), 4, axis=0),
}
EVENTS = {
    "Step": [(300, 12)],
    "Outage of 16 rows": [(200, -12), (216, 12)],
}


def design(seed, noise, event=None):
    """An event adds its steps to three series."""
    x, steps = NOISES[noise](np.random.default_rng(seed)), EVENTS.get(event, [])
    for location, size in steps:
        x[location:, :3] += size
    return x, [location for location, _ in steps]


def one_factor(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(600, 200)) + rng.normal(size=(600, 1)) * rng.normal(1, 0.5, 200), []


def bend(seed, noise, changed):
    """The slope of some series rises by 0.02 a row at 300."""
    x = NOISES[noise](np.random.default_rng(seed))
    x[:, :changed] += 0.02 * np.maximum(np.arange(N) - 300, 0)[:, None]
    return x, [300] if changed else []
