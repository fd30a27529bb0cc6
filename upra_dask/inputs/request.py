"""What the user asked to read, and what there is to tell them about it."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from upra_dask.errors import InputError
from upra_dask.storage import StorageOptions

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a table leaves ambiguous. Whatever is not given is worked out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | Literal["none"] | None = None
    date_format: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | int | None = None

    @classmethod
    def parse(cls, options: Mapping[str, Any] | None) -> Self:
        if not isinstance(options, Mapping | None):
            raise InputError(f"read_options must be a dict, not {options!r}")
        known = [option.name for option in fields(cls)]
        given = {key: value for key, value in (options or {}).items() if value is not None}
        if unknown := [key for key in options or {} if key not in known]:
            raise InputError(f"read_options has no key {unknown[0]!r}; use {', '.join(known)}")
        return cls(**{key: _checked(key, value) for key, value in given.items()})


def _checked(key: str, value: Any) -> Any:
    text = str(value)
    match key:
        case "encoding":
            try:
                "".encode(codecs.lookup(text).name)
                return text
            except LookupError:
                need = "a text encoding, such as utf-8 or cp1252"
        case "delimiter":
            if len(text := _DELIMITER_NAMES.get(text.lower(), text)) == 1 and text not in '"\r\n':
                return text
            need = 'one character, "tab" or "space"'
        case "decimal":
            if text in (".", ","):
                return text
            need = '"." or ","'
        case "header":
            if text.lower() == "none":
                return "none"
            if text.isdecimal() and int(text) > 0:
                return int(text)
            need = 'a line number, counted from 1, or "none"'
        case "date_format":
            if "%" in text:
                return text
            need = "a strptime pattern, such as %d/%m/%Y"
        case "missing":
            return tuple(as_names(value))
        case _:
            return value
    raise InputError(f"{flag(key)} must be {need}, not {value!r}")


@dataclass(frozen=True)
class Request:
    """The arguments of one call. Readers add their remarks to it as they go."""

    dim: str | int | None = None
    variables: Sequence[str] = ()
    storage_options: StorageOptions = field(default=None, repr=False)
    options: ReadOptions = ReadOptions()
    by: str | None = None
    memory_limit: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def as_names(value: Any) -> list[str]:
    """None, one name or several as a list without repeats."""
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(dict.fromkeys(map(str, value if several else [value])))


def flag(key: str) -> str:
    """An option as it is spelt on the command line and in Python."""
    python = f"{key}=" if key in ("dim", "variable", "by") else f'read_options["{key}"]'
    return f"--{key.replace('_', '-')} ({python})"


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Names from the user's data, quoted and on one short line."""
    every = list(names)
    shown = ", ".join(repr(str(name)[:60]) for name in every[:limit])
    return shown + (f" and {len(every) - limit:,} more" if len(every) > limit else "")
