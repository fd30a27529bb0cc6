"""What stands in for whatever a result lacks: earlier formats did, and the paper's method does."""

import copy
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from upra_dask.results.contents import Contents

ABSENT_ATTRIBUTES: dict[str, Any] = {
    # Settings that did not exist, at the values that give the same analysis.
    "analysis": "detect",
    "min_shift": None,
    "direction": None,
    "joint": None,
    "remove_common": False,
    "n_factors": 0,
    "common_change_points": [],
    "by": None,
    "borders": [],
    # Findings that are unknown.
    "noise": None,
    "n_trending": None,
    "n_wandering": None,
    "shortest_change": None,
    "missing_share": None,
    "unreported": None,
}

# What a change under each kernel is a change of. The others, such as cdf, cannot tell.
_KINDS = dict.fromkeys(("linear", "sign", "slope"), "level")
_KINDS |= dict.fromkeys(("square", "sign_square", "covariance"), "spread")


def migrate(dataset: xr.Dataset) -> Contents:
    """The dataset in today's format. An unknown number is NaN, and an unknown attribute None."""
    absent = {key: value for key, value in ABSENT_ATTRIBUTES.items() if key not in dataset.attrs}
    # Adding nothing still makes our newer names give way to the input's.
    contents = Contents(dataset.assign_attrs(copy.deepcopy(absent))).adding({})
    stand_ins: dict[str, Any] = {
        "level_before": _unknown(contents.variable("shift").data),
        "leader_fit": _unknown(contents["leader_series"]),
        "common_signal": np.empty((0, contents.n)),
        "sample_index": np.empty(0, int),
        "sample_means": np.empty((0, 0)),
    }
    kernel = contents.attrs["kernel"]
    shape, kind = "bend" if kernel == "slope" else "step", _KINDS.get(kernel, "unknown")
    if contents.is_each:
        contents.attrs.setdefault("shapes", [shape])
        contents.attrs.setdefault("kinds", [kind])
        found = contents.variable("change_point").data >= 0
        first = found.astype(np.int8) - 1
        stand_ins |= {
            "shape": first,
            "duration": np.where(found, np.float32(0), np.float32(np.nan)),
            "kind": first,
            "importance": stand_ins["level_before"],
        }
    else:
        # The maximum over series was the only evidence, and no series were ranked.
        contents.attrs.setdefault("pattern", "sparse")
        stand_ins |= {
            "change_evidence": ["sparse"] * contents.n_changes,
            "change_shape": [shape] * contents.n_changes,
            "change_duration": np.zeros(contents.n_changes),
            "change_kind": [kind] * contents.n_changes,
            "change_importance": np.full(contents.n_changes, np.nan),
            "leading_index": np.empty((contents.n_changes, 0), int),
            "leading_shift": np.empty((contents.n_changes, 0)),
        }
    return contents.adding({name: each for name, each in stand_ins.items() if name not in contents})


def _unknown(like: np.ndarray | da.Array) -> np.ndarray | da.Array:
    if isinstance(like, da.Array):
        return da.full_like(like, np.nan)
    return np.broadcast_to(like.dtype.type(np.nan), like.shape)
