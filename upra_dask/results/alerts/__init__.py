"""A monitor's alerts: as a result, as the log in its state, and as text and files."""

from upra_dask.results.alerts.files import export_alerts
from upra_dask.results.alerts.log import AlertLog
from upra_dask.results.alerts.result import Alerts

__all__ = ["AlertLog", "Alerts", "export_alerts"]
