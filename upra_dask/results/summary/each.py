"""The summary of each series' own changes, as `detect_each` finds them."""

import numpy as np

from upra_dask.results.contents import Contents
from upra_dask.results.names import name_series
from upra_dask.results.records import is_lazy, read_records
from upra_dask.results.summary import words
from upra_dask.results.summary.layout import Summary, Table, make_summary, make_table
from upra_dask.results.summary.unreported import unreported_facts
from upra_dask.results.summary.words import count
from upra_dask.results.table import trait

_MOST_ROWS = 50
_LEADERS_NAMED = 6
_BUSIEST_NAMED = 3
_FIELDS = ("change_point", "lower", "upper", "shift", "change_p_value")
_TRAITS = ("shape", "duration", "kind")


def headline(contents: Contents) -> str:
    attrs = contents.attrs
    if attrs["n_changed"]:
        return f"{attrs['n_changed']:,} of {attrs['n_tested']:,} series changed"
    if attrs.get("detectable") is False or not attrs["n_tested"]:
        return "Inconclusive: no change could have been detected at these settings"
    return f"No change found in {attrs['n_tested']:,} series{words.reservation(attrs)}"


def summarise(contents: Contents, max_rows: int | None) -> Summary:
    attrs = contents.attrs
    listing = attrs["n_changed"] and not is_lazy(contents)
    leaders = "" if listing else "; ".join(contents["leader_label"][:_LEADERS_NAMED])
    apart = f"one set of dates across {attrs['joint']}" if attrs["joint"] else "each series apart"
    method = [f"{apart}, {attrs['kernel']} kernel", *words.options(contents)]
    facts = [
        *unreported_facts(contents),
        ("Changes", _changes(contents)),
        ("Left out", _left_out(contents)),
        ("Most changed", leaders if attrs["n_changed"] else ""),
        words.data_fact(contents),
        ("Method", "; ".join(method)),
        ("Noise", attrs["noise"] or words.UNKNOWN),
        *words.model_facts(contents),
        ("Error control", attrs["error_control"] if attrs["n_changed"] else ""),
        *(("Note", note) for note in attrs["notes"]),
    ]
    tables = [_strongest(contents, max_rows or _MOST_ROWS)] if listing else []
    test = f"false discovery rate {attrs['alpha']:g}"
    return make_summary(headline(contents), test, attrs["warnings"], tables, facts)


def _changes(contents: Contents) -> str:
    counts = contents["changes_over_time"]
    points = np.flatnonzero(counts)
    if not len(points):
        return ""
    busiest = points[np.argsort(-counts[points], kind="stable")[:_BUSIEST_NAMED]]
    busiest = busiest[counts[busiest] > 1]
    first, last, *times = words.when(contents, [points[0], points[-1], *busiest])
    if first == last:
        return f"{counts.sum():,}, at {first}"
    peaks = [f"{time} ({number:,})" for time, number in zip(times, counts[busiest], strict=True)]
    most = f"; most often at {', '.join(peaks)}" if peaks else ""
    return f"{counts.sum():,}, from {first} to {last}{most}"


def _left_out(contents: Contents) -> str:
    number, most = contents.attrs["n_truncated"], contents.attrs["max_changes"]
    if not number:
        return ""
    return (
        f"{number:,} series {'has' if number == 1 else 'have'} more than {count(most, 'change')}, "
        "and only the strongest were kept; raise max_changes for the rest"
    )


def _strongest(contents: Contents, max_rows: int) -> Table:
    fields = _FIELDS + _TRAITS + ("spread_ratio",) * contents.has_ratios
    records = np.concatenate(list(read_records(contents, fields)))
    total = len(records)
    records = records[np.lexsort((-abs(records["shift"]), records["change_p_value"]))[:max_rows]]
    records = np.sort(records, order=["change_point", "series"])
    points, lower, upper = (records[name] for name in _FIELDS[:3])
    columns = {
        "series": name_series(contents, records["series"]),
        "location": [str(point) for point in points],
        f"{100 * contents.attrs['confidence']:g}% interval": [
            f"[{a}, {b}]" for a, b in zip(lower, upper, strict=True)
        ],
    }
    sizes = {
        words.shift_name(contents): list(map(words.signed, records["shift"])),
        "p-value": [f"{p:.2g}" for p in records["change_p_value"]],
        **words.trait_columns(
            contents.attrs["kernel"], *(trait(contents, records, name) for name in _TRAITS)
        ),
    }
    if contents.has_ratios:
        sizes["spread"] = ["" if np.isnan(r) else f"×{r:.3g}" for r in records["spread_ratio"]]
    caption = f"The {len(records)} strongest of {total:,} changes; upra export lists all."
    columns |= words.time_columns(contents, points, lower, upper, {*columns, *sizes}) | sizes
    return make_table(columns, caption=caption if total > len(records) else "", names=0)
