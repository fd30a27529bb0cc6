"""The summary of changes that series share, as `detect` finds them."""

from typing import Any

import numpy as np

from upra_dask.results.contents import Contents
from upra_dask.results.labels import spell
from upra_dask.results.summary import listing, words
from upra_dask.results.summary.layout import Summary, make_summary, make_table
from upra_dask.results.summary.unreported import unreported_facts
from upra_dask.results.summary.words import count

_STRETCHES_NAMED = 4


def headline(contents: Contents) -> str:
    if contents.n_changes:
        return f"{count(contents.n_changes, 'change')} found"
    if contents["reject"]:
        return "Something changed, but it could not be located"
    if contents.attrs.get("detectable") is False:
        return "Inconclusive: no change could have been detected at these settings"
    return f"No change found{words.reservation(contents.attrs)}"


def summarise(contents: Contents, whole: bool) -> Summary:
    attrs, columns = contents.attrs, _columns(contents)
    others = most_changed = ""
    if contents.n_changes > listing.MOST_IN_FULL and not whole:
        spared = ("earliest", "latest", "evidence")
        table, others = listing.ranked(
            contents, {k: v for k, v in columns.items() if k not in spared}
        )
        tables = [table]
    else:
        tables = [make_table(columns)]
        if contents.dims and contents["leading_index"].size:
            changes = np.arange(contents.n_changes)
            leading = {"change": columns["change"]} | listing.leading_column(contents, changes)
            tables.append(make_table(leading, names=1))
        elif contents.dims and contents.n_changes:
            most_changed = "; ".join(contents["leader_label"])
    facts = [
        ("Others", others),
        *unreported_facts(contents),
        words.data_fact(contents),
        ("Method", _method(contents)),
        ("Noise", attrs["noise"]) if attrs["noise"] else ("Dependence", _dependence(attrs)),
        *words.model_facts(contents),
        ("Not scanned", _unscanned(contents)),
        ("Most changed", most_changed),
        ("Error control", attrs["error_control"] if contents.n_changes else ""),
        *(("Note", note) for note in attrs["notes"]),
    ]
    test = f"p = {contents['p_value']:.3g}, alpha = {attrs['alpha']:g}"
    return make_summary(headline(contents), test, attrs["warnings"], tables, facts)


def _columns(contents: Contents) -> dict[str, list[str]]:
    attrs, points, intervals = contents.attrs, contents["change_point"], contents["interval"]
    joint = " joint" if attrs["simultaneous"] else ""
    columns = {
        "change": [str(change) for change in range(len(points))],
        "location": [str(point) for point in points],
        f"{100 * attrs['confidence']:g}%{joint} interval": [f"[{a}, {b}]" for a, b in intervals],
    }
    findings = {
        **listing.importance_column(contents),
        "p-value": [f"{p:.3g}" for p in contents["change_p_value"]],
        words.plural(words.unit_of_change(contents)): [f"{n:,}" for n in contents["n_changed"]],
        "evidence": list(contents["change_evidence"]),
        **words.trait_columns(
            attrs["kernel"], *(contents[f"change_{name}"] for name in ("shape", "duration", "kind"))
        ),
    }
    lower, upper = intervals.T
    times = words.time_columns(contents, points, lower, upper, {*columns, *findings})
    return columns | times | findings


def _method(contents: Contents) -> str:
    attrs, bandwidths = contents.attrs, contents["bandwidth"]
    pattern = "" if attrs["method"] == "paper" else f", {attrs['pattern']} pattern"
    parts = [
        f"{attrs['method']}, {attrs['kernel']} kernel{pattern}",
        f"bandwidth{'s' * (len(bandwidths) > 1)} {', '.join(map(str, bandwidths))}",
        f"{count(attrs['n_boot'], 'replicate')}, seed {attrs['seed']}",
    ]
    return "; ".join([*parts, *words.options(contents)])


def _dependence(attrs: dict[str, Any]) -> str:
    decided = attrs["dependence"] == "auto" and attrs["method"] != "paper"
    if attrs["dependence_used"] == "none":
        text = "observations treated as independent"
    else:
        text = "autocorrelation allowed for"
        if attrs["ar_coefficient"] is not None:
            text += f", pooled AR coefficient {attrs['ar_coefficient']:.2f}"
    if round(attrs["variance_inflation"] or 1, 2) != 1:
        text += f", variance scaled by {attrs['variance_inflation']:.2f}"
    return f"{text} ({'decided from the data' if decided else 'assumed'})"


def _unscanned(contents: Contents) -> str:
    stretches = contents.attrs["unscanned"]
    named = []
    for first, last in stretches[:_STRETCHES_NAMED]:
        text = f"{first} to {last}"
        if contents.times is not None:
            rows = np.minimum([first, last], contents.n - 1)
            text += f" ({' to '.join(spell(contents.times, rows))})"
        named.append(text)
    but = "; only a large change is seen there" if contents.attrs["shortest_change"] else ""
    return f"locations {words.listed(named, len(stretches))}{but}" if named else ""
