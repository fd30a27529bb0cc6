"""The test: several kinds of evidence under one α, and one initial estimate for each change."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.readings import SHORTEST
from upra_dask.stats.calibrated.peaks import NEAR, pick_peaks
from upra_dask.stats.calibrated.sums import FEWEST_SERIES
from upra_dask.stats.calibrated.tally import ChangeTally, find_hosts
from upra_dask.stats.evidence.shared_moves import Energies, find_shared_moves
from upra_dask.stats.scan.refinement import Candidate
from upra_dask.stats.search.penalties import change_p_values
from upra_dask.stats.settings import Settings

OWN, SPARSE, WEAK, DENSE, LEAP = _SUREST_FIRST = "own step", "sparse", "weak step", "dense", "leap"

# A window's squared score falls by x from its peak to the true location with chance 2·exp(−x/3).
_TELLING_DROP = 20.0
_TELLING_SHARE = 0.4  # For a peak so high that the coarseness of the scan matters more.


class Shares(NamedTuple):
    """Of α. The maximum gets most, since it alone often decides by a narrow margin."""

    own: float
    sparse: float
    dense: float
    leap: float

    @classmethod
    def of(cls, settings: Settings) -> "Shares":
        return cls(*(settings.kernel.share * each for each in cls._of_whole(settings)))

    @classmethod
    def _of_whole(cls, settings: Settings) -> "Shares":
        if settings.kernel.bends:
            return cls(1, 0, 0, 0)
        if settings.n_series < FEWEST_SERIES and settings.pattern != "dense":
            return cls(0.5, 0.5, 0, 0)  # There is nothing to sum, and own steps find nearly all.
        return {
            "any": cls(0.2, 0.68, 0.1, 0.02),
            "sparse": cls(0.2, 0.8, 0, 0),
            "dense": cls(0.1, 0, 0.8, 0.1),
        }[settings.pattern]


def from_own_steps(
    tally: ChangeTally, settings: Settings, borders: np.ndarray
) -> Iterator[Candidate]:
    shares = Shares.of(settings)
    # With pattern "dense", a step counts only where more series share it than a sparse change has.
    fewest = np.sqrt(settings.n_series) if settings.pattern == "dense" else 1
    changes = tally.group(borders)
    p_values = change_p_values(changes.evidence, settings.n) * settings.n_series / shares.own
    for (k, count, _, _, evidence, lower, upper, earliest, latest, *shape), p_value in zip(
        zip(*(each.tolist() for each in changes), strict=True), p_values.tolist(), strict=True
    ):
        if count >= fewest:
            p_value = min(max(p_value, np.finfo(float).tiny), settings.alpha)
            yield Candidate(
                k, 0, evidence**0.5, p_value, OWN, (earliest, latest), (lower, upper), 0.0, *shape
            )


def from_weak_steps(
    tally: ChangeTally, settings: Settings, borders: np.ndarray
) -> Iterator[Candidate]:
    """They have the share of own steps, since a step that beats any noise beats the pool's."""
    for step in from_own_steps(tally, settings, borders):
        yield step._replace(evidence=WEAK, bandwidth=settings.bandwidths[0], interval=None)


def from_peaks(
    scan: np.ndarray,
    bandwidths: tuple[int, ...],
    threshold: float,
    evidence: str,
    p_value: Callable[[float], float],
) -> Iterator[Candidate]:
    for k, bandwidth, height in pick_peaks(scan, bandwidths, threshold):
        first = max(k - bandwidth + 1, 0)
        window = scan[bandwidths.index(bandwidth), first : k + bandwidth]
        least = min(height**2 - _TELLING_DROP, _TELLING_SHARE * height**2)
        # Where the scan ends, the change may lie beyond it.
        close = np.abs(first + np.arange(window.size) - k) <= NEAR * bandwidth
        near = first + np.flatnonzero(
            np.isnan(window) | (close & (np.maximum(window, 0) ** 2 >= least))
        )
        yield Candidate(
            k, bandwidth, height, p_value(height), evidence, (int(near[0]), int(near[-1]))
        )


def from_shared_moves(
    energies: Energies, settings: Settings, borders: np.ndarray
) -> Iterator[Candidate]:
    """By Benjamini and Hochberg's rule, so that many moves pay for the search only once."""
    share, moves = Shares.of(settings).leap, find_shared_moves(energies, 1, wary=False)
    ordered = np.sort(moves.p_values)
    passing = ordered <= share * settings.alpha * np.arange(1, ordered.size + 1)
    cutoff = ordered[passing].max(initial=-1)
    for k, width, ratio, p_value in zip(*(each.tolist() for each in moves), strict=True):
        if p_value <= cutoff and not borders[max(k - width + 1, 0) : k + width].any():
            p_value = min(max(p_value / share, np.finfo(float).tiny), settings.alpha)
            reach = max(width, SHORTEST - 1)
            score, plausible = float(np.sqrt(-2 * np.log(p_value))), (k - reach, k + reach)
            yield Candidate(k, width, score, p_value, LEAP, plausible, faint=ratio - 1)


def is_unconfirmed(candidate: Candidate) -> bool:
    """Whether it rests only on sums over series, which a common factor raises too."""
    return candidate.evidence in (DENSE, LEAP) and candidate.interval is None


def reconcile(candidates: list[Candidate], borders: np.ndarray) -> list[Candidate]:
    """One for each change. Each kind of evidence has told its own apart already."""
    if not candidates:
        return []
    candidates = sorted(candidates, key=lambda c: (_SUREST_FIRST.index(c.evidence), -c.statistic))
    locations, first, last = np.array([(c.location, *c.plausible) for c in candidates]).T
    kinds = np.array([c.evidence for c in candidates])
    hosts = find_hosts(locations, first, last, np.arange(kinds.size), borders, kinds)
    kept, taken, left_over = dict[int, Candidate](), set(), []
    # A vague host may reach several peaks of one kind. Only the nearest can be the same change.
    for i in np.argsort(np.abs(locations - locations[hosts]), kind="stable").tolist():
        host, guest = int(hosts[i]), candidates[i]
        if (host, guest.evidence) in taken and abs(guest.location - locations[host]) >= SHORTEST:
            left_over.append(guest)
        else:
            kept[host] = _join(kept[host], guest) if host in kept else guest
            taken.add((host, guest.evidence))
    apart = {each.location: each for each in reconcile(left_over, borders)}
    return sorted((apart | {each.location: each for each in kept.values()}).values())


def _join(host: Candidate, guest: Candidate) -> Candidate:
    if guest.evidence == WEAK:  # It rests on the values, and a peak of the ranks must not.
        return host
    if guest.evidence == LEAP:
        if host.evidence != OWN:  # The leap may be only a wild frame beside it.
            return host
        if guest.faint > 1 and guest.statistic > host.statistic:
            host = host._replace(evidence=LEAP)  # A few of the series show it as their own step.
    return host._replace(
        p_value=min(host.p_value, guest.p_value),
        bandwidth=host.bandwidth or guest.bandwidth,
        faint=max(host.faint, guest.faint),
    )
