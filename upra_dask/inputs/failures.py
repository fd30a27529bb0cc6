"""What to tell the user when a file or store cannot be opened."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any, TypeVar

from upra_dask.errors import InputError, MissingExtraError
from upra_dask.storage import Location, redact

T = TypeVar("T")

PAUSES = (0.25, 1.0, 3.0)
"""Seconds to wait before each new attempt."""
_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_FORBIDDEN = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_CREDENTIALS = "check the permissions, or the credentials in --storage-options (storage_options=)"


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Report a failure in one line that names the file and holds no credentials."""
    try:
        yield
    except MissingExtraError:
        raise
    except InputError as error:
        raise InputError(f"{redact(location)}: {redact(str(error))}") from None
    # Every format and file system has its own exceptions for a damaged or forbidden file.
    except Exception as error:
        cause = redact(" ".join(_explain(error).split()))
        raise InputError(f"cannot read {redact(location)}: {cause}") from None


def means_absent(error: FileNotFoundError) -> bool:
    """fsspec raises this for any failure of a web server, with the real one as its cause."""
    status = _status(error)
    return status in _ABSENT if status else _connection_error(error) is None


def is_passing(error: BaseException) -> bool:
    """Whether a server is busy or out of reach, so that the same request may yet succeed."""
    if status := _status(error):
        return status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS
    return _connection_error(error) is not None


def patiently(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function, again after each passing fault: opening many files makes many requests."""
    for pause in PAUSES:
        try:
            return function(*arguments)
        except Exception as error:
            if not is_passing(error):
                raise
        time.sleep(pause)
    return function(*arguments)


def _explain(error: Exception) -> str:
    notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    if status := _status(error):
        phrase = next((f" {each.phrase}" for each in HTTPStatus if each == status), "")
        remedy = "try later" if is_passing(error) else "check the URL"
        remedy = _CREDENTIALS if status in _FORBIDDEN else remedy
        return f"the server answered HTTP {status}{phrase}{notes}; {remedy}"
    if lost := _connection_error(error):
        return (
            f"the connection failed ({str(lost) or 'timed out'}); check the address, or try later"
        )
    if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
        return f"{error}{notes}; {_CREDENTIALS}"
    if isinstance(error, MemoryError):
        return "it does not fit in memory; convert it to Zarr or NetCDF, which are read in pieces"
    return f"{type(error).__name__}: {error}{notes}; check that it is whole and readable"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status behind an error, as aiohttp or botocore records it."""
    for cause in _causes(error):
        if isinstance(status := getattr(cause, "status", None), int):
            return status
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return None


def _connection_error(error: BaseException) -> BaseException | None:
    # aiohttp's and botocore's own classes do not derive from the built-in one.
    names = {"ConnectionError", "ClientConnectionError", "TimeoutError"}
    return next(
        (c for c in _causes(error) if names & {kind.__name__ for kind in type(c).__mro__}), None
    )
