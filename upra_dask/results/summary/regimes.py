"""The summary of the regimes that `segment` describes."""

import numpy as np

from upra_dask.results.contents import Contents
from upra_dask.results.summary import listing, words
from upra_dask.results.summary.layout import Summary, make_summary
from upra_dask.results.summary.words import count

_MOST_IN_ORDER = 10


def headline(contents: Contents) -> str:
    if not contents.attrs["detectable"]:
        return "Inconclusive: no series varies"
    regimes = contents.n_changes + len({0, *contents.attrs["borders"]})
    if not contents.n_changes:
        return f"{count(regimes, 'regime')}, with no border"
    drifting = np.count_nonzero(contents["change_kind"] == "drift")
    but = f", of which {drifting:,} {'is' if drifting == 1 else 'are'} only drift"
    return f"{regimes:,} regimes, with {count(contents.n_changes, 'border')}{but * bool(drifting)}"


def summarise(contents: Contents, whole: bool) -> Summary:
    attrs, columns, others = contents.attrs, _columns(contents), ""
    if contents.n_changes > _MOST_IN_ORDER and not whole:
        table, others = listing.ranked(contents, columns)
    else:
        table = listing.one_line_each(contents, columns, np.arange(contents.n_changes))
    method = [
        f"kernel segmentation, count {'chosen' if attrs['n_changes'] is None else 'given'}",
        f"regimes of at least {count(attrs['min_length'], 'row')}",
        *words.options(contents),
    ]
    drift = "the data moves through such a border with no jump, so its place means little"
    facts = [
        ("Others", others),
        ("Drift", drift if "drift" in contents["change_kind"] else ""),
        words.data_fact(contents),
        ("Method", "; ".join(method)),
        words.skipped_fact(contents),
        *(("Note", note) for note in attrs["notes"]),
    ]
    test = "a description, not a test: detect gives p-values"
    return make_summary(headline(contents), test, attrs["warnings"], [table], facts)


def _columns(contents: Contents) -> dict[str, list[str]]:
    points = contents["change_point"]
    columns = {
        "change": [str(change) for change in range(len(points))],
        "location": [str(point) for point in points],
    }
    findings = {
        "kind": list(contents["change_kind"]),
        **listing.importance_column(contents),
        "series": [f"{number:,}" for number in contents["n_changed"]],
    }
    times = words.time_columns(contents, points, points, points, {*columns, *findings})
    return columns | {k: v for k, v in times.items() if k not in ("earliest", "latest")} | findings
