"""What imports what, and what a start is spared."""

import ast
import gc
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import upra_dask
from upra_dask.runtime import machine
from upra_dask.runtime.importing import import_heavy
from upra_dask.runtime.machine import machine_memory

ROOT = Path(upra_dask.__file__).parent


def test_no_modules_import_in_a_circle():
    """Imports within functions, and those only for annotations, count too."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }

    def imported(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                yield from (name if name in paths else node.module for name in names)

    graph = {module: paths.keys() & imported(path) for module, path in paths.items()}
    assert {"upra_dask.job", "upra_dask.assemble.labelling"} <= graph["upra_dask.assemble.shared"]
    TopologicalSorter(graph).prepare()


def test_a_small_analysis_imports_nothing_slow_that_it_does_not_need():
    script = (
        "import sys, numpy, upra_dask;"
        "upra_dask.detect(numpy.random.default_rng(0).normal(size=(120, 4)), season=12);"
        "print(*sys.modules)"
    )
    imported = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "numba" in imported
    assert not imported & {"distributed", "matplotlib", "scipy.signal", "scipy.stats"}


def test_importing_leaves_the_collector_on():
    assert import_heavy("json").loads("1") == 1
    with pytest.raises(ImportError):
        import_heavy("upra_dask.absent")
    assert gc.isenabled()


def test_the_machines_memory_is_what_distributed_finds():
    from distributed.system import MEMORY_LIMIT

    assert machine_memory() == MEMORY_LIMIT


def test_a_containers_limit_bounds_the_memory(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("123456789\n")
    (tmp_path / "memory.high").write_text("max\n")
    (tmp_path / "memory.low").write_text("0\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert machine_memory.__wrapped__() == 123456789
