"""The law of a location estimate's error: the argmax of Z(s) = −|s| + √v·W(s).

The variance v is ``after`` for s > 0 and ``before`` for s < 0.
"""

import math

from scipy.special import log_ndtr, ndtr

_LOPSIDED = 1e-6  # The closed form cancels badly beyond this ratio of variances.


def upper_tail(x: float, after: float, before: float) -> float:
    """P(argmax > x), for x ≥ 0."""
    u, r = 4 * x / after, after / before
    root, product = math.sqrt(u), r * (1 + r)
    return float(
        -math.sqrt(u / (2 * math.pi)) * math.exp(-u / 8)
        - (1 + 2 * r) / product * math.exp(product * u / 2 + log_ndtr(-(r + 0.5) * root))
        + ((1 + 2 * r) ** 2 / product - 2 + u / 2) * ndtr(-root / 2)
    )


def error_range(after: float, before: float, miss: float) -> tuple[float, float]:
    """The central range that holds the argmax but for the chance ``miss``, widened to hold 0."""
    largest = max(after, before)
    if largest <= 0:
        return 0.0, 0.0
    after, before = (max(variance / largest, _LOPSIDED) for variance in (after, before))
    return (
        -largest * _upper_point(miss / 2, before, after),
        largest * _upper_point(miss / 2, after, before),
    )


def _upper_point(tail: float, after: float, before: float) -> float:
    from scipy.optimize import brentq  # Slow to import, and only the paper method comes here.

    if upper_tail(0, after, before) <= tail:
        return 0.0
    return float(brentq(lambda x: upper_tail(x, after, before) - tail, 0, 200 * after))
