"""Failures of storage: outlasting those that pass, and naming those that do not."""

import asyncio
import errno
import random
import re
from collections.abc import Awaitable, Callable, Iterator
from typing import TypeVar

import dask.config
from dask.utils import parse_timedelta

from upra_dask.errors import InputError
from upra_dask.runtime.stopping import pause
from upra_dask.runtime.storage import redact

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 15.0
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_PASSING_ERRNOS = {
    *(errno.EAGAIN, errno.EBUSY, errno.EIO, errno.ESTALE),
    *(errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETRESET, errno.ENETUNREACH),
}
# By name, since aiohttp, botocore, requests and urllib3 are optional and share no base class.
_PASSING_CLASSES = {
    *("ConnectionError", "TimeoutError", "gaierror", "IncompleteRead", "IncompleteReadError"),
    *("ClientConnectionError", "ClientPayloadError", "HTTPClientError", "ProtocolError"),
}
_LASTING_CLASSES = {"SSLCertVerificationError", "CancelledError"}
_S3_PASSING_CODES = {"RequestTimeout", "SlowDown", "Throttling"}
# obstore and Icechunk are written in Rust, and say what happened only in words.
_RUST_LIBRARIES = ("obstore", "icechunk")
_RUST_STATUS = re.compile(r"non-2xx status code: (\d{3})")
_RUST_NETWORK = re.compile(
    r"error sending request|response body error|dispatch failure|streaming error|timed out"
    r"|SlowDown|Unavailable|InternalError"  # Icechunk gives S3's codes, and no status.
)
_jitter = random.Random()  # Its own, so that the user's seeded stream is left alone.


def retry(action: Callable[[], T]) -> T:
    """Repeat an action through passing faults, with exponential back-off and jitter.

    The pauses add up to Dask's setting ``upra.retry-for``. Then the fault is raised.
    """
    pauses = _pauses()
    while True:
        try:
            return action()
        except Exception as error:
            if not (is_passing(error) and (seconds := next(pauses, 0))):
                raise
        pause(seconds)


async def retry_async(action: Callable[[], Awaitable[T]]) -> T:
    """Like `retry`, for one of many requests that are under way at once."""
    pauses = _pauses()
    while True:
        try:
            return await action()
        except Exception as error:
            if not (is_passing(error) and (seconds := next(pauses, 0))):
                raise
        await asyncio.sleep(seconds)


def _pauses() -> Iterator[float]:
    left, longest = parse_timedelta(dask.config.get("upra.retry-for", "1 minute")), _FIRST_PAUSE
    while left > 0:
        yield (seconds := min(_jitter.uniform(longest / 2, longest), left))
        left, longest = left - seconds, min(2 * longest, _LONGEST_PAUSE)


def is_passing(error: BaseException) -> bool:
    """Whether the network or a busy server is to blame, so that another try may succeed."""
    for cause in _causes(error):
        if status := _http_status(cause):
            return status in _PASSING_STATUSES or _s3_code(cause) in _S3_PASSING_CODES
    classes = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    numbers = {cause.errno for cause in _causes(error) if isinstance(cause, OSError)}
    if _RUST_NETWORK.search(words := " ".join(map(_rust_words, _causes(error)))):
        return "certificate" not in words.lower()
    return not classes & _LASTING_CLASSES and bool(
        classes & _PASSING_CLASSES or numbers & _PASSING_ERRNOS
    )


def explain(error: BaseException, failure: str, remedy: str) -> Exception:
    """The error to raise in place of one from storage: a line that holds no credentials."""
    cause = " ".join(str(error).partition("Debug source:")[0].split()) or type(error).__name__
    if is_passing(error):
        remedy = "it kept failing, so try again later, or raise Dask's setting upra.retry-for"
        return ConnectionError(redact(f"{failure}: {cause}; {remedy}"))
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "free some space there, or give a folder with more room"
    return InputError(redact(f"{failure}: {cause}; {remedy}"))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _http_status(error: BaseException) -> int | None:
    response = getattr(error, "response", None)
    if isinstance(response, dict):  # botocore
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if found := _RUST_STATUS.search(_rust_words(error)):
        return int(found[1])
    # aiohttp's parser gives a cut download the code 400, which no server sent.
    if type(error).__module__ == "aiohttp.http_exceptions":
        return None
    # aiohttp and urllib, then requests, then gcsfs.
    for holder, name in ((error, "status"), (response, "status_code"), (error, "code")):
        if isinstance(status := getattr(holder, name, None), int) and 400 <= status < 600:
            return status
    return None


def _rust_words(error: BaseException) -> str:
    return str(error) if type(error).__module__.startswith(_RUST_LIBRARIES) else ""


def _s3_code(error: BaseException) -> str | None:
    response = getattr(error, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None
