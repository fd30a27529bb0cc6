"""DataFrames and Series, and the Parquet files that hold them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upra_dask.errors import InputError, import_optional
from upra_dask.inputs.files import File
from upra_dask.inputs.request import Request
from upra_dask.inputs.source import Source
from upra_dask.inputs.tables.columns import from_table
from upra_dask.inputs.tables.limits import check_size
from upra_dask.inputs.tables.table import Column, Table


def read_parquet(file: File, request: Request) -> Table:
    parquet = import_optional("pyarrow.parquet", extra="tables", purpose="reading Parquet")
    with file.open() as stream:
        size = parquet.read_metadata(stream)
        check_size(size.num_rows, size.num_rows * size.num_columns, 0, request)
        return _as_table(pd.read_parquet(stream))


def from_frame(data: pd.DataFrame | pd.Series, request: Request) -> Source:
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    return replace(from_table(_as_table(frame), request), name=type(data).__name__)


def _as_table(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError(f"data is empty: its shape is {frame.shape}; check the selection")
    index = frame.index
    is_default = index.name is None and index.equals(pd.RangeIndex(len(frame)))
    levels = [] if is_default else [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [Column(_name(level.name), _cells(level), 0) for level in levels]
    # Taking a wide frame apart one Series at a time would be slow.
    dtypes = set(frame.dtypes)
    is_plain = len(dtypes) == 1 and all(
        isinstance(t, np.dtype) and t.kind in "biuf" for t in dtypes
    )
    cells = frame.to_numpy().T if is_plain else (_cells(series) for _, series in frame.items())
    for position, (name, column) in enumerate(zip(frame.columns, cells, strict=True), start=1):
        columns.append(Column(_name(name), column, position))
    return Table(columns, np.arange(len(frame)))


def _name(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(filter(None, map(_name, name)))
    return "" if name is None or str(name).startswith("Unnamed: ") else str(name)


def _cells(values: pd.Series | pd.Index) -> np.ndarray | pd.Index:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if isinstance(values, xr.CFTimeIndex):
        return values
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if values.dtype.kind == "m":
        return pd.TimedeltaIndex(values)
    if values.dtype.kind == "c":
        raise InputError(f"column {values.name!r} is complex; pass its real part or its magnitude")
    if isinstance(values.dtype, pd.StringDtype):
        # Equal cells then share one string, where a long table would otherwise make millions.
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        return distinct.to_numpy(object)[codes]
    if values.dtype.kind not in "biuf":
        return values.to_numpy(object)
    if values.hasnans:
        return values.to_numpy(float, na_value=np.nan)
    return values.to_numpy(getattr(values.dtype, "numpy_dtype", None))
