"""What is decided before the scan, from a sample of coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upra_dask.stats.calibrated.candidates import Shares
from upra_dask.stats.calibrated.memos import Searched
from upra_dask.stats.calibrated.method import Calibrated
from upra_dask.stats.calibrated.tally import ChangeTally
from upra_dask.stats.calibrated.weak_steps import WeakSteps
from upra_dask.stats.diagnostics.cycles import clear_cycles
from upra_dask.stats.diagnostics.description import NoiseDescription, describe_noise
from upra_dask.stats.kernels.comparisons import Sign
from upra_dask.stats.noise.dates import learn_date_weights
from upra_dask.stats.noise.fit import Fit, NoiseModel
from upra_dask.stats.noise.learn import (
    Learnt,
    learn_model,
    learn_scan_noise,
    lend_steadiness,
    pool_without_steps,
)
from upra_dask.stats.noise.spectra import make_family
from upra_dask.stats.noise.whitening import Whitener
from upra_dask.stats.paper.method import Paper
from upra_dask.stats.robust import evenly
from upra_dask.stats.sample import Sampled, check_sample, unseen_share
from upra_dask.stats.scan.method import Method
from upra_dask.stats.search.penalties import bonferroni_penalty
from upra_dask.stats.search.search import Criteria, Found
from upra_dask.stats.series.blocks import Block, SeriesMaker
from upra_dask.stats.series.cleaning import learn_polling, without_stuck
from upra_dask.stats.series.common import (
    FEWEST_NEIGHBOURS,
    CommonSignal,
    find_common_signal,
    shares_weather,
)
from upra_dask.stats.settings import Settings
from upra_dask.stats.shapes import only_steps, shapes_of, tabulate

# detect_each searches down to the p-value that would be a discovery if one series in so many had
# changed. Going further would find little more, and would search many more series.
_FEWEST_CHANGED = 10
_SURVEYED = 64
_NOTABLE_LOSS = 0.05
_CROWD = 0.15  # Twice this share of the series drag the factors far enough to mark the others.


@dataclass(frozen=True)
class Pilot:
    series: SeriesMaker
    sample: Sampled
    coordinates: np.ndarray
    """The sample before the kernel's transform."""
    rows: np.ndarray
    """The sample as the kernel sees it."""
    ids: np.ndarray
    """Those rows' flat positions among all series."""
    noise: Learnt | None
    """None for the paper's method, which has no model of it."""
    factors: np.ndarray
    """The common signal that is removed, by factor and time."""
    common_change_points: list[int]
    keeps_weather: bool = False
    """Whether the series plainly share a signal, which remove_common "auto" could not remove."""

    def method(self) -> Method[Any]:
        if self.noise is None:
            return Paper(self.series)
        settings, kernel = self.series.settings, self.series.settings.kernel
        scan_noise = learn_scan_noise(
            self.noise,
            make_family(settings.n, settings.dependence, False),
            ranks=isinstance(kernel.comparison, Sign),
            detrends=kernel.compares_levels,
        )
        model, found = self.noise.model, self.noise.fit.found
        lent = lend_steadiness(self.noise, unseen_share(settings))
        weak = None
        if kernel.bends:  # The scan lends the pool's noise to weak steps, but bends have no scan.
            model, found = lent, Found.unsearched(self.ids.size)
        elif model.spectra.n_pooled and not model.least_tentative:
            weak = WeakSteps(model, lent.rivals, settings.bandwidths[0])
        return Calibrated(self.series, model, scan_noise, Searched(self.ids, found), weak)

    def model_for_each(self) -> NoiseModel:
        """With the priors that a false discovery rate allows."""
        assert self.noise is not None
        model = lend_steadiness(self.noise, unseen_share(self.series.settings))
        weights = learn_date_weights(self.noise.fit.changes, self.series.settings.n)
        return replace(model, criteria=model.criteria._replace(date_weights=weights))

    def describe_noise(self, change_points: np.ndarray) -> NoiseDescription:
        """As it was modelled or, if independence was assumed, as it looks."""
        if self.noise and self.series.settings.dependence != "none":
            return describe_noise(self.noise.model, self.noise.fit, tails=True)
        return self.survey_noise(change_points)._replace(phrase="independent")

    def survey_noise(self, change_points: np.ndarray) -> NoiseDescription:
        """What the whole model makes of some of the sample, whatever the user assumed."""
        # Weak changes look like wander, while a trend that is cut into steps keeps its slope.
        return describe_noise(*self._survey(change_points.tolist()))

    def has_steps_at(self, change_points: np.ndarray) -> bool:
        """Whether the whole model finds every one of these changes too."""
        steps, places = self._survey([])[1].changes, change_points[:, None]
        return bool(((steps.earliest <= places) & (places <= steps.latest)).any(axis=1).all())

    def _survey(self, cuts: list[int]) -> tuple[NoiseModel, Fit]:
        settings = self.series.settings
        rows = settings.kernel.modelled(evenly(self.rows, _SURVEYED))
        family, marks = (
            make_family(settings.n, "auto", False),
            _marks(settings.n, [*settings.borders, *cuts]),
        )
        criteria = _criteria(settings, 1 / settings.n)._replace(shapes=only_steps())
        if self.noise:
            return learn_model(
                rows, family, criteria, marks, self.noise.model.rescales, settings.clock
            )[:2]
        # The paper's method need not wait for the search for steps to compile.
        model = NoiseModel.alone(family, criteria, marks, rescales=True)
        model = replace(model, spectra=pool_without_steps(rows, family, marks))
        return model, model.fit(rows, known=Found.unsearched(len(rows)).settled())


