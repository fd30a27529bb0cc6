"""What each series is regressed on: the common factors, and the harmonics of the seasons."""

from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import CLIP
from upra_dask.stats.robust import medians
from upra_dask.stats.watching.scales import means, median_scale

_HIGHEST = 84  # Of a week, this harmonic has a period of two hours.
_MOST_HARMONICS = 32
MOST_COLUMNS = 2 * _MOST_HARMONICS + 8
"""For projections of memory, with the most factors that are chosen unasked."""
_READINGS_PER_COLUMN = 5
_ROUNDS = 4
_RIDGE = 1e-3  # Against phases that a series has never shown. One reading weighs 1.
_PAIRS = 2**20  # Products of columns that are held at once.


def waves(phases: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """By row, a cosine and a sine for each (cycle, multiple). ``phases`` is by cycle and row."""
    angles = 2 * np.pi * (phases[harmonics[:, 0]] * harmonics[:, 1:]).T
    return np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], 2).reshape(
        len(angles), 2 * len(harmonics)
    )


def regress(rows: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each row's weights by Huber's regression, beside a line that is not kept."""
    n, columns = design.shape
    if not columns:
        return np.zeros((len(rows), 0))
    design = np.column_stack([design, np.ones(n), np.linspace(-1, 1, n)])
    present, size = ~np.isnan(rows), columns + 2
    patterns = present[:1] if present.all() else present
    grams = np.tile(_RIDGE * np.eye(size), (len(patterns), 1, 1))
    for first in range(0, n, step := max(_PAIRS // size**2, 1)):
        part = design[first : first + step]
        pairs = (part[:, :, None] * part[:, None]).reshape(len(part), -1)
        grams += (patterns[:, first : first + step] @ pairs).reshape(grams.shape)
    inverses, weights = np.linalg.inv(grams), np.zeros((len(rows), size))
    for _ in range(2 * _ROUNDS):
        errors = rows - weights @ design.T
        bound = CLIP * median_scale(errors)[:, None]
        clipped = np.where(present, np.clip(errors, -bound, bound), 0)
        weights += (inverses @ (clipped @ design)[..., None])[..., 0]
    return weights[:, :columns]


def residuals(rows: np.ndarray, design: np.ndarray) -> np.ndarray:
    rows = rows - regress(rows, design) @ design.T
    return rows - medians(rows)


def choose_harmonics(
    rows: np.ndarray, factors: np.ndarray, phases: np.ndarray, asked: bool
) -> np.ndarray:
    """The harmonics that the sample needs, by forward selection. ``asked`` keeps each first."""
    chosen, candidates = [(cycle, 1) for cycle in range(len(phases)) if asked], []
    for cycle, phase in enumerate(phases):
        steps = np.diff(phase) % 1
        highest = int(min(0.51 / np.median(steps[steps > 0]), _HIGHEST)) if steps.any() else 0
        candidates += [(cycle, multiple) for multiple in range(1, highest + 1)]
    readings = np.median((~np.isnan(rows)).sum(axis=1)) if len(rows) else 0
    most = min(int(readings / _READINGS_PER_COLUMN - factors.shape[1]) // 2, _MOST_HARMONICS)
    left = [each for each in candidates if each not in chosen]
    while left and len(chosen) < most:
        design = np.hstack([factors, waves(phases, _as_array(chosen))])
        gains = _gains(residuals(rows, design), phases, _as_array(left))
        if gains.max() <= 0:
            break
        # Those near the best are taken together, unless two cycles may share them.
        ranked = [left[i] for i in np.argsort(-gains, kind="stable") if gains[i] > gains.max() / 3]
        chosen += [each for each in ranked if each[0] == ranked[0][0]][: most - len(chosen)]
        left = [each for each in left if each not in chosen]
    return _as_array(sorted(chosen))


def _as_array(harmonics: list[tuple[int, int]]) -> np.ndarray:
    return np.array(harmonics, np.int64).reshape(-1, 2)


def _gains(errors: np.ndarray, phases: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """Each harmonic's penalised log likelihood, after Cochrane and Orcutt's filter for memory."""
    errors = np.clip(errors / (median_scale(errors)[:, None] + 1e-300), -2 * CLIP, 2 * CLIP)
    errors -= means(errors)[:, None]
    memory = np.clip(means(errors[:, 1:] * errors[:, :-1]) / (means(errors**2) + 1e-12), 0, 1)
    memory, gains = memory[:, None], []
    # A reading after a gap is taken as it is.
    present, follows = ~np.isnan(errors), ~np.isnan(np.diff(errors, prepend=np.nan))
    white = np.nan_to_num(errors - memory * np.where(follows, np.roll(errors, 1, axis=1), 0))
    variance = (white**2).sum(axis=1) / np.maximum(present.sum(axis=1), 1) + 1e-12
    present, follows = present * 1.0, follows * 1.0
    echoed = white * follows
    search = np.log(errors.shape[1] * len(harmonics))
    for harmonic in harmonics:
        now = waves(phases, harmonic[None])
        then = np.roll(now, 1, axis=0)
        products = white @ now - memory * (echoed @ then)
        norms = present @ now**2 + memory * (
            memory * (follows @ then**2) - 2 * follows @ (now * then)
        )
        own = (products**2 / (np.abs(norms) + 1e-6)).sum(axis=1) / (2 * variance)
        # It is wanted if it pays in the average series, or is beyond doubt in one.
        shared = own.sum() - 2 * len(own) - search
        gains.append(max(shared, own.max() - search - np.log(len(own))))
    return np.array(gains)


class Coverage(NamedTuple):
    """Which designs the baseline has shown, and so how far a series' weights can be trusted."""

    mean: np.ndarray
    whitener: np.ndarray
    farthest: float

    @classmethod
    def of(cls, design: np.ndarray) -> "Coverage":
        mean = design.mean(axis=0)
        variances, axes = np.linalg.eigh((design - mean).T @ (design - mean) / len(design))
        # What the baseline has barely varied in has been left to the ridge.
        coverage = cls(mean, (axes / np.sqrt(variances + _RIDGE)).T, 0.0)
        return coverage._replace(farthest=float(coverage.excess(design).max()))

    def whiten(self, design: np.ndarray) -> np.ndarray:
        # Not by BLAS, whose rounding of a row depends on how many rows there are.
        white = np.zeros(design.shape)
        for column, weights in zip((design - self.mean).T, self.whitener.T, strict=True):
            white += column[:, None] * weights
        return white

    def excess(self, design: np.ndarray) -> np.ndarray:
        """How far each row's leverage is beyond any in the baseline."""
        return np.maximum((self.whiten(design) ** 2).sum(axis=1) - self.farthest, 0)

    def slack(self, design: np.ndarray, length: float) -> float:
        """The leverage of the sum of so many rows, for each row. Errors of the weights add up."""
        width = int(np.clip(length, 1, len(design) // 2))
        sums = np.cumsum(self.whiten(design), axis=0)
        return float(((sums[width:] - sums[:-width]) ** 2).sum(axis=1).mean() / width)
