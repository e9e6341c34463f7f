"""Lookups in one stack of levels: the item at a rank, and the rank of a value.

Items here are as users see them, not in storage order. Ranks count from 1 at the minimum.
"""

from typing import Any, Protocol

import numpy as np

from adaptive_quantiles.algorithm import rounding
from adaptive_quantiles.arrays import Array, Ints, offsets_of
from adaptive_quantiles.compactor import protected_items
from adaptive_quantiles.items import orient
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.state import SketchState


class StackQueries(Protocol):
    """The lookups that `view` needs, in one non-empty stack or in a column of them.

    For a column, the last axis of every argument and result has one entry for each stack.
    """

    is_low_tail: bool

    @property
    def n(self) -> Any:
        """The number of items that each stack has seen."""

    def items_at(self, ranks: Ints) -> Array:
        """Estimate the items at these ranks."""

    def ranks(self, query: QueryValues, inclusive: bool, side: rounding.Side | None = None) -> Ints:
        """Estimate the ranks of the query values.

        With `side`, use the lowest or highest value that each item had before rounding. If the last
        axis of the query values has one entry, all the stacks of a column share them.
        """

    def frontiers(self) -> tuple[Array, Array]:
        """Return each stack's frontier, and whether it has one.

        The *frontier* is the item nearest the accurate end that a compaction may have removed.
        Answers between it and that end are exact. A stack that has never compacted has none.
        """


class SortedStack:
    """`StackQueries` for one stack: all its items in one sorted array, with their ranks."""

    def __init__(self, stack: SketchState) -> None:
        self._stack, self.n, self.is_low_tail = stack, stack.n, stack.options.tail == "low"
        runs = [level.items for level in reversed(stack.levels)]
        items = np.concatenate([np.fromiter([stack.farthest], stack.item_type.storage), *runs])
        level_weights = 1 << np.arange(len(runs), dtype=np.int64)[::-1]
        weights = np.repeat([1, *level_weights], [1, *map(len, runs)])
        order = items.argsort(kind="stable")
        items, weights = items[order], weights[order]
        # The farthest item was added with weight 1, so take that from the next item's weight.
        weights[1] -= 1
        if self.is_low_tail:
            items, weights = orient(items[::-1], "low"), weights[::-1]
        self.items, self.ranks_before = items, offsets_of(weights)

    def items_at(self, ranks: Ints) -> Array:
        return self.items[self.ranks_before.searchsorted(ranks) - 1]

    def ranks(self, query: QueryValues, inclusive: bool, side: rounding.Side | None = None) -> Ints:
        digits = self._stack.options.digits
        items = rounding.unrounded_bound(self.items, digits, side) if side else self.items
        return self.ranks_before[query.count_in(items, inclusive)]

    def frontiers(self) -> tuple[Array, Array]:
        stack = self._stack
        ghosts = [
            level.markers[-1][0]
            if level.markers
            else level.items.item(-protected_items(stack.options.k))
            for level in stack.levels
            if level.markers or level.section_length == 1
        ]
        frontier = np.fromiter([max(ghosts, default=stack.farthest)], stack.item_type.storage)
        return orient(frontier, stack.options.tail), np.array([bool(ghosts)])
