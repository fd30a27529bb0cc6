"""Printing a benchmark's tables, and putting them in the docs."""

import argparse
import re
import time
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def main(description, page, tables, on_request=()):
    """Run the chosen tables, each a function that returns its header and rows.

    Those ``on_request`` are run only if they are named.
    """
    by_name = {table.__name__.replace("_", "-"): table for table in (*tables, *on_request)}
    usual = f"all but the last {len(on_request)}" if on_request else "all"
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "tables", nargs="*", help=f"any of {', '.join(by_name)}; by default {usual}"
    )
    parser.add_argument("--write", action="store_true", help=f"also update docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(by_name):
        parser.error(f"unknown tables {sorted(unknown)}")
    for name in arguments.tables or list(by_name)[: len(tables)]:
        started = time.monotonic()
        text = markdown(*by_name[name]())
        print(f"\n{name} ({time.monotonic() - started:.0f} s)\n\n{text}", flush=True)
        if arguments.write:
            _replace(DOCS / page, name, text)


def _replace(page, name, text):
    marked = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated, count = marked.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text())
    if not count:
        updated += f"\n<!-- {name} -->\n{text}\n<!-- end -->\n"
        print(f"{page.name} had no place marked <!-- {name} -->, so it is at the end")
    page.write_text(updated)
