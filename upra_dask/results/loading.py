"""Opening a saved result of either kind."""

from upra_dask.results.alerts import AlertLog, Alerts
from upra_dask.results.each import EachResult
from upra_dask.results.result import Result
from upra_dask.results.store.destination import explaining
from upra_dask.results.store.folder import Folder
from upra_dask.results.store.read import read
from upra_dask.runtime.storage import Location, StorageOptions, redact, resolve


def load(path: Location, *, storage_options: StorageOptions = None) -> Result | EachResult | Alerts:
    """Open a result written by `save`. Large maps stay in the store until they are used.

    Given the state of a `monitor`, it returns all the alerts so far.

    Parameters
    ----------
    path
        A local path or an fsspec URL.
    storage_options
        Passed to fsspec for a URL.
    """
    if (log := AlertLog.at(path, storage_options)).exists():
        return log.history()
    folder = Folder(*resolve(path, storage_options))
    with explaining(f"cannot load {redact(path)}"):
        dataset = read(folder, redact(path))
    kind = EachResult if dataset.attrs.get("analysis") == "detect_each" else Result
    return kind(dataset, origin=folder.identity)
