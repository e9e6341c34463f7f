"""The formulas that bound the error of an estimated depth. docs/guarantees.md derives them.

A *depth* is a rank counted from the accurate end. With the high tail, the maximum has depth 1.
"""

import math
import numbers

import numpy as np

from adaptive_quantiles.arrays import Ints

_LARGEST_MARGIN = float((1 << 63) - 1024)  # the largest float below 2**63


def check_confidence(confidence: float) -> float:
    """Return the confidence as a float, or raise ValueError unless it is between 0 and 1."""
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be above 0 and below 1, not {confidence!r:.60}")
    return float(confidence)


def relative_error(k: int, confidence: float) -> float:
    """Return the bound on |estimated depth - true depth| / true depth at this confidence."""
    rho = math.sqrt(math.log(3 / (1 - check_confidence(confidence))) / 2) / k
    return rho / (1 - rho) if rho < 1 else math.inf


def true_depths(estimates: Ints, error: float, n: int) -> tuple[Ints, Ints]:
    """Return the lowest and highest true depth that could have given each estimate."""
    under = error / (1 + error) if error < math.inf else 1.0
    over = error / (1 - error) if error < 1 else math.inf
    return (
        estimates - _margin(estimates, under, estimates),
        estimates + _margin(estimates, over, n - estimates),
    )


def estimated_depths(depths: Ints, error: float, n: int) -> tuple[Ints, Ints]:
    """Return the range of estimated depths that contains the item at each true depth."""
    return (
        depths - _margin(depths, error, depths - 1),
        depths + _margin(depths - 1, error, n - depths),
    )


def _margin(depths: Ints, error: float, limit: Ints) -> Ints:
    """Return depths × error, rounded down to whole numbers and capped at `limit`."""
    if error == math.inf:
        return limit
    margin: Ints = np.minimum(depths * error, _LARGEST_MARGIN).astype(np.int64)
    return np.minimum(margin, limit)
