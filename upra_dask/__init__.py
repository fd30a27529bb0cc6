"""Find when a very wide data set changed, how sure that is, and which coordinates changed."""

from typing import TYPE_CHECKING, Any

from upra_dask.errors import InputError, UpraWarning
from upra_dask.runtime.importing import import_heavy
from upra_dask.version import __version__

if TYPE_CHECKING:
    from upra_dask import simulate
    from upra_dask.api import detect, detect_each, segment
    from upra_dask.monitoring import monitor
    from upra_dask.results import EachResult, Result, load

__all__ = [
    "EachResult",
    "InputError",
    "Result",
    "UpraWarning",
    "__version__",
    "detect",
    "detect_each",
    "load",
    "monitor",
    "segment",
    "simulate",
]

# Dask, xarray and numba take seconds to import, so these names load on first use.
_HOMES = {
    "detect": "api",
    "detect_each": "api",
    "monitor": "monitoring",
    "EachResult": "results",
    "Result": "results",
    "load": "results",
    "segment": "api",
}


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_heavy("upra_dask.simulate")
    if name in _HOMES:
        return getattr(import_heavy(f"upra_dask.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
