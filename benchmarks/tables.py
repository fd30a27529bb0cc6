"""Printing a benchmark's tables, and putting them in the docs."""

import argparse
import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def main(description, page, tables):
    """Run the chosen tables, each a function that returns its header and rows."""
    by_name = {table.__name__.replace("_", "-"): table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(by_name)}; by default all")
    parser.add_argument("--write", action="store_true", help=f"also update docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(by_name):
        parser.error(f"unknown tables {sorted(unknown)}")
    for name in arguments.tables or by_name:
        text = markdown(*by_name[name]())
        print(f"\n{name}\n\n{text}", flush=True)
        if arguments.write:
            _replace(DOCS / page, name, text)


def _replace(page, name, text):
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated, count = marked.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text())
    if count != 1:
        raise LookupError(f"{page} has no place marked <!-- {name} -->")
    page.write_text(updated)
