"""Memory and time of reading: NetCDF files, GeoTIFFs and long tables. Needs 12 GB of scratch."""

import gzip
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scale import MEASURE, upra
from tables import main

# Only the reading is measured: its processor time, and the memory before it began.
OPEN = """
import json, sys, time, psutil
from upra_dask.inputs import open_source
before, started = psutil.Process().memory_info().rss, time.process_time()
try:
    source = open_source(sys.argv[1], **json.loads(sys.argv[2]))
    outcome = "{:,} × {:,}".format(*source.values.shape)
except ValueError as error:
    print(error, file=sys.stderr)
    outcome = "refused"
print(json.dumps([outcome, time.process_time() - started, before]))
"""


@contextmanager
def mock_s3():
    """A bucket on a server of this machine's own, which no real credentials reach."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing",
        AWS_SECRET_ACCESS_KEY="testing",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    )
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            fsspec.filesystem("s3").mkdir("data")
            yield "s3://data"
        finally:
            server.terminate()


def write_netcdf(folder, count, steps, shape):
    """Chunked files, with a change in one corner halfway through."""
    random = np.random.default_rng(0)
    for number in range(count):
        values = random.standard_normal((steps, *shape), np.float32)
        values[:, :10, :10] += 2 * (2 * number >= count)
        times = {"time": number * steps + np.arange(steps)}
        field = xr.DataArray(values, times, ("time", "y", "x"), "a")
        field.to_netcdf(folder / f"{number}.nc", encoding={"a": {"chunksizes": (1, *shape)}})


def netcdf_files():
    rows = []
    with mock_s3() as bucket:
        for count, steps, shape in ((50, 12, (450, 600)), (1000, 1, (500, 600))):
            with tempfile.TemporaryDirectory() as folder:
                write_netcdf(Path(folder), count, steps, shape)
                fsspec.filesystem("s3").put(
                    f"{folder}/", f"{bucket}/{count}", recursive=True, batch_size=4
                )
                size = (Path(folder) / "0.nc").stat().st_size / 1e6
                for place, home in (("Local", folder), ("S3", f"{bucket}/{count}")):
                    options = ["--memory-limit", "1GB", "--no-progress"]
                    answer, taken, peak = upra(f"{home}/*.nc", *options)
                    found = answer["change_points"]
                    rows.append(
                        [
                            f"{count:,} of {size:.1f} MB",
                            place,
                            found,
                            f"{peak / 1e6:.0f}",
                            f"{taken:.0f}",
                        ]
                    )
    return ["Files", "Where", "Found", "Peak MB", "Seconds"], rows


def write_scenes(folder, count, side):
    """Tiled images, in which a square falls by 3σ three fifths of the way through."""
    random, days = np.random.default_rng(0), pd.date_range("2015", periods=count, freq="5D")
    profile = {"width": side, "height": side, "count": 1, "dtype": "float32", "tiled": True}
    profile |= {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    for number, day in enumerate(days):
        image = random.standard_normal((side, side), np.float32)
        image[600:700, 300:400] -= 3 * (5 * number >= 3 * count)
        with rasterio.open(folder / f"{day:%Y%m%d}.tif", "w", **profile) as tiff:
            tiff.write(image, 1)
    return [int(f"{day:%Y%m%d}") for day in days[3 * count // 5 - 2 :][:5]]


def measured(*arguments):
    """A command's peak memory and processor time."""
    before = os.times()
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "upra_dask", *arguments]
    peak = int(subprocess.check_output(command, text=True).splitlines()[-1])
    taken = sum(os.times()[2:4]) - sum(before[2:4])
    return [f"{peak * (1 if sys.platform == 'darwin' else 1024) / 1e6:.0f}", f"{taken:.0f}"]


def geotiff_files():
    with tempfile.TemporaryDirectory() as name:
        scenes, result, maps = (Path(name) / each for each in ("scenes", "r.zarr", "maps.tif"))
        scenes.mkdir()
        near = write_scenes(scenes, 500, 1415)
        options = ["--each", "--memory-limit", "1GB", "--no-progress", "--output", result]
        analysis, export = measured("detect", scenes, *options), measured("export", result, maps)
        with rasterio.open(maps) as tiff:
            days = tiff.read(tiff.descriptions.index("yyyymmdd") + 1)
    square = days[600:700, 300:400]
    false = np.isfinite(days).sum() - np.isfinite(square).sum()
    found = f"{np.isin(square, near).mean():.1%} of it within two images; {false} other pixels"
    rows = [["`upra detect --each --output`", *analysis, ""], ["`upra export`", *export, found]]
    return ["Command", "Peak MB", "CPU seconds", "Found"], rows


def opened(path, **options):
    command = [sys.executable, "-c", MEASURE, sys.executable, "-c", OPEN, path, json.dumps(options)]
    answer, peak = subprocess.check_output(command, text=True).splitlines()
    outcome, taken, before = json.loads(answer)
    added = int(peak) * (1 if sys.platform == "darwin" else 1024) - before
    return [f"{path.stat().st_size / 1e6:.0f}", outcome, f"{taken:.1f}", f"{added / 1e6:.0f}"]


def long_table(rows, tags=100, slip=0):
    """Shuffled readings, one a minute from each tag, stamped up to ``slip`` milliseconds late."""
    random = np.random.default_rng(0)
    minute, tag = np.divmod(random.permutation(rows), tags)
    stamps = 60_000 * minute + random.integers(0, slip + 1, rows)
    return pd.DataFrame(
        {
            "time": np.datetime64("2024-01-01", "ms") + stamps,
            "tag": pd.Categorical.from_codes(tag, [f"TI-{number}" for number in range(tags)]),
            "value": random.normal(50, 5, rows).round(3),
        }
    )


def long_tables():
    from pyarrow import Table, csv

    def write(frame, path):
        csv.write_csv(Table.from_pandas(frame), path, csv.WriteOptions(quoting_style="none"))
        return path

    rows = []
    with tempfile.TemporaryDirectory() as name:
        path, parquet, packed = (Path(name) / each for each in ("a.csv", "a.parquet", "a.gz"))
        for size in (10**6, 10**7):
            rows.append([f"{size:,} rows", *opened(write(long_table(size), path))])
        slipping = long_table(10**7, slip=5000)
        rows.append(["10,000,000 rows, stamps up to 5 s late", *opened(write(slipping, path))])
        slipping.to_parquet(parquet)
        rows.append(["The same as Parquet", *opened(parquet)])
        sparse = long_table(10**6, tags=10**5, slip=59_999)
        exact = {"read_options": {"step": "exact"}}
        rows.append(
            ["1,000,000 rows, nearly empty as a pivot", *opened(write(sparse, path), **exact)]
        )
        packed.write_bytes(gzip.compress(b"1.5\n" * 10**6) * 300)
        rows.append(["300,000,000 rows in a gzip", *opened(packed)])
        rows.append(["The same under a limit of 1 GB", *opened(packed, memory_limit=10**9)])
    return ["Table", "File MB", "Read as", "CPU seconds", "Added MB"], rows


if __name__ == "__main__":
    main(__doc__, "inputs.md", [geotiff_files, long_tables, netcdf_files])