def run_pilot(series: SeriesMaker, sample: Sampled) -> Pilot:
    """Check the sample, and learn its common signal and its noise."""
    series = choose_season(_with_polling(series, sample), sample)
    if series.settings.remove_common == "auto":
        return _beneath_any_weather(series, sample)
    if not series.settings.remove_common:
        return _learn(series, sample)
    rows = check_sample(series, sample)[0]
    return _learn(series, sample, *_find_common_signal(rows, series.settings)[:2])


def _beneath_any_weather(series: SeriesMaker, sample: Sampled) -> Pilot:
    """Remove what the series plainly share, unless a change could go with it. Its trend stays."""
    off, on = (
        replace(series, settings=replace(series.settings, remove_common=each))
        for each in (False, True)
    )
    raw, settings = _learn(off, sample), on.settings
    if settings.kernel.name not in ("sign", "linear") or not shares_weather(raw.coordinates):
        return raw
    if len(raw.coordinates) < FEWEST_NEIGHBOURS * settings.group_size:
        return replace(raw, keeps_weather=len(raw.coordinates) > 2 * settings.group_size)
    common, changes, fit = _find_common_signal(raw.coordinates, settings)
    if 0 < FEWEST_NEIGHBOURS * len(common.factors) <= len(raw.coordinates) and not changes:
        lines = fit.data_slopes[:, None] * (fit.clock - fit.clock.mean())
        beneath = _learn(on, sample, CommonSignal(common.factors - lines))
        if not _misleads(raw, beneath):
            return beneath
    return replace(raw, keeps_weather=bool(len(common.factors)))


def _misleads(raw: Pilot, beneath: Pilot) -> bool:
    """Whether several series lose a change, or any loses times at which no signal is known.

    Or so many change at once that it could as well be the others that did, the other way.
    """
    assert raw.noise and beneath.noise
    had, has = raw.noise.fit.changes, beneath.noise.fit.changes
    lost = np.setdiff1d(raw.ids[had.row], beneath.ids[has.row]).size
    tally = ChangeTally.none().merge(ChangeTally.of(has)).group(raw.noise.model.borders)
    one, size = raw.series.settings.group_size, raw.ids.size
    if (
        lost > max(_NOTABLE_LOSS * size, one)
        or (tally.n_series > max(_CROWD * size, 2 * one)).any()
    ):
        return True
    observed = ~np.isnan(raw.coordinates)
    unknown = observed[:, np.isnan(beneath.factors[0])].sum(axis=1)
    return bool((unknown > 2 * _NOTABLE_LOSS * observed.sum(axis=1)).any())


