"""The paper's Monte Carlo tables, regenerated with method="paper" beside the published figures."""

from designs import NOISES, VARIANCE_NOISES, heavily_contaminated, means, paper_strength, variances
from tables import main
from trials import coverage, estimate, hausdorff, rejection_rate, right_count, run, upra

BANDWIDTHS = [60, 80, 100]
NULL_RUNS, RUNS = 500, 200

# Liu and Liu's figures at d = 200. Sizes are for G = 60, 80 and 100.
PUBLISHED_SIZES = {
    ("linear", "normal"): (0.030, 0.035, 0.055),
    ("linear", "t₃"): (0.005, 0.000, 0.005),
    ("linear", "t₂"): (0.005, 0.000, 0.005),
    ("linear", "contaminated"): (0.020, 0.055, 0.035),
    ("sign", "normal"): (0.025, 0.050, 0.020),
    ("sign", "t₃"): (0.025, 0.040, 0.030),
    ("sign", "t₂"): (0.025, 0.040, 0.030),
    ("sign", "contaminated"): (0.030, 0.030, 0.050),
    ("square", "normal"): (0.005, 0.005, 0.005),
    ("square", "t₅"): (0.000, 0.000, 0.000),
    ("sign_square", "normal"): (0.040, 0.045, 0.025),
    ("sign_square", "t₅"): (0.040, 0.025, 0.030),
}
# Right count, initial and refined Hausdorff error, and coverage averaged over the three changes.
PUBLISHED_AT_80 = {
    ("linear", "normal"): (0.995, 5.21, 0.60, 0.943),
    ("linear", "t₃"): (0.653, 47.89, 43.09, 0.873),
    ("linear", "contaminated"): (0.078, 137.02, 135.88, 0.739),
    ("sign", "normal"): (0.995, 5.29, 0.73, 0.957),
    ("sign", "t₃"): (0.985, 5.69, 1.11, 0.932),
    ("sign", "t₂"): (0.955, 8.48, 2.89, 0.925),
    ("sign", "contaminated"): (0.825, 19.94, 13.89, 0.929),
    ("square", "normal"): (0.784, 28.39, 20.27, 0.667),
    ("sign_square", "normal"): (0.990, 6.42, 2.03, 0.897),
    ("sign_square", "t₅"): (0.860, 17.12, 10.58, 0.909),
}
PUBLISHED_MULTISCALE = {
    ("linear", "normal"): (0.940, 6.46, 0.96, 0.957),
    ("linear", "t₃"): (0.883, 17.32, 10.73, 0.890),
    ("linear", "contaminated"): (0.432, 84.37, 80.45, 0.726),
    ("sign", "normal"): (0.930, 6.52, 0.77, 0.962),
    ("sign", "t₃"): (0.935, 7.42, 1.41, 0.923),
    ("sign", "t₂"): (0.910, 7.83, 1.72, 0.912),
    ("sign", "contaminated"): (0.920, 9.19, 2.67, 0.930),
    ("square", "normal"): (0.835, 15.87, 5.20, 0.663),
    ("sign_square", "normal"): (0.945, 7.81, 1.67, 0.923),
    ("sign_square", "t₅"): (0.880, 10.50, 2.62, 0.917),
}


def design(kernel, noise, *, changes):
    if "square" in kernel:
        return variances(**VARIANCE_NOISES[noise], **({} if changes else {"ratio": 1}))
    return means(strength=paper_strength(noise) if changes else 0, **NOISES[noise])


def paper(kernel, bandwidths):
    return upra(method="paper", kernel=kernel, bandwidths=bandwidths)


def size():
    rows = []
    for (kernel, noise), published in PUBLISHED_SIZES.items():
        outcomes = run(design(kernel, noise, changes=False), paper(kernel, BANDWIDTHS), NULL_RUNS)
        ours = [estimate([each.rejects[g] for each in outcomes]) for g in range(3)]
        cells = [f"{a} / {b:.3f}" for a, b in zip(ours, published, strict=True)]
        rows.append([kernel, noise, *cells, rejection_rate(outcomes)])
    return ["Kernel", "Noise", "G = 60", "G = 80", "G = 100", "Any of the three"], rows


def power():
    strengths = (4, 6, 8, 12)
    rows = [
        [kernel, noise]
        + [
            rejection_rate(run(means(strength=c, **NOISES[noise]), paper(kernel, 80), RUNS))
            for c in strengths
        ]
        for kernel in ("linear", "sign")
        for noise in NOISES
    ]
    return ["Kernel", "Noise", *(f"C = {c}" for c in strengths)], rows


def _estimation(bandwidths, figures, designs=None):
    rows = []
    for (kernel, noise), published in figures.items():
        data = designs[noise] if designs else design(kernel, noise, changes=True)
        outcomes = run(data, paper(kernel, bandwidths), RUNS)
        found = [outcome for outcome in outcomes if outcome.points.size]
        ours = right_count(found), hausdorff(found, "initial"), hausdorff(found), coverage(found)
        rows.append(
            [
                kernel,
                noise,
                len(found),
                *(f"{a} / {b:g}" for a, b in zip(ours, published, strict=True)),
            ]
        )
    return [
        "Kernel",
        "Noise",
        "Runs",
        "Right count",
        "Hausdorff, initial",
        "Hausdorff, refined",
        "Coverage",
    ], rows


def one_bandwidth():
    return _estimation(80, PUBLISHED_AT_80)


def three_bandwidths():
    return _estimation(BANDWIDTHS, PUBLISHED_MULTISCALE)


def heavier_noise():
    """The rows that disagree at G = 80, with heavier noise than the paper says that it used."""
    designs = {"contaminated at 20%": heavily_contaminated, "t₃": variances(noise="t", df=3)}
    figures = {
        ("linear", "contaminated at 20%"): PUBLISHED_AT_80["linear", "contaminated"],
        ("sign", "contaminated at 20%"): PUBLISHED_AT_80["sign", "contaminated"],
        ("sign_square", "t₃"): PUBLISHED_AT_80["sign_square", "t₅"],
    }
    return _estimation(80, figures, designs)


if __name__ == "__main__":
    main(__doc__, "replication.md", [one_bandwidth, three_bandwidths, heavier_noise, size, power])
