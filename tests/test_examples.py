"""Every example runs as a user would run it, and real data gives what it should."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from upra_dask import UpraWarning, detect, detect_each

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def example(tmp_path):
    def run(name, *arguments):
        command = [sys.executable, EXAMPLES / name, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def listed(label, output):
    return json.loads(re.search(rf"{label} (\[.*?\])", output)[1])


def matches(found, published):
    return sum(np.abs(np.subtract(found, k)).min() <= 5 for k in published)


def test_every_example_has_a_test():
    tests = Path(__file__).read_text()
    assert all(f'"{path.name}"' in tests for path in EXAMPLES.glob("*.py"))


def test_demo(example):
    rows = re.findall(r"^ +(\d+) +(\d+) +\d+ to \d+", example("demo.py"), re.MULTILINE)
    assert [int(found) for _, found in rows] == pytest.approx([180, 300, 420], abs=5)


def test_quick_start(example, tmp_path):
    assert example("quick_start.py").startswith("3 changes found")
    assert (tmp_path / "quick_start.png").read_bytes().startswith(b"\x89PNG")


def test_homogenise(example):
    before, after = map(float, re.findall(r"off by ([\d.]+)", example("homogenise.py")))
    assert after < before / 5


def test_sea_surface(example, tmp_path):
    output = example("sea_surface.py")
    assert "2,055 series" in output
    # Less their season, these cells fall by eight standard deviations, and recover by November.
    assert re.findall(r"^(\w+ \d+): \d+ cells moved by -1", output, re.MULTILINE) == ["July 2009"]
    assert (tmp_path / "sea_surface.png").exists()


def test_variance_and_covariance(example):
    output = example("variance_and_covariance.py")
    assert listed("sign_square: changes at", output) == pytest.approx([300], abs=10)
    assert listed("covariance: changes at", output) == pytest.approx([300, 600], abs=10)
    assert "('sensor 4', 'sensor 7')" in output


def test_custom_kernel(example):
    output = example("custom_kernel.py")
    assert listed("Changes at", output) == pytest.approx([250], abs=3)
    assert listed("Masts", output) == [0, 1, 2, 3]


def test_object_storage(example, s3_bucket):
    output = example("object_storage.py", f"{s3_bucket}/trial")
    assert listed("Changes at", output) == pytest.approx([180, 300, 420], abs=3)


def test_acgh_reads_the_same_profiles_from_either_file(test_data):
    read = runpy.run_path(EXAMPLES / "acgh.py")["read_profiles"]
    xr.testing.assert_allclose(read(test_data / "ACGH.RData"), read(test_data / "acgh.csv"))


def test_acgh_by_the_papers_method(example, test_data):
    published = json.loads((test_data / "acgh_published.json").read_text())
    output = example("acgh.py", test_data / "ACGH.RData")
    for kernel, needed in (("linear", 21), ("sign", 41)):
        found, theirs = listed(f"{kernel}, initial:", output), published[f"{kernel}_initial"]
        assert matches(found, theirs) >= needed
        assert len(found) == pytest.approx(len(theirs), rel=0.15)
    both = np.array(
        [row.split() for row in re.findall(r"^(?: +\d+){6}$", output, re.MULTILINE)], int
    )
    expected = overlapping_pairs(test_data)
    assert expected
    assert both[:, [0, 3]].tolist() == expected


def overlapping_pairs(test_data):
    with pytest.warns(UpraWarning, match="autocorrelated"):
        linear, sign = [
            detect(test_data / "acgh.csv", kernel=k, method="paper", bandwidths=range(30, 81, 10))
            for k in ("linear", "sign")
        ]
    return [
        [k, other]
        for k, (low, high) in zip(linear.change_points, linear.intervals, strict=True)
        for other, (start, end) in zip(sign.change_points, sign.intervals, strict=True)
        if set(range(low, high + 1)) & set(range(start, end + 1))
    ]


def test_acgh_with_all_defaults(test_data):
    published = json.loads((test_data / "acgh_published.json").read_text())
    found = detect(test_data / "acgh.csv").change_points
    assert matches(found, published["both_kernels"]) >= 16
    # The rest are single tumours' gains and losses. Three in four other loci show no such step.
    x = np.loadtxt(test_data / "acgh.csv", delimiter=",", skiprows=1)
    x /= np.median(np.abs(np.diff(x, axis=0)), axis=0) / 0.954  # In standard deviations of noise.
    steps = [np.median(x[k : k + 5], axis=0) - np.median(x[:k][-5:], axis=0) for k in found]
    assert np.mean(np.abs(steps).max(axis=1) > 4) >= 0.9


def test_a_jump_that_pauses_half_way_is_not_lost_between_its_halves(test_data):
    tumour = np.loadtxt(test_data / "acgh.csv", delimiter=",", skiprows=1)[:, 26]
    assert np.median(tumour[1185:1220]) - np.median(tumour[1130:1175]) > 0.9  # Ten times the noise.
    found = detect_each(tumour, alpha=0.003, max_changes=99).change_points.values
    assert np.abs(found - 1179).min() <= 3


@pytest.mark.filterwarnings("ignore::upra_dask.UpraWarning")
def test_ndvi_with_time_last_unsorted_and_mostly_missing(test_data):
    with np.load(test_data / "ndvi_stack.npz") as stack:
        ndvi = xr.DataArray(stack["ndvi"], dims=("y", "x", "time"), coords={"time": stack["year"]})
    result = detect(ndvi, season="year")
    assert result.change_points.size
    assert result.to_dataframe().time.tolist() == np.sort(ndvi.time)[result.change_points].tolist()
    assert result.jump.sizes == {"change": result.change_points.size, "y": 12, "x": 9}
    in_order = detect(ndvi.sortby("time").transpose("time", ...), season="year")
    assert in_order.change_points.tolist() == result.change_points.tolist()
    assert result.plot("map").axes[0].collections or result.plot("map").axes[0].images


def test_the_defaults_date_the_lost_patch_and_report_what_the_summers_show(test_data):
    with np.load(test_data / "ndvi_stack.npz") as stack:
        values, years = stack["ndvi"], stack["year"]
    ndvi = xr.DataArray(values, dims=("y", "x", "time"), coords={"time": years})
    with pytest.warns(UpraWarning, match="not sorted"):
        changes = detect_each(ndvi, season="year").to_dataframe()
    losses = changes[changes["shift"] < 0]
    assert len(losses) >= 16
    assert losses.time.between(2012.4, 2013.6).all()  # From one summer to the next.
    # Many pixels had grown greener around 2000.
    summer, moves = np.abs(years % 1 - 0.58) < 0.17, []
    for change in changes.itertuples():
        before, after = (
            np.nanmedian(values[change.y, change.x, summer & (np.abs(years - middle) < 4)])
            for middle in (change.time - 4, change.time + 4)
        )
        moves.append((after - before) * np.sign(change.shift))
    assert np.mean(np.array(moves) > 0.02) >= 0.9  # One in twenty may be a false discovery.


def test_vegetation_loss(example, test_data, tmp_path):
    output = example("vegetation_loss.py", test_data / "ndvi_stack.npz")
    pixels, year = re.search(r"(\d+) pixels lost vegetation.* in (\d+\.\d)", output).groups()
    assert int(pixels) >= 16  # The median summer falls by over 0.15 in 16, and by over 0.1 in 20.
    assert 2012.5 <= float(year) <= 2013.6  # Between the two summers.
    assert (tmp_path / "vegetation_loss.png").read_bytes().startswith(b"\x89PNG")


def test_watch_sensors(example, tmp_path):
    output = example("watch_sensors.py")
    raised = re.findall(r"'(\w+)'", output)
    assert raised == ["bearing", "vibration", "flow", "outlet"]
    assert "4 alerts" in output
    assert (tmp_path / "watch_sensors.png").read_bytes().startswith(b"\x89PNG")
