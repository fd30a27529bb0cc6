"""One set of dates for a group of series, such as a pixel's bands, with a shift for each.

The bands are searched one by one, and together along the directions in which they seem to move.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_opening
from scipy.special import betainc, chdtrc, ndtri

from upra_dask.compiled.curves import Changes
from upra_dask.compiled.readings import SHORTEST, spread_out
from upra_dask.compiled.wavelets import measure_rows
from upra_dask.compiled.whittle import weigh_rows
from upra_dask.stats.calibrated.tally import find_hosts
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.spectra import slowness
from upra_dask.stats.search.likelihood import Likelihood, Models
from upra_dask.stats.search.own_changes import OwnChanges, describe
from upra_dask.stats.search.polishing import Shapes, polish
from upra_dask.stats.shapes import rise_times

_MOST_DIRECTIONS = 3  # A change in none of them can still show in one band.
_READINGS_PER_COMPONENT = 4
_PROMISE = 0.6  # A contrast that is a little too wide or narrow shows this share of a change.
_LARGEST_EVIDENCE = 1000.0  # The chance of more would underflow.


def fit_jointly(
    model: NoiseModel, fit: Fit, group: np.ndarray, band: np.ndarray
) -> tuple[Fit, np.ndarray]:
    """The fit with each group's changes in each of its rows, and which rows lead each of them.

    The rows are sorted by ``group``. Evidence is on the scale of a single series', and half of α
    goes to the bands and half to their projections.
    """
    own = fit.changes
    sizes = np.bincount(group, fit.modelled)[group[own.row]]
    chances = 2 * sizes * _as_chance(own.evidence)
    found = [(own._replace(row=group[own.row]), chances, band[own.row])]
    for direction, (changes, chances) in enumerate(_search_projections(model, fit, group, band)):
        found.append((changes, chances, np.full(chances.size, -1 - direction)))
    changes, chances, sources = zip(*found, strict=True)
    dates = _merge(
        OwnChanges(*map(np.concatenate, zip(*changes, strict=True))),
        np.concatenate(chances),
        np.concatenate(sources),
        model,
    )
    return _measure(model, fit, group, dates)


def _search_projections(
    model: NoiseModel, fit: Fit, group: np.ndarray, band: np.ndarray
) -> Iterator[tuple[OwnChanges, np.ndarray]]:
    """Projection pursuit: the changes along each group's best direction, and then its next best.

    The best is Fisher's discriminant for the strongest contrast in time. No direction gives more
    than Wilks' likelihood ratio, whose law so pays for the choice. A chosen direction looks too
    steady, so that ratio is taken under the bands' noise. It must also pass by its own.
    """
    basis, spiky, present = _whiten(fit, group, band, model.borders)
    counts, ranks = present.sum(axis=1), basis.any(axis=2).sum(axis=1)

    def chance(evidence: np.ndarray, groups: np.ndarray) -> np.ndarray:
        m, rank = counts[groups], ranks[groups]
        ratios = np.exp(-np.clip(evidence, 0, _LARGEST_EVIDENCE) / m)
        return betainc((m - 1 - rank) / 2, rank / 2, ratios)

    active, model = np.arange(counts.size), replace(model, rescales=False)
    going = ranks > 1
    for done in range(1, _MOST_DIRECTIONS + 1):
        active, basis, spiky = active[going], basis[going], spiky[going]
        if not active.size:
            return
        weights = _strongest_contrasts(basis, present[active])
        explained = np.clip(np.vecdot(weights, weights), 1e-12, 1 - 1e-12)
        weights = (weights / np.sqrt(explained)[:, None])[:, None]
        evidence = _as_evidence(chance(-counts[active] * np.log1p(-explained), active))
        if not (going := evidence > _PROMISE * model.criteria.penalty).any():
            return
        rows = np.where(present[active], (weights @ spiky)[:, 0], np.nan)
        projected, groups = model.fit(rows[going]), active[going]
        if (changes := projected.changes).row.size:
            changes = changes._replace(row=groups[changes.row])
            spectra = _typical_spectra(model, fit, group, changes)[groups]
            wilks = chance(_evidence_under(model, projected, spectra), changes.row)
            yield changes, np.maximum(2 * wilks, _as_chance(changes.evidence))
        basis, going = basis - weights.mT @ (weights @ basis), going & (ranks[active] > done)


def _typical_spectra(
    model: NoiseModel, fit: Fit, group: np.ndarray, changes: OwnChanges
) -> np.ndarray:
    """For each group that has changes, that of its band of median slowness between them."""
    cuts = np.zeros((group[-1] + 1, model.borders.size), bool)
    cuts[changes.row, changes.location] = True
    rows, residuals = np.flatnonzero(np.isin(group, changes.row) & fit.modelled), fit.residuals
    octaves, cuts = len(model.spectra.precisions), cuts[group] | model.borders
    energies, _ = measure_rows(residuals.values, residuals, cuts, 2, octaves, rows)
    chosen = weigh_rows(energies, model.spectra)[0]
    chosen = chosen[np.lexsort((chosen, slowness(model.spectra)[chosen], group[rows]))]
    groups, firsts, sizes = np.unique(group[rows], return_index=True, return_counts=True)
    spectra = np.zeros(group[-1] + 1, int)
    spectra[groups] = chosen[firsts + sizes // 2]
    return spectra


def _evidence_under(model: NoiseModel, fit: Fit, spectra: np.ndarray) -> np.ndarray:
    """For each of a fit's changes, were these the rows' spectra."""
    readings, shapes, parts = fit.readings, model.criteria.shapes, fit.found.parts
    parts = parts.take(parts.evidence > model.criteria.penalty)
    likelihood = Likelihood(readings, model.borders, model.spectra, shapes)
    models = likelihood.under(
        parts.in_readings(readings.units, readings.spacings, shapes.kind), spectra
    )
    evidence = polish(likelihood, models, models.changes, Shapes.OWN).evidence
    return np.maximum.reduceat(evidence, np.flatnonzero(~parts.sequel))


def _whiten(
    fit: Fit, group: np.ndarray, band: np.ndarray, borders: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's leading principal components, with norm 1, without its spikes and with them.

    They are of the times at which no band has more than a brief gap, which are returned too. Its
    mean fills that. A band that is mostly missing or mostly still is left out.
    """
    readings, shape = fit.readings, (group[-1] + 1, band.max() + 1)
    most = np.zeros(shape[0], int)
    np.maximum.at(most, group, readings.counts)
    usable = fit.modelled & (2 * readings.counts > most[group]) & (readings.ties < 0.5)
    clean, spikes = cubes = np.zeros((2, *shape, borders.size))
    for cube, values in zip(cubes, (readings.values, readings.spikes), strict=True):
        rows = spread_out(values, readings.times, readings.counts)
        cube[group[usable], band[usable]] = rows[usable]
    missing = np.isnan(clean)
    present = ~binary_opening(missing, np.ones((1, 1, SHORTEST))).any(axis=1)
    present &= 2 * missing.sum(axis=1) < np.bincount(group, usable)[:, None]
    known = present[:, None] & ~missing
    np.copyto(cubes, 0, where=~known)
    firsts = np.append(0, np.flatnonzero(borders))
    counts = np.maximum(np.add.reduceat(known, firsts, axis=2, dtype=int), 1)
    means = np.add.reduceat(clean, firsts, axis=2) / counts
    clean -= means[..., np.cumsum(borders)] * known
    cubes /= np.maximum(np.linalg.norm(clean, axis=2, keepdims=True), 1e-30)

    loadings, norms, basis = np.linalg.svd(clean, full_matrices=False)
    room = present.sum(axis=1, keepdims=True) // _READINGS_PER_COMPONENT
    kept = ((norms > 1e-4) & (np.arange(norms.shape[1]) < room))[..., None]
    spiky = basis + loadings.mT @ spikes / np.where(kept, norms[..., None], 1)
    return basis * kept, spiky * kept, present


