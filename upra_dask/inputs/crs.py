"""The coordinate reference system, which CF keeps in the attributes of a dummy variable."""

from collections.abc import Iterable, Mapping

import xarray as xr

_DEFINING_ATTRS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


def grid_mappings(variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The variables that define a reference system, each as a scalar that needs no file."""
    named = _named_by(variables.values())
    return {
        name: xr.Variable((), 0, {k: v for k, v in variable.attrs.items() if k[0] != "_"})
        for name, variable in variables.items()
        # Joining files along time gives the dummy that dimension.
        if (variable.ndim <= 1 and name in named)
        or (variable.ndim == 0 and _DEFINING_ATTRS & set(variable.attrs))
    }


def mapping_of(
    data: Iterable[xr.Variable], mappings: Mapping[str, xr.Variable]
) -> dict[str, xr.Variable]:
    """The one that the data names, or else the only one. Arithmetic in xarray loses the name."""
    names = [name for name in _named_by(data) if name in mappings]
    return {name: mappings[name] for name in names[:1] or (mappings if len(mappings) == 1 else ())}


def _named_by(variables: Iterable[xr.Variable]) -> list[str]:
    texts = (v.attrs.get("grid_mapping") or v.encoding.get("grid_mapping") for v in variables)
    # The long form is "crs: x y".
    return [str(text).partition(":")[0].strip() for text in texts if text]
