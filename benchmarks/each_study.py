"""detect_each: its false discovery rate, power and coverage, beside a loop over ruptures."""

import warnings

import numpy as np
from real_noise import autoregressive, walks
from ruptures import KernelCPD
from tables import main
from trials import estimate

from upra_dask import detect_each

N, D, RUNS, LOOPED = 240, 4000, 10, 1000
NOISES = {
    "independent": lambda rng, shape: rng.normal(size=shape),
    "t₃": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "AR(1), ρ = 0.5": lambda rng, shape: autoregressive(rng, 0.5, shape),
    "drifting": lambda rng, shape: rng.normal(size=shape) + 0.08 * walks(rng, shape),
}


def own_dates(noise, seed):
    """A tenth of the series drop by three standard deviations, each on its own date."""
    rng = np.random.default_rng(seed)
    truth = np.where(rng.random(D) < 0.1, rng.integers(20, N - 20, D), -1)
    return NOISES[noise](rng, (N, D)) - 3 * ((np.arange(N)[:, None] >= truth) & (truth >= 0)), truth


def loop_over_ruptures(x, penalty):
    scales = 1.0483 * np.median(np.abs(np.diff(x, axis=0)), axis=0)
    return [
        KernelCPD("linear", min_size=3).fit(y).predict(pen=penalty)[:-1] for y in (x / scales).T
    ]


def fair_penalty():
    """That at which independent noise gives the false discovery rate of 5% that ours aims at."""
    x = np.random.default_rng(10**6).normal(size=(N, D))
    allowed = 0.05 * 0.1 / 0.95 / 0.9
    return next(
        p for p in range(10, 40) if np.mean(list(map(bool, loop_over_ruptures(x, p)))) <= allowed
    )


def score(found, truth, within=3):
    reported = np.array([len(each) > 0 for each in found])
    dated = [
        any(abs(k - true) <= within for k in each) for each, true in zip(found, truth, strict=True)
    ]
    return np.sum(reported & (truth < 0)) / max(reported.sum(), 1), np.mean(dated, where=truth >= 0)


def each_series():
    rows, penalty = [], fair_penalty()
    for noise in NOISES:
        figures = []
        for seed in range(RUNS):
            x, truth = own_dates(noise, seed)
            found = detect_each(x).dataset
            points, lower, upper = (
                found[name].values for name in ("change_point", "lower", "upper")
            )
            covered = ((lower <= truth) & (truth <= upper)).any(axis=0)[
                (truth >= 0) & (points[0] >= 0)
            ]
            ours = score([each[each >= 0] for each in points.T], truth)
            theirs = score(loop_over_ruptures(x[:, :LOOPED], penalty), truth[:LOOPED])
            figures.append([*ours, covered.mean(), *theirs])
        rows.append([noise, *map(estimate, np.transpose(figures))])
    header = ["Noise", "False discoveries", "Dated", "Coverage"]
    return [*header, f"ruptures, penalty {penalty}: false", "Dated"], rows


def each_joint():
    """A fifth of the pixels shift by 1.3 standard deviations in each of six bands."""
    rows, shape = [], (60, 6, 1000)
    for noise in NOISES:
        figures = []
        for seed in range(RUNS):
            rng = np.random.default_rng(seed)
            truth = np.where(rng.random(shape[2]) < 0.2, rng.integers(6, 54, shape[2]), -1)
            after = (np.arange(60)[:, None, None] >= truth) & (truth >= 0)
            x = NOISES[noise](rng, (60, 6000)).reshape(shape)
            x += 1.3 * rng.choice([-1, 1], shape[1:]) * after
            joint, apart = (
                detect_each(x, joint=dim).change_points.values.reshape(-1, shape[2]).T
                for dim in ("dim_1", None)
            )
            figures.append(
                [f for found in (joint, apart) for f in score([k[k >= 0] for k in found], truth, 2)]
            )
        rows.append([noise, *map(estimate, np.transpose(figures))])
    return ["Noise", "Joint: false discoveries", "Dated", "Bands apart: false", "Dated"], rows


def each_unchanged():
    alarms = [
        detect_each(
            np.random.default_rng(seed).standard_normal((100, 10**5), np.float32)
        ).dataset.attrs["n_changed"]
        > 0
        for seed in range(40)
    ]
    return ["Series", "Runs", "Runs that report any"], [
        ["100,000 of 100 rows", len(alarms), sum(alarms)]
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "accuracy.md", [each_series, each_joint, each_unchanged])
