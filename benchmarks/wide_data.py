"""Labelled wide data by family, beside other packages. UPRA_WIDE_DATA names the folder.

It holds files named FAMILY_*.npz. Each has ``x``, time by coordinate; the changes in ``truth``; the
tolerance ``within``; and ``scored``, the locations at which a false detection counts.
"""

import os
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import peers
from real_data import count_hits, in_noise_units
from tables import main

from upra_dask import detect, segment
from upra_dask.stats.calibrated import tally
from upra_dask.stats.evidence import shared_moves
from upra_dask.stats.evidence.sizes import bands
from upra_dask.stats.search import proposals, selection


def load_families():
    families = {}
    for path in sorted(Path(os.environ.get("UPRA_WIDE_DATA") or sys.exit(__doc__)).glob("*.npz")):
        families.setdefault(path.stem.split("_")[0], []).append(dict(np.load(path)))
    return families


def pooled_f1(cases, find):
    """Over a family's cases. ``find`` is given a case, and returns its changes."""
    hits = total = 0
    for case in cases:
        found, truth, within = np.array(find(case), int), case["truth"], case["within"]
        matched = count_hits(truth, found, within)
        scored = found[case["scored"][found]]
        hits += matched
        total += len(truth) + matched + len(scored) - count_hits(truth, scored, within)
    return 2 * hits / total


def standardised(case):
    x = case["x"].reshape(len(case["x"]), -1).astype(float)
    x = x[:, x.std(axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def rbf(case, **choice):
    from ruptures import KernelCPD

    return KernelCPD(kernel="rbf", min_size=2).fit(standardised(case)).predict(**choice)[:-1]


DETECTORS = {
    "`detect`": lambda case: detect(case["x"]).change_points,
    '`detect`, `kernel="any"`': lambda case: detect(case["x"], kernel="any").change_points,
    "`segment`": lambda case: segment(case["x"]).change_points,
    "ruptures, rbf, penalty ln n": lambda case: rbf(case, pen=np.log(len(case["x"]))),
    "skchange ESAC": lambda case: peers.esac_points(in_noise_units(standardised(case))),
    "changeforest, random forest": lambda case: peers.forest_points(standardised(case)),
    "`segment`, count given": lambda case: segment(case["x"], len(case["truth"])).change_points,
    "ruptures, rbf, count given": lambda case: rbf(case, n_bkps=len(case["truth"])),
}


def wide_data():
    families, rows = load_families(), []
    for name, find in DETECTORS.items():
        scores = [pooled_f1(cases, find) for cases in families.values()]
        rows.append([name, f"{np.mean(scores):.3f}", *(f"{score:.2f}" for score in scores)])
    return ["F1", "Mean", *families], rows


CONSTANTS = {
    bands: ["_SIDE", "_BATCH", "_MARGIN"],
    proposals: ["_LOUD"],
    selection: ["_MOST_MOVING"],
    shared_moves: ["_LEAST_RATIO", "_CAP", "_FLOOR"],
    tally: ["_ALWAYS"],
}


def wide_left_out(draws=10):
    """Each constant is drawn within a factor of 1.5 of its value."""
    families, rng, names = load_families(), np.random.default_rng(0), list(DETECTORS)[:2]

    def score_a_draw():
        with ExitStack() as patches:
            for module, constants in CONSTANTS.items():
                for constant in constants:
                    value = getattr(module, constant) * 1.5 ** rng.uniform(-1, 1)
                    patches.enter_context(mock.patch.object(module, constant, value))
            return [[pooled_f1(cases, DETECTORS[k]) for cases in families.values()] for k in names]

    rows = []
    for name, drawn in zip(names, np.stack([score_a_draw() for _ in range(draws)], 1), strict=True):
        best = (drawn.sum(axis=1, keepdims=True) - drawn).argmax(axis=0)
        held_out, means = drawn[best, np.arange(len(families))].mean(), drawn.mean(axis=1)
        rows.append([name, *(f"{x:.3f}" for x in (held_out, *np.quantile(means, [0, 0.5, 1])))])
    header = ["Mean F1", "With constants chosen on the other families", "Worst draw"]
    return [*header, "Median", "Best"], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "accuracy.md", [wide_data, wide_left_out])
