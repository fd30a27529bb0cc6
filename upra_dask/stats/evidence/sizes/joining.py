"""One list of changes, from those of level and those of size, which are often the same event."""

import numpy as np

_BLUR = 12  # Half the span of the widest contrast.


def pair_up(
    steps: np.ndarray, ranges: np.ndarray, places: np.ndarray, plausible: np.ndarray
) -> np.ndarray:
    """For each change of size, the change of level that it is the same as, or −1.

    Each has a location, and a first and last row. They are the same if those overlap, and the
    nearest go first.
    """
    partners = np.full(len(places), -1)
    sizes, levels = np.nonzero(
        (plausible[:, :1] - _BLUR <= ranges[:, 1]) & (ranges[:, 0] <= plausible[:, 1:] + _BLUR)
    )
    for i in np.argsort(np.abs(places[sizes] - steps[levels]), kind="stable"):
        if partners[sizes[i]] < 0 and levels[i] not in partners:
            partners[sizes[i]] = levels[i]
    return partners


def name_kinds(moves: np.ndarray, is_paired: np.ndarray) -> np.ndarray:
    """Which of KINDS moved most, given squared moves by kind and change. Level needs a test."""
    level, spread, rhythm = moves
    return np.where(is_paired & (level > spread + rhythm), 0, np.where(rhythm > spread, 2, 1))
