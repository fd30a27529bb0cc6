"""Shared changes on one screen: the important ones with their leaders, and the rest in sum."""

from collections import Counter

import numpy as np

from upra_dask.results.contents import Contents
from upra_dask.results.summary import words
from upra_dask.results.summary.layout import Table, make_table

MOST_IN_FULL = 6
"""With more changes than this, a summary ranks them."""

_FEWEST_RANKED, _MOST_RANKED = 3, 10
_MINOR = 1 / 20  # Of the greatest importance.
_PLAIN_RATIO = 1.2
_LINE = 120


def by_importance(contents: Contents) -> np.ndarray:
    """The changes from the most important. Where that is unknown, from the least p-value."""
    keys = -contents["change_statistic"], contents["change_p_value"], -contents["change_importance"]
    return np.lexsort(keys)


def importance_column(contents: Contents) -> dict[str, list[str]]:
    shares = contents["change_importance"]
    return {} if np.isnan(shares).any() else {"importance": list(map(words.percent, shares))}


def ranked(contents: Contents, columns: dict[str, list[str]]) -> tuple[Table, str]:
    """The rows of the important changes, the most important first, and a sentence on the others."""
    order, shares = by_importance(contents), contents["change_importance"]
    notable = np.count_nonzero(~(shares < _MINOR * shares.max()))
    shown, rest = np.split(order, [np.clip(notable, _FEWEST_RANKED, _MOST_RANKED)])
    which = "strongest" if np.isnan(shares).any() else "most important"
    caption = f"The {len(shown)} {which}:" if len(rest) else f"From the {which}:"
    return one_line_each(contents, columns, shown, caption), _sum_up(contents, np.sort(rest))


def one_line_each(
    contents: Contents, columns: dict[str, list[str]], changes: np.ndarray, caption: str = ""
) -> Table:
    """These changes, with as many of their leading series as fit the line."""
    columns = {name: [cells[i] for i in changes] for name, cells in columns.items()}
    if not (contents.dims and contents["leading_index"].size):
        return make_table(columns, caption)
    room = _LINE - sum(max(map(len, [name, *cells])) + 2 for name, cells in columns.items())
    return make_table(columns | leading_column(contents, changes, room), caption, len(columns))


def leading_column(
    contents: Contents, changes: np.ndarray, room: float = np.inf
) -> dict[str, list[str]]:
    lines = []
    for change in changes:
        items, total = _leading(contents, change), contents["n_changed"][change]
        while len(items) > 1 and len("; ".join(items)) > room:
            items.pop()
        total = total if np.isinf(room) else 0  # The count is on the same line.
        lines.append(words.listed(items, total, "; ") or "no one series stands out")
    return {f"leading series, each with its {words.shift_name(contents)}": lines}


def _leading(contents: Contents, change: int) -> list[str]:
    sizes = [f" ({words.signed(shift)})" for shift in contents["leading_shift"][change]]
    if contents.has_ratios and (kind := contents["change_kind"][change]) in ("spread", "rhythm"):
        what = "swings" if kind == "rhythm" and not contents.is_description else "spread"
        for rank, ratio in enumerate(contents["leading_spread_ratio"][change]):
            if not 1 / _PLAIN_RATIO < ratio < _PLAIN_RATIO:
                sizes[rank] = f" ({what} ×{ratio:.3g})"
    ranks = np.flatnonzero(contents["leading_index"][change] >= 0)
    return [contents["leading_label"][change, rank] + sizes[rank] for rank in ranks]


def _sum_up(contents: Contents, changes: np.ndarray) -> str:
    if not len(changes):
        return ""
    first, last = words.when(contents, contents["change_point"][changes[[0, -1]]])
    text = f"{len(changes):,} more, " + (
        f"from {first} to {last}" if len(changes) > 1 else f"at {first}"
    )
    if not np.isnan(share := contents["change_importance"][changes].sum()):
        text += f", with {words.percent(share)} of the variation"
    leaders = Counter(filter(None, contents["leading_label"][changes, :1].flat))
    for name, times in leaders.most_common(1) if contents.dims else ():
        text += f"; {name} leads {times:,}" if times > 1 else ""
    return f"{text}; to_dataframe() and --csv list all"
