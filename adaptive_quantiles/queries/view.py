"""Views, which answer quantile and rank queries and give their error bounds.

`OneTailView` and `BothTailsView` work the same on one sketch and on a whole column of sketches (see
`StackQueries`). `ExactRuns` gives the same interface to groups that have only buffered values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_quantiles import kernels
from adaptive_quantiles.algorithm import rounding
from adaptive_quantiles.arrays import Array, Ints, Mask, run_sums, sizes_of
from adaptive_quantiles.compactor import protected_items
from adaptive_quantiles.items import orient
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.options import Options
from adaptive_quantiles.queries import bounds
from adaptive_quantiles.queries.stacks import StackQueries


class OneTailView:
    """Answers from one stack. "Near" and "far" are relative to its accurate end."""

    def __init__(self, stack: StackQueries, options: Options) -> None:
        self.stack, self.n, self._k, self._digits = stack, stack.n, options.k, options.digits
        self.items_at, self.ranks = stack.items_at, stack.ranks

    def bounds_at(self, ranks: Ints, confidence: float) -> tuple[Array, Array]:
        """Return a lower and an upper bound on the true item at each rank."""
        n, is_low_tail, exact_depth = self.n, self.stack.is_low_tail, self._exact_depth
        depths = ranks if is_low_tail else n - ranks + 1
        near, far = bounds.estimated_depths(depths, bounds.relative_error(self._k, confidence), n)
        exact = (depths <= exact_depth) | (depths == n)
        near = np.where(exact, depths, np.maximum(near, exact_depth))
        far = np.where(exact, depths, far)
        lower, upper = (near, far) if is_low_tail else (n - far + 1, n - near + 1)
        return (
            rounding.unrounded_bound(self.items_at(lower), self._digits, -1),
            rounding.unrounded_bound(self.items_at(upper), self._digits, 1),
        )

    def rank_bounds(self, query: QueryValues, confidence: float) -> tuple[Ints, Ints]:
        """Return a lower and an upper bound on the true inclusive rank of each query value.

        With `digits`, the lower bound assumes that each item was as high as it could have been
        before rounding, and the upper bound assumes that it was as low.
        """
        error = bounds.relative_error(self._k, confidence)
        lower, upper = self._rank_bounds(query, error, 1)
        return lower, self._rank_bounds(query, error, -1)[1] if self._digits else upper

    def _rank_bounds(
        self, query: QueryValues, error: float, side: rounding.Side
    ) -> tuple[Ints, Ints]:
        n, is_low_tail = self.n, self.stack.is_low_tail
        frontier, has_frontier = self._frontiers
        ranks = self.ranks(query, True, side)
        depths = ranks if is_low_tail else n - ranks
        counts_frontier = query.is_counted(
            rounding.unrounded_bound(frontier, self._digits, side), True
        )
        untouched = ~has_frontier | (counts_frontier != is_low_tail)
        exact = untouched | (depths < protected_items(self._k)) | (depths == n)
        near, far = bounds.true_depths(depths, error, n)
        near = np.where(exact, depths, np.maximum(near, self._exact_depth))
        far = np.where(exact, depths, np.minimum(far, n - 1))
        return (near, far) if is_low_tail else (n - far, n - near)

    @cached_property
    def _frontiers(self) -> tuple[Array, Array]:
        return self.stack.frontiers()

    @cached_property
    def _exact_depth(self) -> Ints:
        """The number of items at the accurate end that no compaction has touched."""
        (frontier, has_frontier), is_low_tail = self._frontiers, self.stack.is_low_tail
        ranks = self.ranks(QueryValues.at(frontier), not is_low_tail)
        untouched = np.where(has_frontier, ranks if is_low_tail else self.n - ranks, self.n)
        depths: Ints = np.maximum(untouched, np.minimum(protected_items(self._k), self.n))
        return depths


class BothTailsView:
    """Answers from the low stack up to the median, and from the high stack above it.

    The two stacks can disagree near the median. To keep the answers in order, the low stack's are
    capped at one item, the *pivot*, and the high stack's are raised to it.
    """

    def __init__(self, high: StackQueries, low: StackQueries, options: Options) -> None:
        self.n, self.high, self.low = high.n, OneTailView(high, options), OneTailView(low, options)
        # The pivot is the low stack's median, lowered if necessary so that it never replaces an
        # answer that the high stack knows exactly.
        middle = np.atleast_1d(self.n // 2)
        exact_from = np.maximum(middle, self.n - protected_items(options.k)) + 1
        self.pivot = _minimum(low.items_at(np.maximum(middle, 1)), high.items_at(exact_from))

    def items_at(self, ranks: Ints) -> Array:
        low, high = self.low.items_at(ranks), self.high.items_at(ranks)
        return np.where(ranks <= self.n // 2, _minimum(low, self.pivot), _maximum(high, self.pivot))

    def ranks(self, query: QueryValues, inclusive: bool) -> Ints:
        high = np.maximum(self.high.ranks(query, inclusive), self.n // 2)
        is_high = query.is_counted(self.pivot, inclusive)
        return np.where(is_high, high, self.low.ranks(query, inclusive))

    def bounds_at(self, ranks: Ints, confidence: float) -> tuple[Array, Array]:
        is_low_half, answers = ranks <= self.n // 2, self.items_at(ranks)
        sides = (view.bounds_at(ranks, confidence) for view in (self.low, self.high))
        lower, upper = (np.where(is_low_half, low, high) for low, high in zip(*sides, strict=True))
        return _minimum(lower, answers), _maximum(upper, answers)

    def rank_bounds(self, query: QueryValues, confidence: float) -> tuple[Ints, Ints]:
        """Intersect both stacks' bounds. Each gets half of the allowed probability of failure."""
        stricter = min(1 - (1 - confidence) / 2, np.nextafter(1, 0))
        low, high = (view.rank_bounds(query, stricter) for view in (self.low, self.high))
        answers = self.ranks(query, inclusive=True)
        lower, upper = np.maximum(low[0], high[0]), np.minimum(low[1], high[1])
        return np.minimum(lower, answers), np.maximum(upper, answers)


