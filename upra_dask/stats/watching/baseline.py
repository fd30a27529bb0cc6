"""Learning each series from the baseline."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from upra_dask.compiled.watching import CLIP, ORDER, SUMS
from upra_dask.stats.robust import medians
from upra_dask.stats.watching import memory, tails
from upra_dask.stats.watching.charts import Fed, Rules, feed
from upra_dask.stats.watching.design import regress
from upra_dask.stats.watching.pooling import learn_prior
from upra_dask.stats.watching.records import SERIES, Rows, Watched
from upra_dask.stats.watching.scales import huber_scale, median_scale
from upra_dask.stats.watching.steps import level_out

FEWEST_READINGS = 20
"""Beyond one for each column of the design."""
_FINEST = 1e-6  # Of a series' spread, or of a constant: less is rounding in single precision.
_STUCK = 0.05  # Of its first scale: a series with less has stuck, and can fall no further.
_SAMPLE_BATCH = 2**17
_UNKNOWN = 1e4  # The variance of a level that has not been seen.


class Learnt(NamedTuple):
    watched: Watched
    sums: np.ndarray
    steps: np.ndarray
    """The row of each series' last step within the baseline, or 0."""
    memories: np.ndarray
    """The log likelihood of each model of memory, for the series that are watched."""
    tails: np.ndarray


