"""Other packages, each set up as fairly as we know how."""

from functools import partial

import numpy as np
from trials import Outcome


def standardised(x):
    """Each coordinate in units of its noise, from the median absolute step, which changes spare."""
    return (x - np.median(x, axis=0)) / (1.0483 * np.median(np.abs(np.diff(x, axis=0)), axis=0))


def esac_points(x):
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import ESACScore

    detector = SeededBinarySegmentation(change_score=ESACScore(), max_interval_length=len(x))
    return np.asarray(detector.fit_predict(x))


def ruptures_points(x, penalty):
    from ruptures import KernelCPD

    return np.array(KernelCPD(kernel="linear", min_size=10).fit(x).predict(pen=penalty)[:-1])


def changeforest_points(x, gain="default", method="change_in_mean", segmentation="sbs"):
    from changeforest import Control, changeforest

    control = Control(minimal_gain_to_split=gain, random_forest_n_jobs=1)
    return np.array(changeforest(x, method, segmentation, control).split_points())


def forest_points(x):
    """changeforest as it comes: a random forest, binary segmentation and its permutation test."""
    from changeforest import Control, changeforest

    control = Control(random_forest_n_jobs=1)
    return np.array(changeforest(x, "random_forest", "bs", control).split_points())


def tune(find, null_design, runs=200):
    """The penalty at which a peer finds a change in 5% of the null design's draws."""
    draws = [standardised(null_design(10**6 + seed)[0]) for seed in range(runs)]
    low, high = 0.0, float(draws[0].size)
    while high - low > 0.005 * high:
        middle = np.sqrt(max(low, 1e-3) * high)
        alarms = [x for x in draws if find(x, middle).size]
        if len(alarms) > 0.05 * runs:
            low, draws = middle, alarms  # The others stay quiet at any higher penalty.
        else:
            high = middle
    return high


def detect_with(find, *arguments):
    return partial(_detect, find, arguments)


def _detect(find, arguments, x, seed):
    points = find(standardised(x), *arguments)
    return Outcome(points, bool(points.size))
