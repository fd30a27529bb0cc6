"""How the command behaves as a process: its messages, signals and exit status."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

import click

from upra_dask.cli.streams import allow_any_character
from upra_dask.errors import InputError, UpraWarning


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that both unwind through the same clean-up."""


class Program(click.Group):
    """A group of commands that reports what a user can mend in one line, with no traceback."""

    def main(self, *args: Any, **options: Any) -> NoReturn:  # type: ignore[override]
        options["standalone_mode"] = False
        allow_any_character()
        try:
            with _plain_messages(), _sigterm_raises():
                sys.exit(super().main(*args, **options))
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(2)
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else self.name
            _exit(2, f"error: {error.format_message()} (see {command} --help)")
        except click.Abort as stop:
            cause = stop.__cause__
            if isinstance(cause, EOFError):  # Click takes a truncated file for a closed prompt.
                _exit(2, f"error: a file ends too early: {cause}")
            number = signal.SIGTERM if isinstance(cause, _Terminated) else signal.SIGINT
            notes = getattr(cause, "__notes__", [])
            _exit(128 + number, "; ".join([f"stopped by {number.name}", *notes]))
        except Exception as error:
            # S3 reports missing credentials and unreachable endpoints outside OSError.
            from_s3 = type(error).__module__.startswith("botocore")
            if not (from_s3 or isinstance(error, InputError | OSError)):
                raise
            _exit(2, "; ".join([f"error: {error}", *getattr(error, "__notes__", [])]))


def _say(text: str) -> None:
    """Write one line to standard error, without credentials or terminal escapes."""
    from upra_dask.runtime.storage import redact

    line = " ".join(part.strip() for part in redact(text).splitlines())
    click.echo("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), err=True)


def _exit(status: int, text: str) -> NoReturn:
    _say(text)
    sys.exit(status)


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


@contextmanager
def _plain_messages() -> Iterator[None]:
    logger, handler = logging.getLogger("upra_dask"), _Lines()
    with warnings.catch_warnings(), ExitStack() as undo:
        warnings.simplefilter("always", UpraWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        undo.callback(logger.setLevel, logger.level)
        undo.callback(logger.removeHandler, handler)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        yield


@contextmanager
def _sigterm_raises() -> Iterator[None]:
    def terminate(*_: object) -> None:
        # Batch systems signal both the job and its process group; a repeat must not cut short
        # the clean-up that the first one began.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise _Terminated

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
