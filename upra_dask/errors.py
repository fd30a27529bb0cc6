"""What the package raises and warns with."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause and the remedy."""


class UpraWarning(UserWarning):
    """The analysis ran, but its answer needs care. The result keeps the same text."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


def import_optional(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, naming the extra that provides it if it is absent."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {module}, which is not installed; install the "{extra}" extra, '
            f'with pip install ".[{extra}]" in the upra_dask checkout'
        ) from error