@dataclass(frozen=True)
class Learner:
    rows: Rows
    threshold: float
    n_series: int
    memory_prior: np.ndarray | None = None
    tail_prior: np.ndarray | None = None

    def pooled(self, sample: np.ndarray) -> tuple["Learner", np.ndarray]:
        """With the priors that this sample of series suggests, and the sample's records."""
        parts = np.array_split(sample, min(-(-sample.size // _SAMPLE_BATCH), len(sample)))
        memories = np.concatenate([self.learn(part).memories for part in parts])
        learner = replace(self, memory_prior=learn_prior(memories))
        learnt = [learner.learn(part) for part in parts]
        prior = learn_prior(np.concatenate([each.tails for each in learnt]))
        series = np.concatenate([each.watched.series for each in learnt])
        return replace(learner, tail_prior=prior), series

    def learn(self, values: np.ndarray) -> Learnt:
        """``values`` is by series and row."""
        values, holds = _without_holds(values)
        values[:, np.isnan(self.rows.novelty)] = np.nan
        columns = self.rows.design.shape[1]
        enough = (~np.isnan(values)).sum(axis=1) >= FEWEST_READINGS + columns
        series, steps = np.zeros(len(values), SERIES), np.zeros(len(values), int)
        watched = Watched(series, np.zeros((len(values), columns), np.float32))
        if not enough.any():
            nothing = np.zeros((0, 2 * memory.DRIFTS)), np.zeros((0, tails.FREEDOMS.size))
            return Learnt(watched, np.zeros((values.shape[1], SUMS), np.int64), steps, *nothing)
        learnt = self._learn(values[enough])
        series[enough], watched.weights[enough] = learnt.watched
        series["holds"], steps[enough] = holds, learnt.steps
        return learnt._replace(watched=watched, steps=steps)

    def _learn(self, values: np.ndarray) -> Learnt:
        s, each = np.zeros(len(values), SERIES), np.arange(len(values))
        present, columns = ~np.isnan(values), self.rows.design.shape[1]
        s["readings"] = counts = present.sum(axis=1)
        places = _latest_readings(present)
        centre, unit, least = _units(values, _packed(values, places))
        rows = (values - centre[:, None]) / unit[:, None]
        weights = regress(rows, self.rows.design).astype(np.float32)
        for column, weight in zip(self.rows.design.T, weights.T, strict=True):
            rows -= weight[:, None] * column

        readings = _packed(rows, places)
        smooth = memory.without_spikes(readings)
        offsets, last_step, fits = level_out(smooth, self.n_series)
        prior = _or_uniform(self.memory_prior, 2 * memory.DRIFTS)
        model = memory.choose_memory(fits, places.shape[1], prior, self.threshold)
        s["phi1"], s["phi2"], s["phi3"] = model.phi.T
        s["drift"], s["slope_var"], s["level_var"] = model.drift, model.slope_var, _UNKNOWN
        s["lag1"] = s["lag2"] = s["lag3"] = smooth[:, 0] - offsets[:, 0]
        s["level"] = s["lag1"] * (1 - model.phi.sum(axis=1))
        s["scale"], s["least_scale"] = np.maximum(model.scale, least), least
        s["spacing"] = _spacing(present, self.rows.spans)
        s["dispersion"], s["trust_up"], s["trust_down"], s["wild_bound"] = 2, 1, 1, np.inf
        s["core"] = 1

        errors = _packed(self._replay(s.copy(), smooth - offsets, places).residuals, places)
        # Spikes say nothing of the shocks that last, so those are measured without them.
        shocks, spikes = errors / huber_scale(errors, least)[:, None], readings - smooth
        s["scale"] = scale = huber_scale(errors + spikes, least)
        s["dispersion"] = tails.dispersion((errors + spikes) / scale[:, None])
        core = np.clip(median_scale(errors + spikes), least, scale)[:, None]
        scores = (errors + spikes) / core
        s["core"], calm = core[:, 0] / scale, tails.swings(scores) ** -0.5
        s["trust_up"], s["trust_down"] = calm * tails.trust(scores), calm * tails.trust(-scores)
        spikes = np.clip(spikes, -CLIP * core, CLIP * core)
        sums = self._replay(s, smooth + spikes - offsets, places).sums
        prior = _or_uniform(self.tail_prior, tails.FREEDOMS.size)
        s["wild_bound"] = tails.wild_bound(shocks, model, prior, self.threshold)

        # Errors of prediction are larger than those of a fit (Akaike's final prediction error).
        fitted = columns + (model.phi != 0).sum(axis=1)
        s["scale"] *= np.where(
            s["scale"] > least, np.sqrt((counts + fitted) / (counts - fitted)), 1
        )
        s["least_scale"] = np.maximum(least, _STUCK * s["scale"])
        used = fits.counts + ORDER + 1
        s["scale_count"] = np.maximum(used - fitted - 1, 1)
        s["level_var"] = np.maximum(s["level_var"], (last_step > 0) / (used - last_step))
        s["centre"], s["unit"], s["raw"] = centre, unit, values[each, places[each, used - 1]]
        s["silence"] = _silence(present, self.threshold)
        s["evidence"], s["suspect"] = 0, False
        steps = np.where(last_step > 0, places[each, last_step], 0)
        fit = fits.log_likelihoods, tails.tail_likelihoods(shocks)
        return Learnt(Watched(s, weights), sums, steps, *fit)

    def _replay(self, s: np.ndarray, readings: np.ndarray, places: np.ndarray) -> Fed:
        """Run the filter over the baseline, with a fixed scale and no alerts."""
        n = len(self.rows.spans)
        rows = np.full((len(s), n + 1), np.nan)
        np.put_along_axis(rows, places, readings, axis=1)
        s["unit"], s["scale_count"], s["silence"] = 1, 1e12, n + 1
        s["elapsed"] = -np.append(0, np.cumsum(self.rows.spans))[places[:, 0]]
        plain = self.rows._replace(design=np.zeros((n, 0)))
        watched, rules = Watched(s, np.zeros((len(s), 0), np.float32)), Rules(self.threshold)
        return feed(watched, rows[:, :n], plain, replace(rules, charts=0), residuals=True)


def _or_uniform(prior: np.ndarray | None, size: int) -> np.ndarray:
    return np.full(size, 1 / size) if prior is None else prior


def _without_holds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the repeats in series that are polled faster than they are measured.

    Such a series often repeats its last value, but unlike a count, seldom an earlier one.
    """
    repeats = np.diff(values, prepend=np.nan) == 0
    counts, repeated = (~np.isnan(values)).sum(axis=1), repeats.sum(axis=1)
    holds = (4 * repeated > counts) & (counts - repeated >= FEWEST_READINGS)
    distinct = 1 + (np.diff(np.sort(values[holds])) > 0).sum(axis=1)
    holds[holds] = 2 * distinct > (counts - repeated)[holds]
    return np.where(repeats & holds[:, None], np.nan, values), holds


def _latest_readings(present: np.ndarray) -> np.ndarray:
    """The rows of each series' readings, and then the number of rows."""
    n, later = present.shape[1], np.cumsum(present[:, ::-1], axis=1)[:, ::-1]
    places = np.where(present & (later <= memory.MOST_READINGS), np.arange(n), n)
    return np.sort(places, axis=1)[:, : memory.MOST_READINGS]


def _packed(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.take_along_axis(np.pad(rows, [(0, 0), (0, 1)], constant_values=np.nan), places, 1)


def _units(values: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each series' centre and unit, and the least scale that its resolution allows."""
    centre = medians(values)[:, 0]
    unit = np.maximum(median_scale(values - centre[:, None]), 1e-14 * np.abs(centre))
    gaps = np.diff(np.sort(readings))
    # Only where values recur is the smallest difference a resolution.
    coarse = (gaps == 0).sum(axis=1) >= (gaps > 0).sum(axis=1)
    resolution = np.min(gaps, axis=1, where=gaps > 0, initial=np.inf)
    constant = np.isinf(resolution)
    unit[constant] = np.where(centre != 0, _FINEST * np.abs(centre), _FINEST**2)[constant]
    least = np.maximum(np.where(coarse, resolution, 0) / (CLIP * unit), _FINEST)
    return centre, unit, np.where(constant, 1, least)


def _ends(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return present.argmax(axis=1), present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)


def _spacing(present: np.ndarray, spans: np.ndarray) -> np.ndarray:
    (first, last), clock = _ends(present), np.cumsum(spans)
    return np.maximum((clock[last] - clock[first]) / (present.sum(axis=1) - 1), 1)


def _silence(present: np.ndarray, threshold: float) -> np.ndarray:
    """The gap that is too long for a Markov chain of gaps, and twice any in the baseline."""
    (first, last), counts, rows = _ends(present), present.sum(axis=1), np.arange(present.shape[1])
    since = rows - np.maximum.accumulate(np.where(present, rows, 0), axis=1)
    since[(rows < first[:, None]) | (rows > last[:, None])] = 0
    gaps, missing = (since == 1).sum(axis=1), (since > 0).sum(axis=1)
    # Laplace's rule, and for the chance that a gap goes on, a standard error more.
    begins, goes_on = (gaps + 1) / (counts + 2), (missing - gaps + 1) / (missing + 2)
    rate = -np.log(goes_on) / (1 + (gaps > 0) / np.sqrt(gaps + 1))
    length = 1 + (threshold + np.log(begins)) / rate
    return np.ceil(np.maximum(length, 2 * since.max(axis=1) + ORDER))
