"""The default method's size, accuracy and power, beside the paper's figures and other packages."""

from functools import partial

import numpy as np
import peers
import real_noise
from designs import (
    NOISES,
    NULLS,
    correlation_change,
    heavily_contaminated,
    means,
    paper_strength,
    shape_change,
    variances,
)
from tables import main
from trials import coverage, estimate, hausdorff, is_right, rejection_rate, right_count, run, upra

BANDWIDTHS = [60, 80, 100]
RUNS, SIZE_RUNS, FEWER_RUNS, FEWEST_RUNS = 300, 200, 100, 40

ALTERNATIVES = {
    **{name: means(strength=paper_strength(name), **noise) for name, noise in NOISES.items()},
    "contaminated at 20%": heavily_contaminated,
    "weak, C = 7": means(strength=7),
    "AR(1), ρ = 0.4": means(ar=0.4),
    "AR(1), ρ = 0.6": means(ar=0.6),
    "dense, C = 2.5 in all 200": means(strength=2.5, n_changed=200),
}
# Liu and Liu's right count and refined Hausdorff error, for the sign kernel at three bandwidths.
PUBLISHED = {
    "normal": "0.930, 0.77",
    "t₃": "0.935, 1.41",
    "t₂": "0.910, 1.72",
    "contaminated": "0.920, 2.67",
    "AR(1), ρ = 0.4": "0.275, 35.0",
    "AR(1), ρ = 0.6": "0.005, 81.6",
}


def size():
    cells = [(name, design, SIZE_RUNS) for name, design in NULLS.items()]
    cells += [
        ("uncorrelated", means(strength=0, correlation=0), SIZE_RUNS),
        ("one factor", real_noise.one_factor, SIZE_RUNS),
        (f"normal, d = 10,000 ({FEWER_RUNS} runs)", means(d=10_000, strength=0), FEWER_RUNS),
    ]
    rows = [
        [name, *(rejection_rate(run(design, upra(kernel=k), runs)) for k in ("sign", "linear"))]
        for name, design, runs in cells
    ]
    return ["Noise", "sign", "linear"], rows


def accuracy():
    rows = []
    for name, design in ALTERNATIVES.items():
        found = run(design, upra(), RUNS)
        error = hausdorff(found, right_count_only=True)
        rows.append([name, right_count(found), error, coverage(found), PUBLISHED.get(name, "–")])
    return ["Design", "Right count", "Hausdorff", "Coverage", "Paper: count, Hausdorff"], rows


def restless():
    def right(noise, event):
        outcomes = run(partial(real_noise.design, noise=noise, event=event), upra(), FEWEST_RUNS)
        return estimate([is_right(each, within=2) for each in outcomes], 2)

    events = [None, *real_noise.EVENTS]
    rows = [[noise, *(right(noise, event) for event in events)] for noise in real_noise.NOISES]
    return ["Noise", "No change", *real_noise.EVENTS], rows


def patterns():
    """The fewer series change, the more each does, so that every cell is near the edge."""
    rows = []
    for changed, strength in ((1, 10), (5, 8), (50, 4), (200, 2.5)):
        designs = [
            means(n_changed=changed, strength=strength * factor, **NOISES[noise])
            for noise, factor in (("normal", 1), ("t₃", 1.25))
        ]
        detectors = upra(), peers.detect_with(peers.esac_points)
        cells = [
            right_count(run(design, each, FEWER_RUNS)) for design in designs for each in detectors
        ]
        rows.append([changed, strength, *cells])
    return ["Series changed", "C", "Normal: ours", "ESAC", "t₃: ours", "ESAC"], rows


