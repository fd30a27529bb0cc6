"""How messages spell options and the user's own names."""

from collections.abc import Iterable


def flag(key: str) -> str:
    """An option as it is spelt on the command line and in Python."""
    python = f"{key}=" if key in ("dim", "variable", "by") else f'read_options["{key}"]'
    return f"--{key.replace('_', '-')} ({python})"


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Names from the user's data, quoted and on one short line."""
    every = list(names)
    shown = ", ".join(repr(str(name)[:60]) for name in every[:limit])
    return shown + (f" and {len(every) - limit:,} more" if len(every) > limit else "")
