"""Arrays saved side by side without dimension names: which are data and which label them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from upra_dask.errors import InputError
from upra_dask.inputs.arrays import is_real, require_real
from upra_dask.inputs.dimensions import default_dims, names_time
from upra_dask.inputs.request import Request
from upra_dask.inputs.wording import flag, listed


@dataclass(frozen=True)
class Layout:
    """The ordered dimension, and the dimensions of each array that is used."""

    dim: str
    data: dict[str, tuple[str, ...]]
    labels: dict[str, tuple[str, ...]]

    def settle(self, request: Request) -> Request:
        """The request for these arrays alone, whose wildcards have been applied."""
        variables = [name for name in request.variables if name in self.data]
        whole = len(variables) == len(self.data)
        return replace(request, dim=self.dim, variables=variables if whole else (), exclude=())


def infer_layout(arrays: Mapping[str, Any], request: Request) -> Layout:
    """Take the largest arrays as data, and each vector as long as one of its axes as labels."""
    request = request.among(arrays, "in the data")
    vectors = {n: a.shape[0] for n, a in arrays.items() if len(a.shape) == 1 and a.dtype != object}
    clocks = [n for n in vectors if n == request.dim] or [
        n for n in vectors if len(arrays) > 1 and (names_time(n) or arrays[n].dtype.kind == "M")
    ]
    clocks = [name for name in clocks if name not in (*request.variables, request.by)]
    data = _data(
        {n: a for n, a in arrays.items() if n not in (*clocks, request.by, *request.exclude)},
        request,
    )
    shape = arrays[data[0]].shape
    clock = next((name for name in clocks if vectors[name] in shape), None)
    if clock is None or request.dim not in (None, "time", clock):
        axis = default_dims(len(shape), request.dim).index("time")
    elif shape.count(vectors[clock]) > 1:
        raise InputError(
            f"{clock!r} fits more than one axis of {data[0]!r}, whose shape is {shape}; "
            f"give {flag('dim')} the number of the time axis"
        )
    else:
        axis = shape.index(vectors[clock])

    dims = list(default_dims(len(shape), axis))
    axes = {clock: axis} if clock is not None and vectors[clock] == shape[axis] else {}
    for name, size in vectors.items():
        fits = [other for other, extent in enumerate(shape) if extent == size and other != axis]
        if name not in data and name not in axes and len(fits) == 1 and size != shape[axis]:
            axes[name] = fits[0]
    for name, position in reversed(axes.items()):
        dims[position] = name
    if request.by and vectors.get(request.by) == shape[axis]:
        axes[request.by] = axis
    if unused := [name for name in arrays if name not in {*data, *axes, *request.exclude}]:
        request.notes.append(f"left out {listed(unused)}: not part of {listed(data)}")
    labels = {name: (dims[position],) for name, position in axes.items()}
    return Layout(dims[axis], dict.fromkeys(data, tuple(dims)), dict(labels))


def _data(arrays: Mapping[str, Any], request: Request) -> list[str]:
    for name in request.variables or (list(arrays) if len(arrays) == 1 else []):
        require_real(arrays[name], f"variable {name!r}")
    names = list(request.variables) or [name for name in arrays if is_real(arrays[name])]
    if not names:
        raise InputError(f"there is no numeric array to analyse among {listed(arrays)}")
    shape = max((arrays[name].shape for name in names), key=math.prod)
    if request.variables and any(arrays[name].shape != shape for name in names):
        raise InputError(f"variable={listed(names)} differ in shape; analyse them in separate runs")
    return [name for name in names if arrays[name].shape == shape]
