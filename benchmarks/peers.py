"""Other packages, each set up as fairly as we know how."""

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


def ruptures_points(x):
    """It has no default penalty. This is the BIC of a change in every mean."""
    from ruptures import KernelCPD

    n, d = x.shape
    return np.array(
        KernelCPD(kernel="linear", min_size=10).fit(x).predict(pen=(d + 1) * np.log(n))[:-1]
    )


def ruptures_told_the_count(x):
    from ruptures import KernelCPD

    return np.array(KernelCPD(kernel="linear", min_size=10).fit(x).predict(n_bkps=3)[:-1])


def changeforest_points(x, method="change_in_mean", segmentation="sbs"):
    from changeforest import Control, changeforest

    return np.array(
        changeforest(x, method, segmentation, Control(random_forest_n_jobs=1)).split_points()
    )


def random_forest_points(x):
    return changeforest_points(x, "random_forest", "bs")


def detect_with(find, x, seed):
    points = find(standardised(x))
    return Outcome(points, bool(points.size))