def _strongest_contrasts(basis: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Each component's share in the contrast of adjacent windows that they together show most."""
    (size, rank, n), groups = basis.shape, np.arange(len(basis))
    sums = np.cumulative_sum(basis, axis=2, include_initial=True)
    counts = np.cumulative_sum(present[:, None], axis=2, include_initial=True)
    best, places = np.zeros((size, rank)), np.arange(1, n)
    for width in 4 ** np.arange(1, np.ceil(np.log2(n) / 2) + 1).astype(int):
        first, stop = np.maximum(places - width, 0), np.minimum(places + width, n)
        left, right = counts[..., 1:n] - counts[..., first], counts[..., stop] - counts[..., 1:n]
        scales = np.sqrt(np.maximum(left * right * (left + right), 1.0))
        scales[np.minimum(left, right) < SHORTEST] = np.inf
        middle = sums[..., 1:n]
        contrasts = (
            (sums[..., stop] - middle) * left - (middle - sums[..., first]) * right
        ) / scales
        top = contrasts[groups, :, np.square(contrasts).sum(axis=1).argmax(axis=1)]
        best = np.where((np.vecdot(top, top) > np.vecdot(best, best))[:, None], top, best)
    return best


def _as_chance(evidence: np.ndarray) -> np.ndarray:
    return chdtrc(1, np.minimum(evidence, _LARGEST_EVIDENCE))


def _as_evidence(chances: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(chances, 1e-300, 1) / 2) ** 2


def _merge(
    changes: OwnChanges, chances: np.ndarray, sources: np.ndarray, model: NoiseModel
) -> OwnChanges:
    """Where several bands or directions show one change, the clearest of them dates it."""
    evidence = _as_evidence(chances) + np.maximum(changes.evidence - _LARGEST_EVIDENCE, 0)
    kept = np.flatnonzero(evidence > model.criteria.penalty)
    kept = kept[np.lexsort((changes.location[kept], changes.row[kept]))]
    changes, evidence, n = changes.take(kept), evidence[kept], model.borders.size
    risen = changes.location + rise_times(changes.shape, changes.duration).astype(int)
    first = np.minimum(changes.earliest, changes.location - SHORTEST + 1)
    last = np.maximum(changes.latest, risen + SHORTEST - 1)
    # The groups are laid end to end, as runs.
    borders = np.tile(np.append(True, model.borders[1:]), changes.row.max(initial=0) + 1)
    places, first, last = np.array([changes.location, first, last]) + n * changes.row
    order = np.argsort(-changes.evidence, kind="stable")
    hosts = find_hosts(places, first, last, order, borders, sources[kept])
    np.maximum.at(evidence, hosts, evidence.copy())
    return changes._replace(evidence=evidence).take(hosts == np.arange(hosts.size))


def _measure(
    model: NoiseModel, fit: Fit, group: np.ndarray, dates: OwnChanges
) -> tuple[Fit, np.ndarray]:
    """Each band's level and shift at its group's dates, by generalised least squares.

    Both are NaN where it has no readings on one side. It leads if, beside its own noise, it moves
    at least half as far as any other.
    """
    if not dates.row.size:
        return fit._replace(changes=dates), np.zeros(0, bool)
    readings, rows = fit.readings, np.flatnonzero(fit.modelled)
    firsts, stops = np.searchsorted(dates.row, [group[rows], group[rows] + 1])
    row = np.repeat(rows, stops - firsts)
    date = np.arange(row.size) + np.repeat(stops - np.cumsum(stops - firsts), stops - firsts)
    dated = dates.take(date)._replace(row=row)

    likelihood = Likelihood(readings, model.borders, model.rivals, model.criteria.shapes)
    rows, places = np.nonzero(np.arange(model.borders.size) < readings.counts[:, None])
    times = likelihood.flat(rows, readings.times[rows, places])
    start = np.searchsorted(times, likelihood.flat(row, dated.location))
    start -= np.searchsorted(rows, row)
    scale = np.maximum(dated.duration / readings.spacings[row], dated.shape > 0)
    changes = Changes(row, start, dated.shape, scale, 0 * scale)
    halfway = np.minimum(likelihood.halfway(changes), readings.counts[row])
    taken = np.maximum.accumulate(likelihood.flat(row, halfway))
    usable = (start > 0) & (halfway < readings.counts[row])
    usable[1:] &= likelihood.flat(row, start)[1:] > taken[:-1]

    level, size, clarity = np.full((3, row.size), np.nan)
    if usable.any():
        found, models = _fit_sizes(likelihood, model.unchanging(fit)[1], changes.take(usable))
        fit = fit._replace(slopes=models.slope)
        level[usable], size[usable] = found.level, found.size
        clarity[usable] = found.size**2 / (models.variance * readings.units**2)[found.row]
    clearest = np.zeros(dates.row.size)
    np.fmax.at(clearest, date, clarity)
    changed = dated._replace(level=level, size=size)
    return fit._replace(changes=changed), 4 * clarity >= clearest[date]


def _fit_sizes(
    likelihood: Likelihood, models: Models, changes: Changes
) -> tuple[OwnChanges, Models]:
    """From a steady noise on, since a band's own fit may have taken a faint step for a line."""
    marked = np.isin(np.arange(models.spectrum.size), changes.row)
    models = models._replace(spectrum=np.full(marked.size, likelihood.steadiest))
    fades = likelihood.shapes.courses[changes.shape, -1] < 0.5
    within = np.array([changes.start, likelihood.halfway(changes)])
    for _ in range(2):
        sizes = polish(
            likelihood, models, changes, Shapes.OWN, wanted=fades, within=within
        ).changes.size
        models = likelihood.assess(models, changes._replace(size=sizes), marked)
        changes = models.changes
    unmoved = polish(likelihood, models, changes, Shapes.OWN, wanted=fades & False)
    return describe(likelihood, models, unmoved), models
