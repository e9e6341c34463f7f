"""The values whose ranks a user asks for.

The item type may be unable to hold such a value: `rank(2.5)` is a valid query of an int64 sketch.
The value is then rounded to a neighbouring item, and the direction is recorded so that the rank
stays correct.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from adaptive_quantiles.arrays import Array, Ints, Mask
from adaptive_quantiles.items import batches
from adaptive_quantiles.items.batches import ParsedValues
from adaptive_quantiles.items.conversion import INT64_LIMIT, InexactError, infer, to_items
from adaptive_quantiles.items.types import FLOAT64, OBJECT, UNITS, ItemType


class QueryValues(NamedTuple):
    """Query values as items, with the direction in which each was rounded, and their shape."""

    items: Array
    rounded_up: Mask
    rounded_down: Mask
    shape: tuple[int, ...]

    @staticmethod
    def of(points: Any, item_type: ItemType | None) -> "QueryValues":
        """Convert a user's scalar or array. A missing value raises ValueError."""
        return QueryValues._converted(*_parse(points, item_type), item_type)

    @staticmethod
    def _converted(
        batch: ParsedValues, shape: tuple[int, ...], item_type: ItemType | None
    ) -> "QueryValues":
        item_type = item_type or infer(batch) or FLOAT64
        try:
            items = to_items(batch, item_type)
            moved = np.zeros(len(items))
        except InexactError:
            exact = _exact_numbers(batch, item_type)
            nearest = [_nearest(number, item_type) for number in exact]
            items = np.array(nearest, item_type.storage)
            moved = np.array([(a > b) - (a < b) for a, b in zip(nearest, exact, strict=True)])
        return QueryValues(items, moved > 0, moved < 0, shape)

    @staticmethod
    def of_edges(edges: Any, item_type: ItemType | None) -> "QueryValues":
        """Convert a histogram's edges, so that the differences of their ranks are its counts.

        Ask for the ranks with `inclusive=False`. The last edge counts equal items all the same,
        because the last bin includes its upper edge.
        """
        batch, shape = _parse(edges, item_type)
        query = QueryValues._converted(batch, shape, item_type)
        if len(shape) != 1 or len(query.items) < 2:
            raise ValueError("edges must be a sequence of at least two values")
        exact = query.items
        if (query.rounded_up | query.rounded_down).any():  # 2.5 and 2.0 may both have become 2
            exact = np.array(_exact_numbers(batch, item_type or infer(batch) or FLOAT64), object)
        if (exact[1:] < exact[:-1]).any():
            raise ValueError("edges must ascend")
        query.rounded_down[-1] = not query.rounded_up[-1]
        return query

    @staticmethod
    def at(items: Array) -> "QueryValues":
        """Wrap values that are already items."""
        unmoved = np.zeros(len(items), bool)
        return QueryValues(items, unmoved, unmoved, items.shape)

    def take(self, indices: Any) -> "QueryValues":
        """Select query values by any NumPy index."""
        items = self.items[indices]
        return QueryValues(items, self.rounded_up[indices], self.rounded_down[indices], items.shape)

    def counts_equals(self, inclusive: bool) -> Mask:
        """For each query value, whether items equal to its rounded form count towards its rank."""
        return ~self.rounded_up if inclusive else self.rounded_down

    def is_counted(self, items: Array, inclusive: bool) -> Mask:
        """Whether `items[i]` is below query value i, or equal to it if `inclusive`."""
        points = self.items
        return np.where(self.counts_equals(inclusive), ~(points < items), items < points)

    def count_in(self, ascending: Array, inclusive: bool) -> Ints:
        """Count the items below each query value, and those equal to it if `inclusive`."""
        return np.where(
            self.counts_equals(inclusive),
            ascending.searchsorted(self.items, "right"),
            ascending.searchsorted(self.items, "left"),
        )


def _parse(points: Any, item_type: ItemType | None) -> tuple[ParsedValues, tuple[int, ...]]:
    """Read a scalar or an array as a flat batch, and return it with the original shape."""
    objects = item_type == OBJECT
    shape: tuple[int, ...]
    if batches.is_scalar(points) or (objects and isinstance(points, tuple)):
        shape, points = (), np.ravel(points) if isinstance(points, np.ndarray) else [points]
    elif hasattr(points, "dtype") or hasattr(points, "null_count"):
        shape = getattr(points, "shape", (len(points),))
        points = np.ravel(points) if len(shape) > 1 else points
    else:
        cells = np.fromiter(points, object) if objects else np.array(list(points), object)
        shape, points = cells.shape, cells.ravel()
    batch = batches.read(points, objects=objects)
    if batch.present is not None:
        raise ValueError("a missing value (NaN, NaT or None) has no rank")
    return batch, shape


def _exact_numbers(batch: ParsedValues, item_type: ItemType) -> list[Any]:
    if not item_type.unit:
        return [v.item() if isinstance(v, np.generic) else v for v in batch.values]
    given = infer(batch) or item_type
    tick = Fraction(1000) ** (UNITS.index(item_type.unit) - UNITS.index(given.unit or "s"))
    return [ticks * tick for ticks in to_items(batch, given).tolist()]


def _nearest(number: Any, item_type: ItemType) -> float | int:
    if item_type.kind == "float64":
        return float(number) if abs(number) < 1 << 1023 else math.inf if number > 0 else -math.inf
    return math.floor(Fraction(min(max(number, -INT64_LIMIT), INT64_LIMIT - 1)))