def _learn(
    series: SeriesMaker,
    sample: Sampled,
    common: CommonSignal | None = None,
    common_changes: Sequence[int] = (),
) -> Pilot:
    settings, kernel = series.settings, series.settings.kernel
    factors = common.factors if common else np.empty((0, settings.n))
    series = replace(series, remove_common=common if len(factors) else None)
    coordinates, ids, block = check_sample(series, sample)

    def learn(rows: np.ndarray, rescales: bool) -> Learnt:
        family = make_family(settings.n, settings.dependence, kernel.bends)
        criteria, borders = (
            _criteria(settings, _step_level(settings)),
            _marks(settings.n, settings.borders),
        )
        return learn_model(rows, family, criteria, borders, rescales, settings.clock)

    calibrated = settings.method != "paper"
    if calibrated and kernel.second_order and settings.dependence != "none":
        series = replace(series, whiten=Whitener(learn(coordinates, rescales=False).model))
    batches, rows = [], coordinates
    if not kernel.compares_levels:
        batches = list(series.batches(block))
        rows = np.concatenate([coordinates[:0], *(batch.rows for batch in batches)])
        ids = np.concatenate([ids[:0], *(batch.ids for batch in batches)])
    whitened = rows
    if series.whiten:
        whitened = np.concatenate([coordinates[:0], *(batch.whitened for batch in batches)])
    # A line bends on one scale only, and second-order series have had a root taken.
    rescales = not (kernel.bends or kernel.second_order)
    noise = learn(kernel.modelled(whitened), rescales) if calibrated else None
    return Pilot(series, sample, coordinates, rows, ids, noise, factors, list(common_changes))


def choose_season(series: SeriesMaker, sample: Sampled) -> SeriesMaker:
    """Settle season "auto". A strong cycle can hide another, so what it leaves is tested again."""
    if series.settings.season != "auto":
        return series
    block = Block(sample.values, sample.ids, np.arange(series.settings.n), sample.ids.size)
    calendar, names = series.calendar, list[str]()
    series = replace(series, calendar={})
    while len(names) < len(calendar) and (
        more := clear_cycles(series.coordinates(block), calendar, names)
    ):
        names = [name for name in calendar if name in names + more]
        series = replace(series, phases=np.stack([calendar[name] for name in names]))
    season = names[0] if len(names) == 1 else names or None
    return replace(series, settings=replace(series.settings, season=season))


def _with_polling(series: SeriesMaker, sample: Sampled) -> SeriesMaker:
    if series.settings.method == "paper" or series.settings.dependence == "none":
        return series
    rows = np.ascontiguousarray(sample.values.T, float)
    return replace(series, polling=learn_polling(rows, sample.values.dtype))


def _find_common_signal(
    rows: np.ndarray, settings: Settings
) -> tuple[CommonSignal, list[int], Fit]:
    """The signal, where it changes, and its fit."""
    family = make_family(settings.n, settings.dependence, settings.kernel.bends)
    borders = _marks(settings.n, settings.borders)
    model = NoiseModel.alone(
        family,
        _criteria(settings, settings.alpha / max(len(rows), 1)),
        borders,
        clock=settings.clock,
    )
    wanted = settings.remove_common
    assert not isinstance(wanted, str)
    common = find_common_signal(without_stuck(rows), wanted, model)
    # As in `detect` on a few series, own changes get half of α.
    criteria = _criteria(settings, settings.alpha / 2 / max(len(common.factors), 1))
    fit = replace(model, criteria=criteria).fit(common.factors)
    steps = ChangeTally.of(fit.changes)
    changes = ChangeTally.none().merge(steps).group(borders).location.tolist()
    return replace(common, steps=() if settings.kernel.bends else tuple(changes)), changes, fit


def _step_level(settings: Settings) -> float:
    """The chance that noise in one series may pass for a step."""
    if settings.max_changes is None:
        return settings.alpha * Shares.of(settings).own / settings.n_series
    return settings.alpha / min(settings.n_series, _FEWEST_CHANGED)


def _criteria(settings: Settings, level: float) -> Criteria:
    shapes = tabulate(shapes_of(settings.kernel.bends))
    penalty, miss = bonferroni_penalty(settings.n, level), 1 - settings.confidence
    return Criteria(
        shapes, penalty, miss, both_sides=settings.tests_sizes and settings.kernel.compares_levels
    )


def _marks(n: int, locations: Sequence[int]) -> np.ndarray:
    marks = np.zeros(n, bool)
    marks[list(locations)] = True
    return marks
