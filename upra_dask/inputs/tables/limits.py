"""How large a table may be. It is held whole, so one that cannot fit is refused before it is."""

from upra_dask.errors import InputError
from upra_dask.inputs.request import Request
from upra_dask.runtime.machine import machine_memory

MOST_CELLS = 2 * 10**8
MOST_TEXT_BYTES = 4 * 10**9
# The peak while a table is read, as benchmarks/inputs.py measures it, is within these.
_BYTES_PER_CELL = 40
_BYTES_PER_ROW = 140
_COPIES_OF_TEXT = 2
_REMEDY = "convert it to Zarr, NetCDF or .npy, with a row for each time, which are read in pieces"


def check_size(rows: int, cells: int, text_bytes: int, request: Request) -> None:
    """Refuse a table that is at least this large, if that is too large."""
    if cells > MOST_CELLS or text_bytes > MOST_TEXT_BYTES:
        raise InputError(
            f"the table is past the limit of {MOST_CELLS:,} cells and {MOST_TEXT_BYTES / 1e9:g} GB "
            f"of text; {_REMEDY}"
        )
    needed = _BYTES_PER_ROW * rows + _BYTES_PER_CELL * cells + _COPIES_OF_TEXT * text_bytes
    check_memory(needed, request)


def check_memory(needed: int, request: Request) -> None:
    if needed > (limit := request.memory_limit or machine_memory()):
        bound = "memory_limit" if request.memory_limit else "this machine's memory"
        raise InputError(
            f"a table is held whole, and this one needs more than {bound}, {limit / 1e6:,.0f} MB; "
            f"allow more, or {_REMEDY}"
        )
