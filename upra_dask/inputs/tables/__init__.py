"""Tables, with a row for each time: text files, Excel, Parquet and DataFrames."""

from upra_dask.inputs.tables.columns import from_table
from upra_dask.inputs.tables.excel import read_excel
from upra_dask.inputs.tables.frames import from_frame, read_parquet
from upra_dask.inputs.tables.long.stacking import may_be_long, stack
from upra_dask.inputs.tables.table import Table
from upra_dask.inputs.tables.text import read_text

__all__ = [
    "Table",
    "from_frame",
    "from_table",
    "may_be_long",
    "read_excel",
    "read_parquet",
    "read_text",
    "stack",
]
