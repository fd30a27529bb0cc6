"""`kernel="any"`: its false alarms, power and intervals, and its cost."""

import time
import warnings
from functools import partial

import dask
import numpy as np
from scipy.signal import lfilter
from tables import main

from upra_dask import detect, detect_each

N, AT = 600, 370


def memory(rng, shape, phi):
    shocks = rng.normal(0, np.sqrt(1 - phi**2), (shape[0] + 200, shape[1]))
    return lfilter([1], [1, -phi], shocks, axis=0)[200:]


NOISES = {
    "White": partial(memory, phi=0),
    "Heavy tails, t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "Skewed, with memory": lambda rng, shape: np.exp(memory(rng, shape, 0.6)),
    "Random walks": lambda rng, shape: rng.normal(size=shape).cumsum(axis=0),
    "A common factor": lambda rng, shape: memory(rng, shape, 0) + 2 * memory(rng, (N, 1), 0.5),
    "Counts of mean 0.2": lambda rng, shape: rng.poisson(0.2, shape),
}


def any_false_alarms(runs=100):
    def shares(make, d):
        draws = (make(np.random.default_rng(seed), (N, d)) for seed in range(runs))
        kinds = [detect(x, kernel="any").to_dataframe().kind for x in draws]
        some, of_size = np.mean([(len(k) > 0, (k != "level").any()) for k in kinds], axis=0)
        return f"{some:.2f}; {of_size:.2f}"

    rows = [[name, shares(make, 1), shares(make, 30)] for name, make in NOISES.items()]
    return ["Noise", f"{N} × 1", f"{N} × 30"], rows


def any_power(runs=100):
    after = np.arange(N)[:, None] >= AT

    def louder(ratio, count):
        return lambda x: x * np.where(after & (np.arange(x.shape[1]) < count), ratio, 1)

    def oscillating(x):
        return x + 2 * np.sin(np.arange(N) / 2)[:, None] * after * (np.arange(x.shape[1]) < 3)

    designs = {
        "Spread × 2, one series": (1, "spread", louder(2, 1)),
        "Spread × 2 in 3 of 100": (100, "spread", louder(2, 3)),
        "Spread × 1.25 in all of 100": (100, "spread", louder(1.25, 100)),
        "Spread ÷ 100, one series": (1, "spread", louder(0.01, 1)),
        "A sine of amplitude 2 and period 13 starts in 3 of 100": (100, "rhythm", oscillating),
    }
    rows = []
    for name, (d, kind, change) in designs.items():
        draws = (change(np.random.default_rng(seed).normal(size=(N, d))) for seed in range(runs))
        tables = [detect(x, kernel="any").to_dataframe() for x in draws]
        near = [table[abs(table.change_point - AT) <= 30] for table in tables]
        found = [table.iloc[0] for table in near if len(table)]
        named = np.mean([each.kind == kind for each in found])
        covered = np.mean([each.lower <= AT <= each.upper for each in found])
        width = np.median([each.upper - each.lower for each in found])
        rows.append(
            [name, *(f"{x:.2f}" for x in (len(found) / runs, named, covered)), f"{width:g}"]
        )
    return ["Change", "Found", "Of its kind", "Covered", "Interval's width"], rows


def cpu_seconds(call, repeats):
    def once():
        started = time.process_time()
        call()
        return time.process_time() - started

    with dask.config.set(num_workers=1):
        return min(once() for _ in range(repeats))


def any_cost():
    clean = np.random.default_rng(0).normal(size=(N, 20_000)).astype(np.float32)
    few, every = clean.copy(), clean.copy()
    few[200:, :5] += 2
    few[400:, 5:10] *= 3
    every[300:] *= 1.5
    rows = []
    for name, x in (
        ("Nothing", clean),
        ("The level of five, the spread of five", few),
        ("The spread of all", every),
    ):
        cells = []
        for call in (detect, detect_each) if x is not every else (detect,):
            usual, ours = (cpu_seconds(partial(call, x, kernel=k), 3) for k in ("sign", "any"))
            cells.append(f"{ours / usual:.1f}")
        rows.append([name, *cells, ""][:3])
    return ["What changes", "`detect`", "`detect_each`"], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "any.md", [any_false_alarms, any_power, any_cost])
