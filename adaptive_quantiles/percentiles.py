"""The meaning of a quantile argument `q`: checking it, naming it and turning it into a rank.

A float `q` is read as a decimal of 14 significant digits. So 0.07 is exactly 7/100, although the
nearest float is slightly larger, and `99.9 / 100` is exactly 0.999. A Fraction or a Decimal is used
as it is.
"""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from adaptive_quantiles.arrays import Ints

DEFAULT_Q = (0.5, 0.9, 0.99, 0.999)


def as_fractions(q: Any) -> list[Fraction]:
    """Check one q or an array of them, and return a flat list of exact fractions."""
    values = q if isinstance(q, list | tuple) else np.asarray(q).flat
    return [
        fraction
        for value in values
        for fraction in (
            [_as_fraction(value)]
            if type(value) in (float, Fraction) or not np.ndim(value)
            else as_fractions(value)
        )
    ]


def position(q: float, count: int) -> int:
    """Return the rank of one q among `count` items. It is a faster `positions` for scalars."""
    if 0 < q < 1:
        product = q * count
        # Reading q to 14 digits moves the product by less than this margin.
        rank, margin = math.ceil(product), product * 1e-13
        if margin < rank - product < 1 - margin:
            return rank
    numerator, denominator = _as_ratio(q)
    return -(count * -numerator // denominator) or 1


@lru_cache(maxsize=1024, typed=True)
def _as_ratio(q: float) -> tuple[int, int]:
    return _as_fraction(q).as_integer_ratio()


def _as_fraction(q: Any) -> Fraction:
    if type(q) is Fraction and 0 <= q.numerator <= q.denominator:
        return q
    if isinstance(q, bool) or not isinstance(q, numbers.Real | Decimal):
        given = q.item() if isinstance(q, np.generic) else q
        raise TypeError(f"q must be a number from 0 to 1, not {given!r:.60}")
    value = float(q)
    if math.isfinite(value):
        # A float32 or float16 has fewer than 14 digits, and `str` gives just those.
        is_wide = isinstance(q, float | np.longdouble)
        fraction = Fraction(f"{value:.14g}" if is_wide else str(q))
        if 0 <= fraction <= 1:
            return fraction
    hint = f"; for p{q}, use {Decimal(f'{value:.14g}') / 100}" if 1 < value <= 100 else ""
    raise ValueError(f"q must be from 0 to 1, not {q}{hint}")


def label(q: Any) -> str:
    """Return the column name for a quantile, such as "p50" or "p99.9"."""
    fraction = _as_fraction(q)
    return f"p{(Decimal(100 * fraction.numerator) / fraction.denominator).normalize():f}"


def positions(qs: Sequence[Fraction], counts: Ints) -> Ints:
    """Return the rank max(1, ⌈q·n⌉), with a row for each q and a column for each count n."""
    largest = int(counts.max(initial=1))
    # With many small groups, compute each possible count once and look the ranks up.
    if 2 * (largest + 1) < len(counts):
        return positions(qs, np.arange(largest + 1)).take(counts, axis=1)
    result = np.empty((len(qs), len(counts)), np.int64)
    for row, fraction in zip(result, qs, strict=True):
        fits = max(fraction.numerator * largest, fraction.denominator) < 1 << 63
        exact = counts if fits else counts.astype(object)
        row[:] = -(exact * -fraction.numerator // fraction.denominator)
    np.maximum(result, 1, out=result)
    return result
