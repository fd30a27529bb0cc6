"""What a summary says of plain moves that the test did not report."""

from typing import Any

from upra_dask.results.contents import Contents
from upra_dask.results.summary import words


def unreported_facts(contents: Contents) -> list[tuple[str, str]]:
    """When, what and how much; and the calls that would test it."""
    if not (moves := contents.attrs["unreported"]):
        return []
    times = words.when(contents, [move["location"] for move in moves])
    facts = [
        ("Moved, untested", f"at {time}, {_what(contents, move)}")
        for time, move in zip(times, moves, strict=True)
    ]
    calls = dict.fromkeys(_call(contents.attrs, move["kind"]) for move in moves)
    return [*facts, ("To follow up", "; ".join([*filter(None, calls), "segment maps the regimes"]))]


def _what(contents: Contents, move: dict[str, Any]) -> str:
    size = move["size"]
    what = {
        "level": f"the level moves by {size:g} standard deviations",
        "drift": f"the level drifts by {size:g} standard deviations",
        "spread": f"the spread is multiplied by {size:g}",
        "rhythm": "the rhythm changes",
    }[move["kind"]]
    if contents.dims:
        sampled = "sampled " * (move["n_sampled"] < contents.attrs["n_tested"])
        what += f" in {move['n_moved']:,} of {move['n_sampled']:,} {sampled}series"
    return f"{what} ({words.percent(move['importance'])} of the variation)"


def _call(attrs: dict[str, Any], kind: str) -> str:
    """One that differs from the call that was made, if any does."""
    kernel = attrs["kernel"]
    if kind in ("spread", "rhythm"):
        return 'kernel="any" tests spread and rhythm' if kernel != "any" else ""
    if kernel not in ("sign", "linear", "any"):
        return 'kernel="sign" tests levels'
    if attrs["dependence"] == "auto" and attrs["method"] != "paper":
        slope = 'kernel="slope" tests changes of trend, and ' if kind == "drift" else ""
        return f'{slope}dependence="ar" counts slow movement as change'
    return ""
