"""Installed copies of the package run outside the checkout, on this environment's dependencies."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
FEW_LOOPS = ("--method", "paper", "--kernel", "linear", "--bandwidths", "40")


def pip(command, *arguments):
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", command, *offline, *arguments], check=True)


class Installation:
    def __init__(self, requirement, folder):
        self.folder, self.site = folder, folder / "site"
        pip("install", "--no-compile", "--target", self.site, requirement)
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        self.environment["PYTHONPATH"] = str(self.site)
        origin = self.run(sys.executable, "-c", "import upra_dask; print(upra_dask.__file__)")
        assert Path(origin[0]).is_relative_to(self.site)

    def run(self, *command):
        run = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout.splitlines()

    def upra(self, *arguments):
        return self.run(self.site / "bin" / "upra", *arguments)

    def detect(self, store, *flags):
        """Check the answer, and return what numba said of its cache."""
        self.environment["NUMBA_DEBUG_CACHE"] = "1"
        *cache, answer = self.upra("detect", store, "--json", *flags)
        assert json.loads(answer)["change_points"] == [60, 130]
        return "\n".join(cache)


def test_the_wheel_runs_and_later_runs_reuse_compiled_code(tmp_path, planted_store):
    pip("wheel", "--wheel-dir", tmp_path, CHECKOUT)
    installed = Installation(next(tmp_path.glob("*.whl")), tmp_path)
    assert "data saved" in installed.detect(planted_store, *FEW_LOOPS)
    second = installed.detect(planted_store, *FEW_LOOPS, "--output", "result.zarr")
    assert "data loaded" in second and "data saved" not in second
    assert installed.upra("report", "result.zarr") == ["result.html"]


def test_upra_compile_leaves_nothing_to_compile(tmp_path, planted_store):
    """`make test` names a cache that nothing else has added to, which spares filling another."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "upra_dask"]
    if filled := os.environ.get("UPRA_TEST_COMPILED"):
        shutil.copytree(filled, tmp_path / "cache")
    else:
        subprocess.run([*command, "compile"], env=environment, check=True)
    for flags in ([], ["--season", "12"], ["--kernel", "linear"]):
        *cache, answer = subprocess.check_output(
            [*command, "detect", planted_store, "--json", *flags],
            env=environment | {"NUMBA_DEBUG_CACHE": "1"},
            text=True,
        ).splitlines()
        assert json.loads(answer)["change_points"] == [60, 130]
        assert "data loaded" in str(cache) and "data saved" not in str(cache), flags


LOOP = """
from upra_dask.compiled.inner import step
from upra_dask.compiled.jit import jit

@jit
def loop(count):
    total = 0
    for _ in range(count):
        total += step()
    return total
"""
INNER = "from upra_dask.compiled.jit import inline\n@inline\ndef step():\n    return {}\n"


def test_an_upgrade_runs_the_new_inner_loop(tmp_path):
    """The caller's file is the same in both releases, as numba alone would see it."""
    source = tmp_path / "source"
    shutil.copytree(
        CHECKOUT / "upra_dask", source / "upra_dask", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    (source / "upra_dask/compiled/outer.py").write_text(LOOP)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    # Unlike --target, this upgrades as an environment does: file by file, leaving the cache.
    into = ["--no-compile", "--ignore-installed", "--prefix", tmp_path / "prefix"]
    for release in (1, 2):
        (source / "upra_dask/compiled/inner.py").write_text(INNER.format(release))
        (source / "upra_dask/version.py").write_text(f'__version__ = "{release}"\n')
        pip("install", *into, source)  # By way of a wheel.
        site = next(tmp_path.glob("prefix/**/site-packages"))
        environment["PYTHONPATH"] = str(site)
        # Installers that keep the wheel's time stamps, or link from a cache, leave this alike.
        os.utime(site / "upra_dask/compiled/outer.py", (1e9, 1e9))
        script = "from upra_dask.compiled.outer import loop; print(loop(10))"
        command = [sys.executable, "-c", script]
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == 10 * release
        assert list(site.rglob("outer.loop*.nbi"))


@pytest.mark.skipif(not (CHECKOUT / ".git").exists(), reason="this is not a git checkout")
def test_an_install_from_git_runs_with_nowhere_to_cache(tmp_path, planted_store):
    installed = Installation(f"git+{CHECKOUT.as_uri()}", tmp_path)
    # Permissions do not bind root, but nobody can make a folder where a file already is.
    for folder in {module.parent for module in installed.site.rglob("*.py")}:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    installed.environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert "data saved" not in installed.detect(planted_store, *FEW_LOOPS)


def test_the_run_that_compiles_agrees_with_later_ones_to_the_last_bit(tmp_path):
    code = (
        "import numpy\n"
        "from upra_dask.compiled.readings import take_readings\n"
        "rows = numpy.random.default_rng(0).normal(size=(20, 1000))\n"
        "print(take_readings(rows, numpy.zeros(1000, bool)).units.tolist())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2)
    )
    assert first == later