View = OneTailView | BothTailsView


def view_of(stacks: Sequence[StackQueries], options: Options) -> View:
    """Return the view of one stack, or of a high stack and a low stack in that order."""
    if len(stacks) == 1:
        return OneTailView(stacks[0], options)
    return BothTailsView(stacks[0], stacks[1], options)


@dataclass(eq=False)
class ExactRuns:
    """Exact answers from one non-empty run of buffered items for each group.

    The items have been converted by `orient`, but may be unsorted and not yet rounded.
    """

    items: Array
    offsets: Ints
    weights: Ints | None
    n: Ints
    options: Options
    # The last result of `items_at`. Callers often ask for the bounds of the same ranks next.
    _last: tuple[Ints, Array] | None = None

    def items_at(self, ranks: Ints) -> Array:
        """Return the items at these ranks. `ranks` has one ascending column for each run."""
        if self._last and np.array_equal(self._last[0], ranks):
            return self._last[1]
        step = -1 if self.options.tail == "low" else 1
        sorted_indices = ranks - 1 if step > 0 else self.n - ranks[::-1]
        chosen = kernels.select_runs(self.items, self.offsets, sorted_indices, self.weights)
        chosen = rounding.rounded(chosen.ravel(), self.options).reshape(chosen.shape)
        self._last = ranks, orient(chosen[::step], self.options.tail)
        return self._last[1]

    def bounds_at(self, ranks: Ints, confidence: float) -> tuple[Array, Array]:
        """Return bounds on those items. The two are equal unless the items are rounded."""
        items, digits = self.items_at(ranks), self.options.digits
        return rounding.unrounded_bound(items, digits, -1), rounding.unrounded_bound(
            items, digits, 1
        )

    def rank_bounds(self, query: QueryValues, confidence: float) -> tuple[Ints, Ints]:
        return self.ranks(query, True, 1), self.ranks(query, True, -1)

    def ranks(self, query: QueryValues, inclusive: bool, side: rounding.Side | None = None) -> Ints:
        """Return each run's rank of its own query value. `side` is as in `StackQueries`."""
        items = self._user_items()
        items = rounding.unrounded_bound(items, self.options.digits, side) if side else items
        counted = query.take(self._run_of_each_item()).is_counted(items, inclusive)
        return run_sums(counted if self.weights is None else counted * self.weights, self.offsets)

    def rank_table(self, query: QueryValues, inclusive: bool) -> Ints:
        """Return every run's rank of every query value, with a row for each run."""
        counts_equals = query.counts_equals(inclusive)
        order = np.lexsort((counts_equals, query.items))
        counts = self._bin_counts(query.items[order], counts_equals[order])
        ranks: Ints = counts.cumsum(axis=1, out=counts)[:, :-1]
        return ranks if (order[1:] > order[:-1]).all() else ranks[:, order.argsort()]

    def histograms(self, edges: QueryValues) -> Ints:
        """Return a row of counts for each run. `edges` is from `QueryValues.of_edges`."""
        return self._bin_counts(edges.items, edges.counts_equals(False))[:, 1:-1]

    def _bin_counts(self, points: Array, counts_equals: Mask) -> Ints:
        """Count each run's items below the first point, between each two, and above the last.

        The points must ascend. This reads the items once, however many points there are.
        """
        items, bins = self._user_items(), len(points) + 1
        # An item's bin is the number of points that do not count it.
        cells = self._run_of_each_item() * bins
        if counts_equals.any():
            cells += points[counts_equals].searchsorted(items, "left")
        if not counts_equals.all():
            cells += points[~counts_equals].searchsorted(items, "right")
        counts = np.zeros((len(self.n), bins), np.int64)
        np.add.at(counts.ravel(), cells, 1 if self.weights is None else self.weights)
        return counts

    def _user_items(self) -> Array:
        """Return the items as users see them: rounded, and no longer in storage order."""
        return orient(rounding.rounded(self.items, self.options), self.options.tail)

    def _run_of_each_item(self) -> Ints:
        return np.arange(len(self.n), dtype=np.int64).repeat(sizes_of(self.offsets))


def _minimum(one: Array, other: Array) -> Array:
    """Like `np.minimum`, but objects need to support only `<`."""
    return np.where(other < one, other, one)


def _maximum(one: Array, other: Array) -> Array:
    return np.where(one < other, other, one)
