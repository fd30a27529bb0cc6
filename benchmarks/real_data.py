"""Public labelled data, beside other packages. UPRA_REAL_DATA names the folder of .npz files.

Each holds ``x``, time by coordinate. Those named tcpd_* hold the annotators' marks as JSON in
``annotations``, and skab_* the true changes in ``truth``. The others are tep_00, tep_04, tep_06
and a1b.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import peers
from tables import main

from upra_dask import detect


def in_noise_units(x):
    x = x.reshape(len(x), -1).astype(float)
    x = np.where(np.isnan(x), np.nanmedian(x, axis=0), x)
    scales = np.std(np.diff(x, axis=0), axis=0) / np.sqrt(2)
    return (x - x.mean(axis=0)) / np.where(scales > 0, scales, 1)


DETECTORS = {
    "upra_dask": lambda x: detect(x).change_points,
    "skchange ESAC": lambda x: peers.esac_points(in_noise_units(x)),
    "ruptures, BIC": lambda x: peers.ruptures_points(
        in_noise_units(x), (x[0].size + 1) * np.log(len(x))
    ),
    "No change at all": lambda x: [],
}


def count_hits(truth, found, margin):
    """Each detection may stand for one true change."""
    unused, hits = sorted(found), 0
    for location in sorted(truth):
        distances = np.abs(np.subtract(unused, location))
        if distances.size and distances.min() <= margin:
            unused.pop(int(distances.argmin()))
            hits += 1
    return hits


def covering(truth, found, n):
    """The mean over times of the best Jaccard index of that time's true segment."""
    ours, theirs = (
        np.searchsorted(sorted(each), np.arange(n), side="right") for each in (found, truth)
    )
    both = np.zeros((theirs.max() + 1, ours.max() + 1))
    np.add.at(both, (theirs, ours), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1)).max(axis=1) @ both.sum(axis=1) / n


def turing_scores(data, found):
    """F1 within five rows, and covering. The start of a series counts as a change."""
    marks = [{0, *each} for each in json.loads(str(data["annotations"])).values()]
    found = {0, *map(int, found)}
    precision = count_hits(set.union(*marks), found, 5) / len(found)
    recall = np.mean([count_hits(each, found, 5) / len(each) for each in marks])
    covers = [covering(each, found, len(data["x"])) for each in marks]
    return 2 * precision * recall / (precision + recall), np.mean(covers)


def real_data():
    folder = Path(os.environ.get("UPRA_REAL_DATA") or sys.exit(__doc__))
    turing, pumps = (
        [np.load(path) for path in sorted(folder.glob(f"{kind}_*.npz"))]
        for kind in ("tcpd", "skab")
    )
    normal, *faults, warming = (
        np.load(folder / f"{name}.npz")["x"] for name in ("tep_00", "tep_04", "tep_06", "a1b")
    )
    rows = []
    for name, find in DETECTORS.items():
        f1, cover = np.mean([turing_scores(each, find(each["x"])) for each in turing], axis=0)
        pairs = [(each["truth"], find(each["x"])) for each in pumps]
        hits = sum(count_hits(*pair, 30) for pair in pairs)
        pump_f1 = 2 * hits / sum(len(truth) + len(found) for truth, found in pairs)
        firsts = ", ".join(str(min(find(x), default="none")) for x in faults)
        rows.append(
            [
                name,
                f"{f1:.3f}",
                f"{cover:.3f}",
                f"{pump_f1:.3f}",
                len(find(normal)),
                firsts,
                len(find(warming)),
            ]
        )
    header = ["", "Turing: F1", "Covering", "SKAB: F1", "Plant: changes in the normal run"]
    return [*header, "First changes under faults at 160", "Warming: changes"], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "accuracy.md", [real_data])
