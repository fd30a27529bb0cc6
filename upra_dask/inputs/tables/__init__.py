"""Tables, with a row for each time: text files, Excel, Parquet and DataFrames."""

from upra_dask.inputs.tables.excel import read_excel
from upra_dask.inputs.tables.frames import from_frame, read_parquet
from upra_dask.inputs.tables.text import read_text

__all__ = ["from_frame", "read_excel", "read_parquet", "read_text"]
