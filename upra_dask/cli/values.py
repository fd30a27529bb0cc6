"""From the text of a flag to the value of an argument."""

import json
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import Any

import click


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user typed, so that defaults live in the library alone."""
    source = click.get_current_context().get_parameter_source
    default = click.core.ParameterSource.DEFAULT
    return {name: value for name, value in flags.items() if source(name) is not default}


def integers(text: str) -> list[int]:
    return _separated(text, int, "whole numbers separated by commas, such as 60,80,100")


def floats(text: str) -> list[float]:
    return _separated(text, float, "numbers separated by commas, such as -1,0,2.5")


def periods(text: str) -> list[int | float | str]:
    return [number_or_name(part.strip()) for part in text.split(",")]


def factors(text: str) -> bool | int:
    if text != "auto" and not text.isdigit():
        raise ValueError(f"{text!r} is not a number of factors; with none, put the flag last")
    return True if text == "auto" else int(text)


def number_or_name(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


def index_or_name(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _json_object(text: str) -> dict[str, Any]:
    """The text may hold credentials, so no message repeats it."""
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    if not isinstance(value, dict):
        raise click.BadParameter("""needs a JSON object, such as '{"anon": true}'""")
    return value


storage_options = click.option(
    "--storage-options",
    metavar="JSON",
    type=_json_object,
    help="fsspec's options for remote paths.",
)


def kernel(text: str) -> str | Callable[..., Any]:
    """A kernel's name as it is, or the function at `module:function` or `file.py:function`."""
    home, colon, name = text.rpartition(":")
    if not colon:
        if text.endswith(".py"):
            raise click.BadParameter(f"name the function too, as in {text}:h")
        return text
    try:
        function = _names_in(home).get(name)
    except Exception as error:  # This runs the user's own code, which may raise anything.
        raise click.BadParameter(f"cannot load {home}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise click.BadParameter(f"{home} has no function {name!r}; define {name}(x, y) there")
    return function


def _names_in(home: str) -> dict[str, Any]:
    if home.endswith(".py"):
        # Functions of a file that was run, not imported, travel to workers by value.
        return run_path(home)
    sys.path.append(str(Path.cwd()))
    return vars(import_module(home))


def _separated(text: str, number: Callable[[str], Any], needed: str) -> list[Any]:
    try:
        return [number(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"needs {needed}, but is {text!r}") from None
