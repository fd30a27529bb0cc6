"""Public labelled data, beside other packages. UPRA_REAL_DATA names the folder of .npz files.

Each holds ``x``, time by coordinate. Those named tcpd_* hold the annotators' marks as JSON in
``annotations``, and skab_* the true changes in ``truth``. The others are tep_00, tep_04, tep_06
and a1b. The table real-each needs the folder UPRA_TEST_DATA too, with acgh.csv, ndvi_stack.npz and
romania_s2.nc, a Sentinel-2 cube that has the masks ``cut`` and ``stable``.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import peers
import xarray as xr
from tables import main

from upra_dask import detect, detect_each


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


def in_test_data(name):
    return Path(os.environ.get("UPRA_TEST_DATA") or sys.exit(__doc__)) / name


def load_forest():
    """The NDVI where no cloud was flagged, and the masks of the felled and the stable pixels."""
    cube = xr.load_dataset(in_test_data("romania_s2.nc"))
    ndvi = ((cube.B8A - cube.B4) / (cube.B8A + cube.B4)).where(cube.SCL.isin([4, 5, 7]))
    return ndvi, cube.cut.values, cube.stable.values


def real_each():
    """The gaps were felled between the summers of 2018 and 2019; the patch, of 2012 and 2013."""
    ndvi, cut, stable = load_forest()
    first, last = ndvi.time.values.searchsorted(np.array(["2018-08-01", "2019-07-15"], "M8[ns]"))
    found = detect_each(ndvi, season="year", remove_common=True).change_points.values
    dated = ((found >= first) & (found < last)).any(axis=0)[cut]
    marked = (found >= 0).any(axis=0)[stable]
    forest = f"{dated.sum()} of {dated.size} gaps dated; "
    forest += f"{marked.sum()} of {marked.size:,} stable pixels marked"

    with np.load(in_test_data("ndvi_stack.npz")) as stack:
        ndvi = xr.DataArray(stack["ndvi"], dims=("y", "x", "time"), coords={"time": stack["year"]})
    losses = detect_each(ndvi, season="year").to_dataframe().query("shift < 0")
    in_time = losses.time.between(2012.4, 2013.6).sum()
    patch = f"{len(losses)} losses, {in_time} of them in that year"

    counts = detect_each(in_test_data("acgh.csv"), max_changes=99).n_changes.values
    tumours = f"A median of {np.median(counts):.0f} changes; none in {np.sum(counts == 0)}"
    return ["Data", "Arguments", "Found"], [
        [
            "A Romanian forest, whose small gaps regrow within two years",
            '`season="year", remove_common=True`',
            forest,
        ],
        ["An NDVI stack, in which 20 pixels lost over 0.1 in one year", '`season="year"`', patch],
        [f"Copy numbers of {counts.size} tumours", "`max_changes=99`", tumours],
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "accuracy.md", [real_data, real_each])
