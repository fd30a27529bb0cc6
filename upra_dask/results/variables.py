"""The variables of a result, each declared once."""

from typing import NamedTuple

import numpy as np

FEATURES = "..."
"""Stands for the input's own coordinate dimensions."""


class Spec(NamedTuple):
    dims: tuple[str, ...]
    dtype: type
    description: str


_CHANGE = ("change",)
_MAP = ("change", FEATURES)
_SERIES = (FEATURES,)
_RANKED = ("change", "rank")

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
    "rank": Spec(("rank",), np.integer, "rank among the series marked at a change"),
    "factor": Spec(("factor",), np.integer, "number of the common factor"),
    "sampled": Spec(("sampled",), np.integer, "number of the sampled coordinate"),
    "sampled_run": Spec(("sampled_run",), np.integer, "number of one of near-equal runs of rows"),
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
    "change_statistic": Spec(_CHANGE, np.floating, "height of the peak that found it"),
    "change_bandwidth": Spec(_CHANGE, np.integer, "bandwidth that found it"),
    "change_evidence": Spec(_CHANGE, np.object_, "kind of evidence that found it"),
    "change_shape": Spec(_CHANGE, np.object_, "shape of the change"),
    "change_duration": Spec(_CHANGE, np.floating, "its time scale in rows, which is 0 for a step"),
    "change_kind": Spec(_CHANGE, np.object_, "what changed"),
    "change_importance": Spec(_CHANGE, np.floating, "share of the variation that it accounts for"),
    "n_changed": Spec(_CHANGE, np.integer, "number of series marked; a pair counts once"),
    "jump": Spec(_MAP, np.floating, "estimated jump, in the kernel's units"),
    "shift": Spec(_MAP, np.floating, "estimated shift, in the data's own units"),
    "level_before": Spec(_MAP, np.floating, "level just before the change"),
    "level_after": Spec(_MAP, np.floating, "that level plus the shift"),
    "score": Spec(_MAP, np.floating, "standardised jump"),
    "changed": Spec(_MAP, np.bool_, "whether the coordinate changed"),
    "leading_index": Spec(_RANKED, np.integer, "flat index of a leading series, or -1"),
    "leading_label": Spec(_RANKED, np.object_, "its name"),
    "leading_shift": Spec(_RANKED, np.floating, "its shift"),
    "leader_index": Spec(("leader",), np.integer, "flat index of a most changed coordinate"),
    "leader_label": Spec(("leader",), np.object_, "its labels, as text"),
    "leader_series": Spec(("leader", "location"), np.floating, "its values as the kernel saw them"),
    "leader_fit": Spec(("leader", "location"), np.floating, "its fitted line and changes"),
    "common_signal": Spec(("factor", "location"), np.floating, "common signal that was removed"),
    "sample_index": Spec(("sampled",), np.integer, "flat index of a coordinate in the heat map"),
    "sample_means": Spec(("sampled", "sampled_run"), np.floating, "its mean in each run of rows"),
    "autocorrelation": Spec(
        ("stage", "percentile", "lag"), np.floating, "autocorrelation about the segment levels"
    ),
}

RATIOS = {
    "spread_ratio": Spec(_MAP, np.floating, "spread after the change, over that before it"),
    "leading_spread_ratio": Spec(_RANKED, np.floating, "that of a leading series"),
}
"""Only `segment` and kernel "any" give these."""

SEGMENT_VARIABLES = VARIABLES | RATIOS

EACH_AXES = {
    name: AXES[name]
    for name in ("location", "change", "leader", "factor", "sampled", "sampled_run")
}

EACH_VARIABLES = {
    "change_point": Spec(_MAP, np.integer, "location of the change, or -1 if there are no more"),
    "lower": Spec(_MAP, np.integer, "first location in its confidence interval"),
    "upper": Spec(_MAP, np.integer, "last location in its confidence interval"),
    "change_time": Spec(_MAP, np.generic, "time label of the change"),
    **{name: VARIABLES[name] for name in ("level_before", "level_after", "shift")},
    "change_p_value": Spec(_MAP, np.floating, "p-value of the change"),
    "shape": Spec(_MAP, np.integer, "shape of the change, as a flag, or -1"),
    "duration": Spec(_MAP, np.floating, "its time scale in rows, which is 0 for a step"),
    "kind": Spec(_MAP, np.integer, "what changed, as a flag, or -1"),
    "importance": Spec(_MAP, np.floating, "share of its series' variation that it accounts for"),
    "n_changes": Spec(_SERIES, np.integer, "number of changes found, which may exceed max_changes"),
    "p_value": Spec(_SERIES, np.floating, "p-value of the series, or NaN if it was not tested"),
    "slope": Spec(_SERIES, np.floating, "slope of its fitted line"),
    "largest_change_point": Spec(_SERIES, np.integer, "location of its largest change, or -1"),
    "largest_change_time": Spec(_SERIES, np.generic, "time label of its largest change"),
    "largest_shift": Spec(_SERIES, np.floating, "shift at its largest change"),
    "changes_over_time": Spec(("location",), np.integer, "number of series that change here"),
    **{name: spec for name, spec in VARIABLES.items() if spec.dims[:1] == ("leader",)},
    **{name: VARIABLES[name] for name in ("common_signal", "sample_index", "sample_means")},
}

# An earlier release's results lack these, and nothing can stand in for them.
OPTIONAL_AXES = {
    "run": Spec(("run",), np.integer, "number of the run of by, or of the chromosome"),
    "segment": Spec(("segment",), np.integer, "number of the segment, in order of its start"),
}

OPTIONAL_VARIABLES = {
    "run_start": Spec(("run",), np.integer, "location at which the run begins"),
    "mean_level": Spec(("segment",), np.floating, "mean of a sample of series in the segment"),
    "segment_level": Spec(("segment", FEATURES), np.floating, "mean of the series in the segment"),
    "segment_count": Spec(("segment", FEATURES), np.integer, "its number of values there"),
    "locus_chromosome": Spec(("location",), np.object_, "chromosome of the row"),
    "locus_start": Spec(("location",), np.floating, "its first base, counted from 1"),
    "locus_end": Spec(("location",), np.floating, "its last base"),
    "leader_values": Spec(("leader", "location"), np.floating, "a leader as it was given"),
}
# fmt: on

DECLARED = {
    "detect": (AXES, VARIABLES | RATIOS),
    "segment": (AXES, SEGMENT_VARIABLES),
    "detect_each": (EACH_AXES, EACH_VARIABLES | {"spread_ratio": RATIOS["spread_ratio"]}),
}
"""The axes and variables of each analysis."""

FLAGS = {"shape": "shapes", "kind": "kinds"}
"""Each map of codes, and the attribute that lists what they stand for."""
