"""What the user asked to read, and what there is to tell them about it."""

import codecs
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from typing import Any, Literal, Self

from upra_dask.errors import InputError
from upra_dask.inputs.choices import Choice, parse_choices
from upra_dask.inputs.wording import flag, listed
from upra_dask.runtime.storage import StorageOptions

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions:
    """What to read, and how where a table leaves it ambiguous. The rest is worked out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | Literal["none"] | None = None
    date_format: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | int | None = None
    series: tuple[str, ...] = ()
    step: str | None = None
    select: tuple[Choice, ...] = ()
    exclude: tuple[str, ...] = ()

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
        case "missing" | "series" | "exclude":
            return tuple(as_names(value))
        case "select":
            return parse_choices(value)
        case "step":
            return text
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
    exclude: Collection[str] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def among(self, names: Iterable[str], what: str) -> Self:
        """The request with its wildcards resolved, so that ``exclude`` lists plain names.

        A wildcard only narrows what would be analysed anyway: "*" does not make data of the times.
        """
        every = dict.fromkeys(names)

        def expand(key: str, patterns: Iterable[str]) -> set[str]:
            found: set[str] = set()
            for pattern in patterns:
                named = (
                    [pattern] if pattern in every else [n for n in every if fnmatchcase(n, pattern)]
                )
                if not named:
                    raise InputError(f"{key}={pattern!r} is not {what}; use one of {listed(every)}")
                found.update(named)
            return found

        wanted, unwanted = expand("variable", self.variables), expand("exclude", self.exclude)
        if unwanted and unwanted >= (wanted or set(every)):
            raise InputError(f"{flag('exclude')} leaves nothing to analyse; exclude less")
        if shown := [name for name in every if name in unwanted]:
            self.notes.append(f"left out {listed(shown)}: excluded")
        if all(name in every for name in self.variables):
            variables = [name for name in self.variables if name not in unwanted]
            return replace(self, variables=variables, exclude=frozenset(unwanted))
        return replace(self, variables=(), exclude=frozenset(unwanted | (set(every) - wanted)))


def as_names(value: Any) -> list[str]:
    """None, one name or several as a list without repeats."""
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(dict.fromkeys(map(str, value if several else [value])))
