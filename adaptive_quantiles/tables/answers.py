"""Quantiles, ranks, histograms and means for all the groups of a `SketchColumn` at once.

A group whose values are all still buffered is answered directly from those values, which is exact
and needs no compaction. Every other group gives the same answers as its stored sketch would.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_quantiles import flat
from adaptive_quantiles.arrays import Array, Ints
from adaptive_quantiles.errors import SketchFormatError
from adaptive_quantiles.items import FLOAT64, INT64, ItemType
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.percentiles import as_fractions, positions
from adaptive_quantiles.queries import bounds
from adaptive_quantiles.queries.view import ExactRuns, View, view_of
from adaptive_quantiles.tables.column import SketchColumn, in_one_type
from adaptive_quantiles.tables.layer import SketchLayer

_Groups = Ints | slice
_FOR_ALL_SKETCHES = np.s_[:, None]  # makes query values one column, which the sketches share
_LARGEST_FLOAT_IN_INT64 = float((1 << 63) - 1024)


class Answers:
    """Answers queries about a column of sketches. `counts` holds each group's exact count."""

    def __init__(self, column: SketchColumn) -> None:
        (column,) = in_one_type([column])
        self.item_type = column.options.item_type or FLOAT64
        self.counts = np.zeros(len(column), np.int64)
        self._layers = column.layers
        self._views = [entry for layer in column.layers for entry in _layer_views(layer)]
        for groups, view in self._views:
            self.counts[groups] = view.n

    def __len__(self) -> int:
        return len(self.counts)

    def quantiles(self, q: Any) -> Array:
        """Return the quantiles, with a row for each group and a column for each q.

        A group with no values gets NaN or NaT, or 0 if the items are int64.
        """
        ranks, order = self._sorted_ranks(q)
        items = self._allocate(len(ranks))
        for groups, view in self._views:
            items[:, groups] = view.items_at(ranks[:, groups])
        return self._as_result(items, order)

    def quantile_bounds(self, q: Any, confidence: float = 0.99) -> tuple[Array, Array]:
        """Return the lower and upper bounds of `quantiles(q)`, each in the same shape as it."""
        ranks, order = self._sorted_ranks(q)
        return self.bounds_at(ranks, confidence, order)

    def bounds_at(
        self, ranks: Ints, confidence: float, order: Ints | None = None
    ) -> tuple[Array, Array]:
        """Return the lower and upper bounds of the items at the given ranks.

        `ranks` has a column for each group, in which the ranks ascend and count from 1. The results
        have a row for each group. `order`, if given, rearranges their columns.
        """
        confidence = bounds.check_confidence(confidence)
        lower, upper = self._allocate(len(ranks)), self._allocate(len(ranks))
        for groups, view in self._views:
            lower[:, groups], upper[:, groups] = view.bounds_at(ranks[:, groups], confidence)
        return self._as_result(lower, order), self._as_result(upper, order)

    def ranks(self, x: Any, inclusive: bool = True) -> Ints:
        """Return the rank of `x` in each group. `x` is one value, or a value for each group."""
        ranks = np.zeros(len(self), np.int64)
        for groups, view, query in self._views_with_query_values(x):
            ranks[groups] = view.ranks(query, inclusive)
        return ranks

    def rank_bounds(self, x: Any, confidence: float = 0.99) -> tuple[Ints, Ints]:
        """Return the lower and upper bounds of `ranks(x)`."""
        confidence = bounds.check_confidence(confidence)
        lower, upper = np.zeros((2, len(self)), np.int64)
        for groups, view, query in self._views_with_query_values(x):
            lower[groups], upper[groups] = view.rank_bounds(query, confidence)
        return lower, upper

    def rank_table(self, xs: Any, inclusive: bool = True) -> Ints:
        """Return the ranks of a list of values: a row for each group, and a column for each."""
        query = QueryValues.of(xs, self._query_type)

        def ask(view: View | ExactRuns) -> Ints:
            if isinstance(view, ExactRuns):
                return view.rank_table(query, inclusive)
            return view.ranks(query.take(_FOR_ALL_SKETCHES), inclusive).T

        return self._count_table(ask, len(query.items))

    def histograms(self, edges: Any) -> Ints:
        """Return the counts of `ReqSketch.histogram`, with a row for each group."""
        query = QueryValues.of_edges(edges, self._query_type)

        def ask(view: View | ExactRuns) -> Ints:
            if isinstance(view, ExactRuns):
                return view.histograms(query)
            return np.diff(view.ranks(query.take(_FOR_ALL_SKETCHES), inclusive=False).T)

        return self._count_table(ask, len(query.items) - 1)

    @cached_property
    def sums(self) -> Array:
        """Each group's sum as a float64, counting weights. Times are summed as ticks."""
        return self._sums_divided_by(np.ones(len(self)))

    def means(self) -> Array:
        """Return each group's `ReqSketch.mean`, in the type that `mean_type` gives.

        A group with no values gets NaN or NaT.
        """
        means = self._sums_divided_by(np.maximum(self.counts, 1))
        if not self.item_type.unit:
            return np.where(self.counts > 0, means, np.nan)
        if not np.isfinite(means).all():
            raise SketchFormatError("corrupt sketch: the sum of its times is not a finite number")
        # A float64 cannot hold every tick, so the mean may fall just outside the items.
        least, greatest = self.quantiles([0, 1]).view(np.int64).T
        ticks = np.rint(means).clip(-(2.0**63), _LARGEST_FLOAT_IN_INT64).astype(np.int64)
        ticks = np.where(means > _LARGEST_FLOAT_IN_INT64, greatest, ticks).clip(least, greatest)
        times: Array = ticks.view(self.item_type.dtype)
        return times

    def _sums_divided_by(self, divisors: Array) -> Array:
        """Divide each sum, and only then undo the storage order, to round as `ReqSketch` does."""
        quotients = np.zeros(len(self))
        for layer in self._layers:
            own = flat.sums(layer.for_kernels()) / divisors
            if layer.options.tail == "low":  # a float x is stored as -x, and an integer as -1 - x
                own = (0.0 if self.item_type == FLOAT64 else -self.counts / divisors) - own
            quotients = np.where(layer.has_items, own, quotients)
        return quotients

    @property
    def _query_type(self) -> ItemType | None:
        """The type to convert query values to. If all groups are empty, any value has rank 0."""
        return self.item_type if self.counts.any() else None

    def _count_table(self, ask: Callable[[View | ExactRuns], Ints], width: int) -> Ints:
        """Collect a row of `width` counts for each group. An empty group has zeros."""
        if width and len(self._views) == 1 and self.counts.all():  # no need to copy a wide table
            return ask(self._views[0][1])
        table = np.zeros((len(self), width), np.int64)
        for groups, view in self._views if width else ():
            table[groups] = ask(view)
        return table

    def _sorted_ranks(self, q: Any) -> tuple[Ints, Ints | None]:
        """Return each group's rank for each q, in ascending order of q, as the views need them.

        The second result restores the caller's order. It is None if `q` was already ascending.
        """
        qs = as_fractions(q)
        order = sorted(range(len(qs)), key=qs.__getitem__)
        ranks = positions([qs[index] for index in order], self.counts)
        return ranks, None if order == sorted(order) else np.argsort(order)

    def _allocate(self, rank_count: int) -> Array:
        return np.empty((rank_count, len(self)), self.item_type.storage)

    def _as_result(self, items: Array, order: Ints | None) -> Array:
        """Mark the empty groups as missing, restore the order of q, and give each group a row."""
        item_type = self.item_type
        if not self.counts.all():
            items[:, self.counts == 0] = (
                0 if item_type == INT64 else item_type.blank((1,)).view(item_type.storage)
            )
        return (items if order is None else items[order]).view(item_type.dtype).T

    def _views_with_query_values(
        self, x: Any
    ) -> Iterator[tuple[_Groups, View | ExactRuns, QueryValues]]:
        query = QueryValues.of(x, self._query_type)
        rows = np.arange(len(self)) if query.shape else np.zeros(len(self), np.int64)
        return ((groups, view, query.take(rows[groups])) for groups, view in self._views)


def mean_type(item_type: ItemType) -> ItemType:
    """Return the type of a mean: float64 for numbers, and the item type for times and durations."""
    return item_type if item_type.unit else FLOAT64


def _layer_views(layer: SketchLayer) -> Iterator[tuple[_Groups, View | ExactRuns]]:
    """Yield up to two views of a layer, each with the indices of the groups that it answers for.

    The first is for the groups that have a flat sketch, and the second for those that have only
    buffered values.
    """
    has_state = layer.states.sizes > 0
    if layer.states.size:
        rows = np.flatnonzero(has_state)
        contents = (layer if len(rows) == len(layer) else layer.take(rows)).for_kernels()
        states = flat.combine(contents) if len(contents.values[0]) else contents.states
        yield rows, view_of(flat.stacks(states, layer.options), layer.options)
    rows = np.flatnonzero((layer.values.sizes > 0) & ~has_state)
    if len(rows):
        buffered = layer if len(rows) == len(layer) else layer.take(rows)
        _, _, (items, offsets), weights = buffered.for_kernels()
        view = ExactRuns(items, offsets, weights, buffered.counts, layer.options)
        yield slice(None) if buffered is layer else rows, view
