"""The standard streams: what they can show, and what standard error has shown already."""

import io
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def logged_messages() -> Iterator[list[str]]:
    """A list that gathers what the package logs."""
    logger, messages = logging.getLogger("upra_dask"), []

    def remember(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return True

    logger.addFilter(remember)
    try:
        yield messages
    finally:
        logger.removeFilter(remember)


def allow_any_character() -> None:
    """Windows gives a file or pipe its code page, which cannot spell every name."""
    if isinstance(stream := sys.stdout, io.TextIOWrapper):
        chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
        stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def streams_are_joined() -> bool:
    """Whether standard output and error go to one terminal, pipe or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