def slopes():
    rows = []
    for noise in ("a trend in each series", "t₃ shocks that decay"):
        null, one, five = (
            run(
                partial(real_noise.bend, noise=noise, changed=changed),
                upra(kernel="slope"),
                FEWER_RUNS,
            )
            for changed in (0, 1, 5)
        )
        rows.append(
            [
                noise,
                rejection_rate(null),
                *(f(each) for each in (one, five) for f in (right_count, coverage)),
            ]
        )
    return [
        "Noise",
        "Size",
        "One series: right count",
        "Coverage",
        "Five: right count",
        "Coverage",
    ], rows


def power():
    """Each method is also held to the p-value that 5% of its null runs reach."""
    rows = []
    for method in ("calibrated", "paper"):
        # Finer p-values than the default's, so that the sizes can be matched.
        detector = upra(method=method, bandwidths=BANDWIDTHS, n_boot=500)
        null, weak, modest = (
            run(means(strength=c), detector, runs)
            for c, runs in ((0, RUNS), (5, RUNS), (7, FEWER_RUNS))
        )
        null_p, weak_p = (np.array([each.p_value for each in runs]) for runs in (null, weak))
        level = min(np.unique(null_p), key=lambda p, all_p=null_p: abs(np.mean(all_p <= p) - 0.05))
        matched = estimate(null_p <= level), estimate(weak_p <= level)
        rows.append(
            [method, rejection_rate(null), rejection_rate(weak), *matched, right_count(modest)]
        )
    return [
        "Method",
        "Size",
        "Power, C = 5",
        "Matched size",
        "Power at matched size",
        "Right count, C = 7",
    ], rows


def other_kernels():
    unrelated, related = (partial(correlation_change, correlation=r) for r in (0, 0.8))
    normal, skewed, humps = (
        partial(shape_change, shape=s) for s in ("normal", "skewed", "two humps")
    )
    cases = [
        ("square", "the paper's variance design", variances(ratio=1), variances()),
        ("sign_square", "the same", variances(ratio=1), variances()),
        ("covariance", "one correlation, 0 to 0.8, d = 30", unrelated, related),
        ("cdf", "normal to χ²₁ in five coordinates", normal, skewed),
        ("cdf", "normal to two humps in five", None, humps),
    ]
    rows = []
    for kernel, change, null, alternative in cases:
        found, by_linear = (
            run(alternative, upra(kernel=k), FEWER_RUNS) for k in (kernel, "linear")
        )
        size = (
            rejection_rate(run(null, upra(kernel=kernel), 2 * FEWER_RUNS)) if null else "as above"
        )
        rows.append(
            [
                kernel,
                change,
                size,
                rejection_rate(found),
                right_count(found),
                rejection_rate(by_linear),
            ]
        )
    return ["Kernel", "Change", "Size", "Power", "Right count", "Linear kernel's power"], rows


def other_packages():
    detectors = {
        "upra_dask": upra(),
        "skchange ESAC": peers.detect_with(peers.esac_points),
        **{
            f"{name}, tuned": peers.detect_with(find, peers.tune(find, NULLS["normal"]))
            for name, find in [
                ("ruptures", peers.ruptures_points),
                ("changeforest", peers.changeforest_points),
            ]
        },
    }
    rows = [
        [
            f"No change: {name}",
            *(rejection_rate(run(NULLS[name], each, FEWER_RUNS)) for each in detectors.values()),
        ]
        for name in ("normal", "t₂", "AR(1), ρ = 0.4")
    ]
    for name in ("normal", "t₃", "weak, C = 7", "AR(1), ρ = 0.4", "dense, C = 2.5 in all 200"):
        outcomes = [
            run(ALTERNATIVES[name], detector, FEWER_RUNS) for detector in detectors.values()
        ]
        rows.append(
            [
                name,
                *(
                    f"{right_count(each)}; {hausdorff(each, right_count_only=True)}"
                    for each in outcomes
                ),
            ]
        )
    return ["Design", *detectors], rows


if __name__ == "__main__":
    main(
        __doc__,
        "accuracy.md",
        [accuracy, size, restless, patterns, slopes, other_kernels, power, other_packages],
    )
