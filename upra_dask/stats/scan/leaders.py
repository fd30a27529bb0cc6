"""The most changed series, kept through the reduction at a size that does not grow with d."""

from collections.abc import Mapping

import numpy as np


def count_shown(n: int) -> int:
    """How many of the strongest series a result keeps for its plots. Long ones take room."""
    return min(max(2**21 // n, 1), 6)


def no_leaders(changes: int, n: int) -> dict[str, np.ndarray]:
    return {
        "top_ids": np.empty((changes, 0), np.int64),
        "top_scores": np.empty((changes, 0)),
        "kept_ids": np.empty(0, np.int64),
        "kept_strengths": np.empty(0),
        "kept_rows": np.empty((0, n)),
    }


def as_leaders(ids: np.ndarray, scores: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Series as contenders, given their scores by change."""
    strengths = np.abs(np.nan_to_num(scores))
    return {
        "top_ids": np.broadcast_to(ids, scores.shape),
        "top_scores": strengths,
        "kept_ids": ids,
        "kept_strengths": strengths.max(axis=0),
        "kept_rows": rows,
    }


def merge_leaders(
    first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray], top: int, keep_top: bool
) -> dict[str, np.ndarray]:
    """Rank the ``top`` series of each change, and keep the values of the few strongest overall.

    With ``keep_top``, the values of every ranked series are kept too. Ties go to the lower id, so
    the order of merging does not matter.
    """

    def joined(name: str) -> np.ndarray:
        return np.concatenate([first[name], second[name]], axis=-1)

    ids, scores = joined("top_ids"), joined("top_scores")
    ranked = np.lexsort((ids, -scores))[:, :top] if top else np.empty((len(ids), 0), np.intp)
    top_ids = np.take_along_axis(ids, ranked, axis=1)

    kept_ids, strengths = joined("kept_ids"), joined("kept_strengths")
    order = np.lexsort((kept_ids, -strengths))
    wanted = np.arange(order.size) < count_shown(first["kept_rows"].shape[1])
    if keep_top:
        wanted |= np.isin(kept_ids[order], top_ids)
    kept, split = order[wanted], first["kept_ids"].size
    rows = [first["kept_rows"][i] if i < split else second["kept_rows"][i - split] for i in kept]
    return {
        "top_ids": top_ids,
        "top_scores": np.take_along_axis(scores, ranked, axis=1),
        "kept_ids": kept_ids[kept],
        "kept_strengths": strengths[kept],
        "kept_rows": np.array(rows) if rows else first["kept_rows"],
    }
