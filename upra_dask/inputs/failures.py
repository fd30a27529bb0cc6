"""What to tell the user when a file or store cannot be opened."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import TypeVar

import dask.config

from upra_dask.errors import InputError, MissingExtraError
from upra_dask.runtime.faults import is_passing, retry
from upra_dask.runtime.storage import Location, redact

T = TypeVar("T")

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
    return (
        status in _ABSENT
        if status
        else isinstance(error.__cause__, FileNotFoundError | KeyError | None)
    )


def briefly_retry(action: Callable[[], T]) -> T:
    """For the first request to a server: a wrong address should not take a minute to fail."""
    with dask.config.set({"upra.retry-for": dask.config.get("upra.retry-for", "5 seconds")}):
        return retry(action)


def _explain(error: Exception) -> str:
    notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    if status := _status(error):
        phrase = next((f" {each.phrase}" for each in HTTPStatus if each == status), "")
        remedy = "try later" if is_passing(error) else "check the URL"
        remedy = _CREDENTIALS if status in _FORBIDDEN else remedy
        return f"the server answered HTTP {status}{phrase}{notes}; {remedy}"
    if is_passing(error) or (isinstance(error, FileNotFoundError) and not means_absent(error)):
        cause = error.__cause__ or error
        return f"{type(cause).__name__}: {cause}{notes}; check the address, or try later"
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
