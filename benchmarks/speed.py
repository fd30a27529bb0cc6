"""Speed, as ratios measured in one run. Give it an otherwise idle machine.

The tables of real data need UPRA_WIDE_DATA, as in wide_data.py. Large-stores needs 30 GB in the
temporary folder. UPRA_SHRINK=20 makes the large inputs that many times smaller, to try the script.
"""

import os
import platform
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
import dask.array as da
import numpy as np
import peers
import zarr
from distributed import Client
from real_data import in_noise_units
from scale import upra
from tables import main
from threadpoolctl import threadpool_info, threadpool_limits
from wide_data import load_families, standardised

from upra_dask import detect, detect_each, segment, simulate
from upra_dask.compiled.sign_flips import lay_out, raise_maxima
from upra_dask.stats.calibrated.method import draw_flips
from upra_dask.stats.kernels.comparisons import Difference, Sign

BANDWIDTHS = [60, 80, 100]
SHRINK = int(os.environ.get("UPRA_SHRINK", 1))
WIDE = 20_000 // SHRINK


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


def once(function):
    """The time and answer of something too slow to repeat."""
    started = time.perf_counter()
    answer = function()
    return time.perf_counter() - started, answer


def signal(n=600, d=WIDE, **options):
    return simulate.mean_changes(n, d, **options).data.values


def bic_points(x):
    return peers.ruptures_points(x, (x.shape[1] + 1) * np.log(len(x)))


def loop_over_ruptures(x):
    return [bic_points(series[:, None]) for series in x.T]


def rbf_points(x):
    from ruptures import KernelCPD

    return KernelCPD(kernel="rbf").fit(x).predict(pen=np.log(len(x)))[:-1]


def recordings():
    """The first recording of each family, as time by series."""
    firsts = {family: cases[0]["x"] for family, cases in load_families().items()}
    return {family: x.reshape(len(x), -1).astype("f4") for family, x in firsts.items()}


def widened(x, d, rng):
    """Copies of a recording's series, each with its own noise, a hundredth of a typical move."""
    noise = rng.standard_normal((len(x), d), np.float32)
    columns = np.arange(d) % x.shape[1]
    return x[:, columns] + noise * (0.01 * np.diff(x, axis=0).std(axis=0)[columns])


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
    runs = {
        "upra_dask, all defaults": lambda: detect(x).change_points,
        'upra_dask, `pattern="sparse"`': lambda: detect(x, pattern="sparse").change_points,
        'upra_dask, `kernel="linear"`': lambda: detect(x, kernel="linear").change_points,
        'upra_dask, `kernel="any"`': lambda: detect(x, kernel="any").change_points,
        "ruptures KernelCPD": partial(bic_points, x),
        "changeforest": partial(peers.changeforest_points, x),
    }
    found = {}
    timed = [lambda name=name: found.update({name: runs[name]()}) for name in runs]
    times = dict(zip(runs, seconds(*timed, repeats=2), strict=True))
    peers.esac_points(x[:, :50])  # It compiles, and is then too slow to repeat.
    times["skchange ESAC"], found["skchange ESAC"] = once(partial(peers.esac_points, x))
    rows = [
        [
            name,
            f"{taken:.2f}",
            *(f"{times[peer] / taken:.1f}" for peer in ("skchange ESAC", "ruptures KernelCPD")),
            found[name].tolist(),
        ]
        for name, taken in times.items()
    ]
    return ["", "Seconds", "× skchange", "× ruptures", "Found"], rows


def all_changing():
    """Every series steps three times, by two standard deviations."""
    rng, rows, times = np.random.default_rng(0), [], np.arange(600)[:, None]
    dates = {
        "The same three": np.array([[180], [300], [420]]),
        "Its own three": rng.integers(20, 580, (3, WIDE)),
    }
    for name, starts in dates.items():
        x = rng.normal(size=(600, WIDE))
        for start in starts:
            x += (times >= start) * rng.choice([-2, 2], WIDE)
        few = x[:, :200]
        ours, theirs, each, loop = seconds(
            partial(detect, x),
            partial(bic_points, x),
            partial(detect_each, x),
            partial(loop_over_ruptures, few),
            repeats=1,
        )
        loop *= WIDE / few.shape[1]
        rows.append([name, *_beside(ours, theirs), *_beside(each, loop)])
    header = ["Dates of each series", "`detect`, s", "× ruptures"]
    return [*header, "`detect_each`, s", "× a loop over ruptures"], rows


def _beside(ours, theirs):
    return f"{ours:.2f}", f"{theirs / ours:.2g}" if theirs < 10 * ours else f"{theirs / ours:.0f}"


def real_files():
    return _real(recordings())


