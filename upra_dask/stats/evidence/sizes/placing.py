"""The row at which the sizes change, and its interval, from a profile that series add up."""

import numpy as np

from upra_dask.compiled import sizes as loops
from upra_dask.compiled.kalman import STEP
from upra_dask.stats.evidence.sizes.bands import Band
from upra_dask.stats.evidence.sizes.intervals import Found
from upra_dask.stats.search.penalties import location_quantiles

_LEAST_RATIO = 0.03  # Of the two sides' roots: that of a thousandfold spread.
_CLEANEST = 100  # No size tells the sides apart by more than ten standard deviations.
_BATCH = 16


def profile(band: Band, chosen: np.ndarray, change: Found) -> np.ndarray:
    """For each row of the change's stretch, about the log likelihood ratio that it comes after the
    change, summed over the chosen series. The last entry is their drift, times the band's width.
    """
    length, span, layout = change.stop - change.start, len(band.weights), band.layout
    if not chosen.size:
        return np.zeros(length + 1)
    edges = np.searchsorted(layout.intervals.edges, [change.start, change.location, change.stop])
    first, middle, stop = layout.before[chosen][:, edges].T
    sides = np.stack([first, middle - span + 1, middle, stop - span + 1])

    # A bounded score, as under Student's law, that turns between the two sides' sizes.
    before, after = band.means(edges[:2], edges[1:])[:, chosen]
    loud = np.maximum(before, after)
    ratios = np.maximum(np.minimum(before, after) / loud, _LEAST_RATIO)
    scores, moments = np.empty((chosen.size, length), np.float32), np.empty((2, 2, chosen.size))
    loops.bound_sizes(band.sizes, chosen, sides, 2 * (ratios * loud**2) ** 2, scores, moments)
    (low, high), variances = moments[0], moments[1] - moments[0] ** 2
    noise = np.maximum(variances.mean(axis=0), (high - low) ** 2 / _CLEANEST + 1e-12)
    slopes = (high - low) / noise / band.inflation

    # A contrast looks loud once this share of its energy lies on the loud side.
    energy = np.cumsum(np.append(0, band.weights**2))
    reach = np.interp(ratios**2 / (1 + ratios**2), energy / energy[-1], np.arange(span + 1))
    offsets = np.minimum(np.where(after > before, span - reach, reach).astype(np.intp), span - 1)
    totals, lines = np.zeros(length + 1), np.stack([slopes, (low + high) / 2])
    spans = sides[::3] + offsets
    loops.add_by_row(scores, layout.series.places, chosen, spans, lines, change.start, totals)
    totals[-1] = np.sum(slopes * (high - low)) / 2 * band.width
    return totals


def place(
    profile: np.ndarray, change: Found, limits: tuple[int, int], misses: tuple[float, ...]
) -> tuple[int, list[tuple[int, int]]]:
    """The likeliest location within the limits, and an interval for each chance of a miss."""
    increments, blur = profile[:-1], profile[-1]
    if not increments.any():
        return change.location, [(change.earliest, change.latest)] * len(misses)
    path = np.cumsum(np.append(0, increments)).astype(np.float32)  # Less the sums' last digits.
    places = np.arange(max(limits[0], change.start + 1), min(limits[1], change.stop - 1) + 1)
    path = path[places - change.start]
    location = int(places[path.argmin()])
    sides = np.split(increments, [location - change.start])
    drifts = [max(abs(side.mean()), 1e-12) for side in sides]
    # True log likelihood ratios have a variance of twice their drift. These are scaled to it.
    scales = [
        _long_run_variance(side) / (2 * mean) for side, mean in zip(sides, drifts, strict=True)
    ]
    excess = 2 * (path - path.min()) / np.maximum(np.where(places < location, *scales), 1e-12)
    pad = round(min(blur / np.mean(drifts), len(increments)))
    intervals = []
    for miss in misses:
        plausible = places[excess <= location_quantiles(miss, STEP)[0]]
        intervals.append((max(plausible[0] - pad, places[0]), min(plausible[-1] + pad, places[-1])))
    return location, [(int(low), int(high)) for low, high in intervals]


def _long_run_variance(values: np.ndarray) -> float:
    """By differences of batch means, which a spread that dies down slowly does not enlarge."""
    sums, batch = np.cumsum(np.append(0, values)), min(len(values) // 4, _BATCH)
    if not batch:
        return float(np.mean(values**2))
    differences = sums[2 * batch :] - 2 * sums[batch:-batch] + sums[: -2 * batch]
    return float(np.mean(differences**2) / (2 * batch))
