"""`segment`: its constants, its borders in noise, its speed and its memory.

The first table needs UPRA_WIDE_DATA, as wide_data.py does. The last needs 10 GB of temporary space.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scale import MEASURE
from scipy.signal import lfilter
from tables import main
from wide_data import load_families, pooled_f1

from upra_dask import segment, simulate
from upra_dask.stats.regimes.borders import Tuning, find_borders
from upra_dask.stats.regimes.sketch import Sketch
from upra_dask.stats.regimes.unreported import unreported_moves


def left_out_families(draws=20):
    """Each constant is drawn within a factor of two of its value, or of its odds."""
    families, rng = load_families(), np.random.default_rng(0)
    for case in (case for cases in families.values() for case in cases):
        rows = case["x"].T[case["x"].std(axis=0) > 0].astype(float)
        empty = Sketch.none(rows.shape[1], len(rows))
        case["sketch"] = empty.including(rows, np.arange(len(rows)), len(rows))
    tunings = [Tuning()]
    for factors in 2 ** rng.uniform(-1, 1, (draws, len(Tuning._fields))):
        drawn = Tuning(*factors * Tuning())
        tunings.append(drawn._replace(level_share=drawn.level_share / (drawn.level_share + 0.5)))

    def find(tuning, counted, case):
        count = len(case["truth"]) if counted else None
        return find_borders(case["sketch"], count, tuning=tuning).locations

    rows = []
    for name, counted in (("Chosen", False), ("Given", True)):
        finders = [partial(find, tuning, counted) for tuning in tunings]
        scores = np.array([[pooled_f1(cases, f) for cases in families.values()] for f in finders])
        drawn = scores[1:]  # The product's own were chosen with every family in view.
        best = (drawn.sum(axis=1, keepdims=True) - drawn).argmax(axis=0)
        held_out = drawn[best, np.arange(len(families))]
        figures = scores[0].mean(), held_out.mean(), np.median(drawn.mean(axis=1))
        rows.append([name, *(f"{figure:.3f}" for figure in figures)])
    return ["Count", "Mean F1", "With constants chosen on the other families", "Median draw"], rows


def steady_noise(runs=50):
    def noise(rng, shape, memory=0.0):
        return lfilter([1], [1, -memory], rng.normal(size=(shape[0] + 100, shape[1])), axis=0)[100:]

    designs = {
        "White": noise,
        "Heavy tails, t(3)": lambda rng, shape: rng.standard_t(3, shape),
        "A common factor": lambda rng, shape: noise(rng, shape) + noise(rng, (shape[0], 1)),
        "AR(0.5)": partial(noise, memory=0.5),
        "AR(0.9)": partial(noise, memory=0.9),
    }
    shapes, rows = [(100, 1), (600, 1), (100, 20), (600, 20)], []
    for name, make in designs.items():
        cells = []
        for shape in shapes:
            draws = [make(np.random.default_rng(seed), shape) for seed in range(runs)]
            cut = np.mean([segment(x).change_points.size > 0 for x in draws])
            told = np.mean([bool(unreported_moves(x.T, np.empty(0, int))) for x in draws])
            cells.append(f"{cut:.2f}; {told:.2f}")
        rows.append([name, *cells])
    return ["Noise", *(f"{n} × {d}" for n, d in shapes)], rows


def segment_memory():
    rows = []
    for n, d, chunks, strength in (
        (600, 4 * 10**6, (600, 5000), 12),
        (10**6, 100, (10**4, 100), 200),
    ):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "data.zarr"
            simulate.mean_changes(n, d, strength=strength, dtype="float32", chunks=chunks).save(
                store
            )
            command = [
                sys.executable,
                "-m",
                "upra_dask",
                "segment",
                store,
                "--json",
                "--no-progress",
            ]
            command += [
                "--memory-limit",
                "1GB",
                "--scratch",
                folder,
                "--output",
                f"{folder}/result",
            ]
            output = subprocess.check_output([sys.executable, "-c", MEASURE, *command], text=True)
        answer, _, peak = output.strip().rpartition("\n")
        megabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
        rows.append([f"{n:,} × {d:,}", json.loads(answer)["change_points"], f"{megabytes:.0f}"])
    return ["n × d", "Found", "Peak MB"], rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, "segment.md", [left_out_families, steady_noise, segment_memory])
