"""A monitor's alerts: as a result, as the log in its state, and as text."""

from upra_dask.results.alerts.log import AlertLog
from upra_dask.results.alerts.result import Alerts

__all__ = ["AlertLog", "Alerts"]
