"""The variables of a result, each declared once, and how to find them in its dataset."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

FEATURES = "..."
"""Stands for the input's own coordinate dimensions."""


class Spec(NamedTuple):
    dims: tuple[str, ...]
    dtype: type
    description: str


_CHANGE = ("change",)
_MAP = ("change", FEATURES)

# fmt: off
AXES = {
    "location": Spec(("location",), np.integer, "k, which splits the data into X[:k] and X[k:]"),
    "bandwidth": Spec(("bandwidth",), np.integer, "observations in each half of the window"),
    "change": Spec(_CHANGE, np.integer, "number of the change, in order of location"),
    "bound": Spec(("bound",), np.object_, "end of the interval"),
    "leader": Spec(("leader",), np.integer, "rank among the most changed coordinates"),
    "stage": Spec(("stage",), np.object_, "before or after the dependence filter"),
    "percentile": Spec(("percentile",), np.integer, "percentile over a sample of coordinates"),
    "lag": Spec(("lag",), np.integer, "lag, in observations"),
}

VARIABLES = {
    "p_value": Spec((), np.floating, "p-value of the test that anything changed"),
    "reject": Spec((), np.bool_, "whether that test rejects at level alpha"),
    "scan": Spec(("bandwidth", "location"), np.floating, "S(k), or NaN where not scanned"),
    "threshold": Spec(("bandwidth",), np.floating, "critical value of the scan"),
    "change_point": Spec(_CHANGE, np.integer, "location of the change"),
    "initial_change_point": Spec(_CHANGE, np.integer, "its location before refinement"),
    "interval": Spec(("change", "bound"), np.integer, "its confidence interval, ends included"),
    "change_p_value": Spec(_CHANGE, np.floating, "p-value of the change"),
    "change_statistic": Spec(_CHANGE, np.floating, "height of its peak in the scan"),
    "change_bandwidth": Spec(_CHANGE, np.integer, "bandwidth that found it"),
    "n_changed": Spec(_CHANGE, np.integer, "number of series marked; a pair counts once"),
    "jump": Spec(_MAP, np.floating, "estimated jump, in the kernel's units"),
    "shift": Spec(_MAP, np.floating, "estimated shift, in the data's own units"),
    "score": Spec(_MAP, np.floating, "standardised jump"),
    "changed": Spec(_MAP, np.bool_, "whether the coordinate changed"),
    "leader_index": Spec(("leader",), np.integer, "flat index of a most changed coordinate"),
    "leader_label": Spec(("leader",), np.object_, "its labels, as text"),
    "leader_series": Spec(("leader", "location"), np.floating, "its values as the kernel saw them"),
    "autocorrelation": Spec(
        ("stage", "percentile", "lag"), np.floating, "autocorrelation about the segment levels"
    ),
}
# fmt: on


@dataclass(frozen=True)
class Contents:
    """A result's dataset, read by the declared names even where the input has taken them."""

    dataset: xr.Dataset

    def name(self, declared: str) -> str:
        return self.attrs["renamed"].get(declared, declared)

    def array(self, declared: str) -> xr.DataArray:
        return self.dataset[self.name(declared)]

    def __getitem__(self, declared: str) -> np.ndarray:
        return self.dataset.variables[self.name(declared)].values

    @property
    def attrs(self) -> dict[str, Any]:
        return self.dataset.attrs

    @property
    def n(self) -> int:
        return self.dataset.sizes[self.name("location")]

    @property
    def n_changes(self) -> int:
        return self.dataset.sizes[self.name("change")]

    @property
    def times(self) -> xr.Variable | None:
        return self.dataset.variables.get(self.attrs["time_dim"])
