"""What imports what."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import upra_dask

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
