"""What a result says in words, for the terminal, notebooks and the report alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upra_dask.results.labels import printable, spell
from upra_dask.results.variables import Contents

_STRETCHES_NAMED = 4


@dataclass(frozen=True)
class Summary:
    headline: str
    test: str
    warnings: list[str]
    columns: list[str]
    rows: list[list[str]]
    facts: list[tuple[str, str]]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else _plural(noun)}"


def _plural(noun: str) -> str:
    return noun if noun == "series" else f"{noun}s"


def unit_of_change(contents: Contents) -> str:
    """What `n_changed` counts. The cdf kernel has a series for each coordinate and threshold."""
    return {"covariance": "pair", "cdf": "series"}.get(contents.attrs["kernel"], "coordinate")


def headline(contents: Contents) -> str:
    if contents.n_changes:
        return f"{count(contents.n_changes, 'change')} found"
    if contents["reject"]:
        return "Something changed, but it could not be located"
    if contents.attrs.get("detectable") is False:
        return "Inconclusive: no change could have been detected at these settings"
    return "No change found"


def summarise(contents: Contents, max_rows: int | None = None) -> Summary:
    """The wording of a result. It reads no map, so it computes nothing."""
    attrs = contents.attrs
    columns = _columns(contents)
    rows = [list(map(printable, row)) for row in zip(*columns.values(), strict=True)]
    if max_rows is not None and len(rows) > max_rows:
        rows = [*rows[: max_rows // 2], ["..."] * len(columns), *rows[-(max_rows // 2) :]]
    facts = [
        ("Data", _data(contents)),
        ("Method", _method(contents)),
        ("Dependence", _dependence(attrs)),
        ("Not scanned", _unscanned(contents)),
        ("Skipped", _skipped(attrs)),
        ("Most changed", "; ".join(contents["leader_label"]) if _has_leaders(contents) else ""),
        ("Error control", attrs["error_control"] if contents.n_changes else ""),
        *(("Note", note) for note in attrs["notes"]),
    ]
    return Summary(
        headline=headline(contents),
        test=f"p = {contents['p_value']:.3g}, alpha = {attrs['alpha']:g}",
        warnings=list(map(printable, attrs["warnings"])),
        columns=list(map(printable, columns)),
        rows=rows,
        facts=[(label, printable(text)) for label, text in facts if text],
    )


def as_text(summary: Summary) -> str:
    lines = [f"{summary.headline} ({summary.test})"]
    lines += [f"Warning: {warning}" for warning in summary.warnings]
    if summary.rows:
        table = [summary.columns, *summary.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in table)]
    width = max(len(label) for label, _ in summary.facts) + 1
    lines += ["", *(f"{label + ':':<{width}} {text}" for label, text in summary.facts)]
    return "\n".join(lines)


def _has_leaders(contents: Contents) -> bool:
    return bool(contents.n_changes and contents.attrs["feature_dims"])


def _columns(contents: Contents) -> dict[str, list[str]]:
    attrs, points, intervals = contents.attrs, contents["change_point"], contents["interval"]
    joint = " joint" if attrs["simultaneous"] else ""
    columns = {
        "change": [str(change) for change in range(len(points))],
        "location": [str(point) for point in points],
        f"{100 * attrs['confidence']:g}%{joint} interval": [f"[{a}, {b}]" for a, b in intervals],
    }
    if contents.times is not None:
        labels = spell(contents.times, np.concatenate([points, *intervals.T]))
        at, earliest, latest = np.reshape(labels, (3, -1)).tolist()
        name = attrs["time_dim"]
        taken = name in (*columns, "earliest", "latest", "p-value")
        columns |= {f"{name} label" if taken else name: at, "earliest": earliest, "latest": latest}
    return columns | {
        "p-value": [f"{p:.3g}" for p in contents["change_p_value"]],
        _plural(unit_of_change(contents)): [f"{number:,}" for number in contents["n_changed"]],
    }


def _data(contents: Contents) -> str:
    attrs = contents.attrs
    size = f"{count(contents.n, 'observation')} along {attrs['time_dim']}"
    text = f"{attrs['source']}: {size}, {count(attrs['n_coordinates'], 'coordinate')}"
    if attrs["n_tested"] + attrs["n_skipped"] != attrs["n_coordinates"]:
        text += f", {attrs['n_tested']:,} series scanned"
    return text


def _method(contents: Contents) -> str:
    attrs, bandwidths = contents.attrs, contents["bandwidth"]
    parts = [
        f"{attrs['method']}, {attrs['kernel']} kernel",
        f"bandwidth{'s' * (len(bandwidths) > 1)} {', '.join(map(str, bandwidths))}",
        f"{count(attrs['n_boot'], 'replicate')}, seed {attrs['seed']}",
    ]
    if attrs["season"] is not None:
        parts.append(f"season removed ({attrs['season']})")
    return "; ".join(parts)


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
    if len(stretches) > len(named):
        named.append(f"and {len(stretches) - len(named)} more")
    return f"locations {', '.join(named)}" if named else ""


def _skipped(attrs: dict[str, Any]) -> str:
    return f"{attrs['n_skipped']:,} series, all missing or constant" if attrs["n_skipped"] else ""