def real_widened():
    """At most 600 rows of each."""
    rng = np.random.default_rng(0)
    return _real({name: widened(x[:600], WIDE // 10, rng) for name, x in recordings().items()})


def _real(arrays):
    """The peers are given scaled series, and are not charged for the scaling."""
    rows = []
    for name, x in arrays.items():
        scaled = in_noise_units(x)
        few = scaled[:, :: -(-x.shape[1] // 100)]
        ours, theirs, each, loop, regimes, rbf = seconds(
            partial(detect, x),
            partial(bic_points, scaled),
            partial(detect_each, x),
            partial(loop_over_ruptures, few),
            partial(segment, x),
            partial(rbf_points, standardised({"x": x})),
            repeats=1,
        )
        loop *= x.shape[1] / few.shape[1]
        cells = *_beside(ours, theirs), *_beside(each, loop), *_beside(regimes, rbf)
        rows.append([name, f"{len(x):,} × {x.shape[1]:,}", *cells])
    header = ["Recording", "n × d", "`detect`, s", "× ruptures", "`detect_each`, s"]
    return [*header, "× a loop over ruptures", "`segment`, s", "× ruptures' rbf"], rows


def realistic():
    clean, rng = signal(), np.random.default_rng(1)
    cube = signal(ar=0.4) + 2 * np.sin(np.pi * np.arange(600) / 6)[:, None]
    cube[rng.random(cube.shape) < 0.2] = np.nan
    dates = np.where(rng.random(WIDE) < 0.1, rng.integers(20, 580, WIDE), 600)
    dated = signal(strength=0) - 4 * (np.arange(600)[:, None] >= dates)
    drifting = clean[:, : WIDE // 10] + 0.05 * rng.normal(size=(600, WIDE // 10)).cumsum(axis=0)
    plain, seasonal, drift, alone, loop = (
        1e6
        / np.array([WIDE, WIDE, WIDE // 10, WIDE, 200])
        * seconds(
            partial(detect, clean),
            partial(detect, cube, season=12),
            partial(detect, drifting),
            partial(detect_each, dated),
            partial(loop_over_ruptures, dated[:, :200]),
            repeats=2,
        )
    )
    return ["Data", "µs a series", "Ratio"], [
        ["Clean", f"{plain:.0f}", ""],
        ["Monthly season, 20% gaps and AR(1)", f"{seasonal:.0f}", f"{seasonal / plain:.1f}× clean"],
        [f"Drifting, d = {WIDE // 10:,}", f"{drift:.0f}", f"{drift / plain:.1f}× clean"],
        [
            "`detect_each`, a tenth changed",
            f"{alone:.0f}",
            f"{loop / alone:.0f}× faster than a loop over ruptures",
        ],
    ]


def segment_speed():
    wide = signal()
    ours, theirs = seconds(partial(segment, wide), partial(rbf_points, wide), repeats=2)
    rows = [[f"600 × {WIDE:,}", f"{ours:.2f}", f"{theirs / ours:.0f}× faster than ruptures' rbf"]]
    for n in np.array([10**4, 10**5, 10**6]) // SHRINK:
        x = np.random.default_rng(0).normal(size=(n, 10)) + (np.arange(n) * 10 // n % 2)[:, None]
        (taken,) = seconds(partial(segment, x), repeats=1)
        rows.append([f"{n:,} × 10", f"{taken:.2f}", f"{1e6 * taken / n:.1f} µs a row"])
    return ["n × d", "Seconds", ""], rows


def large_stores():
    """The command under 1 GB, on all cores. The real store widens the largest recording."""
    d, chunks, rows, clean = 200 * WIDE, (600, 5000), [], {}
    real = max((x for x in recordings().values() if len(x) >= 600), key=np.size)[:600]

    def real_chunk(block_id=None):
        return widened(real, chunks[1], np.random.default_rng(block_id[1]))

    def write_real(path):
        layout = (600,), (chunks[1],) * (d // chunks[1])
        da.map_blocks(real_chunk, chunks=layout, meta=real[:0, :0]).to_zarr(path)

    writers = {
        "Clean": simulate.mean_changes(600, d, dtype="float32", chunks=chunks).save,
        "Real, widened": write_real,
    }
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            with dask.config.set(num_workers=os.cpu_count()):
                write(store := f"{folder}/data.zarr")
            os.sync()
            for command in ("detect", "segment"):
                flags = "--memory-limit", "1GB", "--scratch", folder, "--no-progress"
                answer, taken, peak = upra(store, *flags, command=command)
                ratio = taken / clean.setdefault(command, taken)
                cells = len(answer["change_points"]), f"{taken:.0f}", f"{ratio:.1f}"
                rows.append([name, f"`{command}`", *cells, f"{peak / 1e6:.0f}"])
    size = f"600 × {d:,}, {2400 * d / 1e9:.2g} GB"
    return [size, "", "Changes", "Seconds", "× clean", "Peak MB"], rows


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
    rows, short, long = [], signal(2000, WIDE // 20), signal(20_000, WIDE // 20)
    longest = signal(10**6 // SHRINK, 100, dtype="float32", strength=40)
    for kernel in ("sign", "linear"):
        small, large = seconds(
            on_threads(1, short, bandwidths=100, kernel=kernel),
            on_threads(1, long, bandwidths=1000, kernel=kernel),
            repeats=2,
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
    x = signal(d=10 * WIDE, dtype="float32")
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
            repeats=1,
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
        repeats=3,
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/x.npy", x)
        words = "-m", "upra_dask", "detect", path, "--season", "12"
        run = command(*words, NUMBA_CACHE_DIR=f"{folder}/cache")
        first, (later,) = once(run)[0], seconds(run, repeats=3)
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
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = [machine, against_peers, all_changing, real_files, real_widened, realistic]
    tables += [segment_speed, profile, hot_loops, paper_method, long_series, parallel, small_jobs]
    with threadpool_limits(1), dask.config.set(num_workers=1):
        main(__doc__, "speed.md", tables, on_request=[large_stores])
