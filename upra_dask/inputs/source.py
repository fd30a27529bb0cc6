"""What every kind of input becomes."""

from dataclasses import dataclass, field

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
import zarr

from upra_dask.inputs.files import File


@dataclass(frozen=True)
class Source:
    """A real-valued array with the ordered dimension first, and its labels."""

    values: np.ndarray | da.Array
    """Shape (n, *coordinate shape), in stored order. Missing values are NaN."""
    dim: str
    coordinate_dims: tuple[str, ...]
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    """Labels over the coordinate dimensions. A scalar among them is the CF grid mapping."""
    times: xr.Variable | None = None
    """Labels along ``dim``, in analysis order."""
    order: np.ndarray | None = None
    """The stored rows in analysis order, when that differs. Each task applies it to its block."""
    row_labels: dict[str, xr.Variable] = field(default_factory=dict)
    """Other labels along ``dim``, such as chromosomes, in stored order."""
    units: str | None = None
    name: str = "array"
    """What to call the input in messages and results. It holds no credentials."""
    locations: tuple[str, ...] = ()
    """The files or stores behind the values, where known. They may hold credentials."""
    files: tuple[File, ...] = ()
    """Those that were opened here, and can be looked at again."""
    arrays: tuple[zarr.Array, ...] = ()
    """The Zarr arrays behind the values, however they were opened."""
    open_files: tuple[str, ...] = ()
    """Files that xarray keeps open wherever the values are read, for `close_files`."""
    notes: tuple[str, ...] = ()
    """What was read and what was left out."""
    warnings: tuple[str, ...] = ()
    selection: str = ""
    """Tells these values from others that the same locations could give."""

    selected: tuple[str, ...] = ()
    """The labels in ``select`` that the reader has already applied."""
    loci: pd.MultiIndex | None = None
    """Each stored row's chromosome and position, in a genomic table."""

    @property
    def n(self) -> int:
        return int(self.values.shape[0])

    def name_coordinate(self, flat: int) -> str:
        """For a message: its labels, or else its positions."""
        names = []
        index = np.unravel_index(flat, self.values.shape[1:] or (1,))
        for dim, position in zip(self.coordinate_dims, index, strict=False):
            labels = self.coords.get(dim)
            label = position if labels is None else labels[position].values[()]
            names.append(repr(str(label)) if isinstance(label, str) else f"{dim} {label}")
        return " ".join(names) or repr(self.name)
