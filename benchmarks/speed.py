"""Speed, as ratios measured in one run. Give it an otherwise idle machine."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from cProfile import Profile
from functools import partial
from pathlib import Path
from pstats import Stats

import dask
import numpy as np
import peers
import zarr
from distributed import Client
from tables import main
from threadpoolctl import threadpool_info, threadpool_limits

from upra_dask import detect, detect_each, simulate
from upra_dask.compiled.sign_flips import lay_out, raise_maxima
from upra_dask.stats.calibrated.method import draw_flips
from upra_dask.stats.kernels.comparisons import Difference, Sign

BANDWIDTHS = [60, 80, 100]


def seconds(*functions, repeats=5):
    """The best warm time of each. They take turns, so that a slow spell touches them all."""
    times = np.empty((repeats + 1, len(functions)))
    for row in times:
        for i, function in enumerate(functions):
            started = time.perf_counter()
            function()
            row[i] = time.perf_counter() - started
    return times[1:].min(axis=0)


def on_threads(count, *arguments, **options):
    def run():
        with dask.config.set(num_workers=count):
            return detect(*arguments, **options)

    return run


def signal(n=600, d=20_000, **options):
    return simulate.mean_changes(n, d, **options).data.values


def machine():
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].partition(": ")[2] if names else platform.processor()
    from llvmlite.binding import get_host_cpu_name

    blas = next(each for each in threadpool_info() if each["user_api"] == "blas")
    row = [
        f"{processor} ({get_host_cpu_name()})",
        os.cpu_count(),
        f"{blas['internal_api']}, {blas.get('architecture')}",
    ]
    return ["Processor", "Virtual cores", "BLAS", "Python"], [[*row, platform.python_version()]]


def against_peers():
    x = signal()
    n, d = x.shape
    runs = {
        "upra_dask, all defaults": lambda: on_threads(1, x)().change_points,
        'upra_dask, `pattern="sparse"`': lambda: on_threads(1, x, pattern="sparse")().change_points,
        'upra_dask, `kernel="linear"`': lambda: on_threads(1, x, kernel="linear")().change_points,
        "skchange ESAC": partial(peers.esac_points, x),
        "ruptures KernelCPD": partial(peers.ruptures_points, x, (d + 1) * np.log(n)),
        "changeforest": partial(peers.changeforest_points, x),
    }
    times = dict(zip(runs, seconds(*runs.values(), repeats=3), strict=True))
    rows = [
        [
            name,
            f"{taken:.2f}",
            *(f"{times[peer] / taken:.1f}" for peer in list(runs)[3:5]),
            runs[name]().tolist(),
        ]
        for name, taken in times.items()
    ]
    return ["", "Seconds", "× skchange", "× ruptures", "Found"], rows


def realistic():
    clean = signal()
    cube = signal(ar=0.4) + 2 * np.sin(np.pi * np.arange(600) / 6)[:, None]
    cube[np.random.default_rng(0).random(cube.shape) < 0.2] = np.nan
    rng = np.random.default_rng(1)
    dates = np.where(rng.random(clean.shape[1]) < 0.1, rng.integers(20, 580, clean.shape[1]), 600)
    dated = signal(strength=0) - 4 * (np.arange(600)[:, None] >= dates)
    drifting = clean[:, :2000] + 0.05 * rng.normal(size=(600, 2000)).cumsum(axis=0)

    def each():
        with dask.config.set(num_workers=1):
            detect_each(dated)

    plain, seasonal, drift, alone, loop = (
        1e6
        / np.array([20_000, 20_000, 2000, 20_000, 200])
        * seconds(
            on_threads(1, clean),
            on_threads(1, cube, season=12),
            on_threads(1, drifting),
            each,
            lambda: [peers.ruptures_points(y, 20) for y in dated[:, :200].T],
            repeats=3,
        )
    )
    return ["Data", "µs a series", "Ratio"], [
        ["Clean", f"{plain:.0f}", ""],
        ["Monthly season, 20% gaps and AR(1)", f"{seasonal:.0f}", f"{seasonal / plain:.1f}× clean"],
        ["Drifting, d = 2,000", f"{drift:.0f}", f"{drift / plain:.1f}× clean"],
        [
            "`detect_each`, a tenth changed",
            f"{alone:.0f}",
            f"{loop / alone:.0f}× faster than a loop over ruptures",
        ],
    ]


def profile():
    steps = {
        "sign_flips": "Bootstrap",
        "sign": "Window sums",
        "difference": "Window sums",
        "readings": "Gathering and despiking",
        "fills": "Gathering and despiking",
        "wavelets": "Wavelet variances and spectra",
        "whittle": "Wavelet variances and spectra",
        **dict.fromkeys(
            ("seeds", "kalman", "curves", "windows", "climbing", "tails"), "Search for own changes"
        ),
        "rows": "Transposing, checking and scaling",
        "ranks": "Jumps",
        "studentise": "Studentising and maxima",
    }
    x, columns = signal(), []
    for kernel in ("sign", "linear"):
        with dask.config.set(scheduler="synchronous"), Profile() as warming:
            detect(x, kernel=kernel)
            warming.clear()
            detect(x, kernel=kernel)
        shares = Counter()
        for (file, _, name), (_, _, own, *_) in Stats(warming).stats.items():
            step = steps.get(Path(file).stem) if "compiled" in file else None
            step = "Jumps" if "'sort'" in name or name == "_sum_moments" else step
            shares[step or "NumPy, Dask, xarray and Python"] += own
        columns.append({step: own / shares.total() for step, own in shares.items()})
    order = sorted(columns[0], key=columns[0].get, reverse=True)
    return ["Step", "sign", "linear"], [
        [step, *(f"{each.get(step, 0):.0%}" for each in columns)] for step in order
    ]


def hot_loops():
    """Each loop's unavoidable operations on single values, against sgemm's multiply-adds."""
    rng, bandwidths = np.random.default_rng(0), np.array([26, 40, 62, 97, 150])
    rows, square = (rng.standard_normal(shape, np.float32) for shape in [(400, 600), (2000, 2000)])
    scores = next(Sign().windows(rows, bandwidths, 30)).scores
    flips, maxima = lay_out(draw_flips(0, 600, 200)), np.full(208, 5, np.float32)
    windows, bootstrap, sgemm = seconds(
        lambda: list(Sign().windows(rows, bandwidths, 30)),
        lambda: raise_maxima(scores, bandwidths, flips, maxima),
        lambda: square @ square,
        repeats=9,
    )
    pairs = 2 * np.minimum(np.arange(600), 2 * bandwidths[-1] - 1).sum()
    loops = [
        ("Sign scan", "A comparison and an addition for each pair", 2 * pairs, windows),
        (
            "Bootstrap",
            "An addition, a minimum and a maximum for each replicate",
            3 * 600 * 200,
            bootstrap,
        ),
    ]
    return ["Loop", "Operations", "µs a series", "Share of `sgemm`'s rate"], [
        [name, what, f"{taken / 400 * 1e6:.0f}", f"{400 * count / taken / (2000**3 / sgemm):.0%}"]
        for name, what, count, taken in loops
    ]


def naive_replicate(x, bandwidth, e):
    largest = 0
    for k in range(bandwidth, len(x) - bandwidth + 1):
        left, right = slice(k - bandwidth, k), slice(k, k + bandwidth)
        pairs = np.sign(x[None, right] - x[left, None])
        largest = max(largest, np.abs(np.tensordot(e[left, None] + e[None, right], pairs, 2)).max())
    return largest / bandwidth**1.5


def paper_method():
    rng, x = np.random.default_rng(0), signal(d=200)
    ours, naive = seconds(
        on_threads(1, x, method="paper", bandwidths=80),
        lambda: naive_replicate(x, 80, rng.normal(size=600)),
        repeats=2,
    )
    rows, weights = np.ascontiguousarray(x.T), rng.standard_normal((600, 200), np.float32)
    square = rng.standard_normal((2000, 2000), np.float32)

    def bootstrap(comparison, bandwidth):
        encoded = comparison.encode(rows)
        return lambda: comparison.raise_weighted_maxima(encoded, bandwidth, weights, np.zeros(200))

    signs, sgemm, narrow, wide = seconds(
        bootstrap(Sign(), 80),
        lambda: square @ square,
        bootstrap(Difference(), 20),
        bootstrap(Difference(), 200),
        repeats=9,
    )
    rate, peak = 200 * 441 * 160 * 200 / signs, 2000**3 / sgemm
    return ["Measure", "Ratio", "From"], [
        [
            "Whole analysis against NumPy's pair matrices",
            f"{200 * naive / ours:,.0f}×",
            f"{ours:.3f} s; {naive:.2f} s × 200 replicates",
        ],
        [
            "Sign bootstrap at G = 80 against `sgemm`",
            f"{rate / peak:.0%}",
            f"{2 * rate / 1e9:.0f} and {2 * peak / 1e9:.0f} GFLOP/s",
        ],
        [
            "Linear bootstrap, G = 200 against G = 20",
            f"{wide / narrow:.2f}×",
            f"{wide * 1e3:.1f} and {narrow * 1e3:.1f} ms",
        ],
    ]


def long_series():
    rows, short, long = [], signal(2000, 1000), signal(20_000, 1000)
    longest = signal(10**6, 100, dtype="float32", strength=40)
    for kernel in ("sign", "linear"):
        small, large = seconds(
            on_threads(1, short, bandwidths=100, kernel=kernel),
            on_threads(1, long, bandwidths=1000, kernel=kernel),
        )
        started = time.perf_counter()
        found = on_threads(2, longest, kernel=kernel)().change_points.tolist()
        rows.append(
            [kernel, f"{large / small:.1f}×", f"{time.perf_counter() - started:.0f} s", found]
        )
    return ["Kernel", "Ten times n and G", "n = 10⁶, d = 100, two threads", "Found"], rows


def side_by_side(client, path):
    """A whole one-thread analysis in each worker. They share nothing but the machine."""

    def analyse():
        return detect(path, bandwidths=BANDWIDTHS).change_points

    client.gather([client.submit(analyse, workers=each, pure=False) for each in client.nthreads()])


def parallel():
    x = signal(d=200_000, dtype="float32")
    analyse = partial(detect, bandwidths=BANDWIDTHS)
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=1, set_as_default=False, **local) as one,
        Client(n_workers=2, set_as_default=False, **local) as two,
    ):
        store = zarr.create_array(path := f"{folder}/x.zarr", data=x, chunks=(600, 5000))
        single, double, one_worker, two_workers, alone, beside, stored, reading = seconds(
            on_threads(1, x, bandwidths=BANDWIDTHS),
            on_threads(2, x, bandwidths=BANDWIDTHS),
            partial(analyse, path, client=one),
            partial(analyse, path, client=two),
            partial(side_by_side, one, path),
            partial(side_by_side, two, path),
            on_threads(1, path, bandwidths=BANDWIDTHS),
            lambda: [store.blocks[0, i].size for i in range(store.cdata_shape[1])],
            repeats=2,
        )
    return ["Measure", "Ratio", "From"], [
        ["Two threads against one", f"{single / double:.2f}×", f"{double:.1f} and {single:.1f} s"],
        [
            "Two worker processes against one",
            f"{one_worker / two_workers:.2f}×",
            f"{two_workers:.1f} and {one_worker:.1f} s",
        ],
        [
            "The machine's own limit: two separate jobs at once, against one after the other",
            f"{2 * alone / beside:.2f}×",
            f"{beside:.1f} and 2 × {alone:.1f} s",
        ],
        [
            "From a compressed store, against in memory plus two plain reads",
            f"{stored / (single + 2 * reading):.2f}×",
            f"{stored:.1f} s; {single:.1f} + 2 × {reading:.1f} s",
        ],
        [
            "From that store, one worker process against one thread",
            f"{one_worker / stored:.2f}×",
            f"{one_worker:.1f} and {stored:.1f} s",
        ],
    ]


def small_jobs():
    x = signal(d=200)
    ours, skchange = seconds(on_threads(1, x), partial(peers.esac_points, x), repeats=9)

    def command(*arguments, **environment):
        return partial(
            subprocess.run,
            [sys.executable, *arguments],
            check=True,
            capture_output=True,
            env=os.environ | environment,
        )

    heavy, package, usage = seconds(
        command("-c", "import dask.array, xarray, numba"),
        command("-c", "import upra_dask"),
        command("-m", "upra_dask", "--help"),
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/x.npy", x)
        words = "-m", "upra_dask", "detect", path, "--season", "12"
        filled = f"{folder}/filled"
        command("-m", "upra_dask", "compile", NUMBA_CACHE_DIR=filled)()

        def first_run(precompiled):
            # A cache of its own, so that each repeat pays for any loop that `upra compile` missed.
            cache = tempfile.mkdtemp(dir=folder)
            if precompiled:
                shutil.copytree(filled, cache, dirs_exist_ok=True)
            command(*words, NUMBA_CACHE_DIR=cache)()

        first, prepared, later = seconds(
            partial(first_run, precompiled=False),
            partial(first_run, precompiled=True),
            command(*words, NUMBA_CACHE_DIR=folder),
            repeats=3,
        )
    return ["Measure", "Ratio", "From"], [
        [
            "n = 600, d = 200 against skchange",
            f"{ours / skchange:.2f}×",
            f"{ours * 1e3:.0f} and {skchange * 1e3:.0f} ms",
        ],
        [
            "`import upra_dask` against dask.array, xarray and numba",
            f"{package / heavy:.3f}×",
            f"{package:.3f} and {heavy:.2f} s",
        ],
        ["`upra --help` against the same", f"{usage / heavy:.3f}×", f"{usage:.3f} s"],
        [
            "A first `upra detect --season 12`, which compiles, against a later one",
            f"{first / later:.1f}×",
            f"{first:.0f} and {later:.1f} s",
        ],
        ["The same after `upra compile`", f"{prepared / later:.2f}×", f"{prepared:.1f} s"],
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(
            __doc__,
            "speed.md",
            [
                machine,
                against_peers,
                realistic,
                profile,
                hot_loops,
                paper_method,
                long_series,
                parallel,
                small_jobs,
            ],
        )
