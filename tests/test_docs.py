"""Each page's Python and shell blocks run as written, in order, outside the checkout."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from upra_dask import detect

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These install the package or take many minutes, and have tests or checks of their own.
NOT_HERE = ("make ", "pip install", "python benchmarks/")


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def as_script(page):
    """One Python program, so that later blocks see the names and files of earlier ones."""
    parts = []
    for language, code in blocks(page):
        if language == "sh":
            code = "".join(line for line in code.splitlines(True) if not line.startswith(NOT_HERE))
            run = f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)"
            code = f"if __name__ == '__main__':\n    {run}\n"
        parts.append(code)
    return "\n".join(parts)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_page_runs(page, tmp_path):
    for folder in ("cluster_configs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "page.py").write_text(as_script(page))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_scripts_and_targets_exist(page):
    text = page.read_text()
    files = [page.parent / link for link in re.findall(r"\]\((?!http|#)([^)#]+)", text)]
    files += [ROOT / script for script in re.findall(r"(?:benchmarks|examples)/\w+\.py", text)]
    assert [file for file in files if not file.exists()] == []
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(re.findall(r"^make (\w+)", text, re.MULTILINE)) <= set(targets)
    assert not re.search(r"-->\n<!-- end", text), "a table has not been measured"


def test_the_reference_lists_every_argument():
    text = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in inspect.signature(detect).parameters if f"`{name}`" not in text] == []
