"""The table of changes."""

import pandas as pd

from upra_dask.results.labels import take
from upra_dask.results.variables import Contents

TIME_COLUMNS = ("time", "time_lower", "time_upper")


def change_table(contents: Contents) -> pd.DataFrame:
    """One row per change. The label of location k is that of row k, the first after the change."""
    lower, upper = contents["interval"].T
    columns = {"change_point": contents["change_point"], "lower": lower, "upper": upper}
    if (times := contents.times) is not None:
        labels = [take(times, locations).array for locations in columns.values()]
        columns |= zip(TIME_COLUMNS, labels, strict=True)
    columns |= {
        "p_value": contents["change_p_value"],
        "n_changed": contents["n_changed"],
        "statistic": contents["change_statistic"],
        "bandwidth": contents["change_bandwidth"],
        "initial_change_point": contents["initial_change_point"],
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(contents.n_changes, name="change"))
