"""`ReqSketch`, the public class. It checks arguments, and leaves the work to other modules.

Updates and merges go through `buffering` to `state` and `compactor`, and queries go to `queries`.
Plots and the notebook view are in `display`.

The sketch departs from the paper in these ways, each explained in docs/guarantees.md:

- Algorithm 1 returns after a special compaction.
- A whole batch is added before a compaction, and any number of sketches merge in one step.
- A large batch is sketched on its own, by selecting the items that survive, and then merged.
- Coins come from a stored state that depends on the data, and are used in opposite pairs.
- A weighted item is copied to each level where its weight has a set bit. In a large batch, it
  counts as that many repeats.
- A level drops its markers once its section length is 1.
- The item farthest from the accurate end is kept exactly.
- A sketch can keep both tails, round its items, and continue with a smaller k.
"""

from __future__ import annotations

import datetime
import math
import struct
from collections.abc import Iterable, Iterator, Sequence, Sized
from decimal import Decimal
from fractions import Fraction
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from adaptive_quantiles.arrays import Array, Ints
from adaptive_quantiles.buffering import flushed
from adaptive_quantiles.buffering.buffered import MAX_BUFFERED_SCALARS, BufferedSketch
from adaptive_quantiles.buffering.flushed import FlushedSketch
from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.items import FLOAT64, OBJECT, ItemType, Tail, batches, conversion
from adaptive_quantiles.items.conversion import EXACT_IN_FLOAT64
from adaptive_quantiles.items.query_values import QueryValues
from adaptive_quantiles.options import Options, ShrinkTarget
from adaptive_quantiles.percentiles import as_fractions, positions
from adaptive_quantiles.queries import bounds
from adaptive_quantiles.queries.contents import weighted_items
from adaptive_quantiles.queries.view import View
from adaptive_quantiles.state import SketchState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Number: TypeAlias = "float | Fraction | Decimal | np.floating[Any] | np.integer[Any]"
# One value to rank. A sketch of objects also takes any other object.
Scalar: TypeAlias = "Number | str | bytes | datetime.date | datetime.timedelta | np.generic"

_NUMBERS = (float, int, np.float64)
_INT64 = np.dtype(np.int64)


class Level(NamedTuple):
    """The size and parameters of one level of a sketch, as `ReqSketch.levels` lists them.

    Attributes
    ----------
    size : int
        The number of items that the level holds.
    capacity : int
        The size at which the level is compacted. It starts at 8 × k, and can double.
    section_length : int
        The paper's K. It starts at k, and halves when the capacity doubles.
    """

    size: int
    capacity: int
    section_length: int


class ReqSketch:
    """A small, mergeable summary of many values that estimates their quantiles.

    The estimates are most accurate at one end of the distribution, *the accurate end*, which is the
    high end by default. An estimate that lies R items from that end is off by at most eps × R
    ranks, except with probability delta. With the defaults and a million values, p99 is within 100
    ranks of the truth, and p99.9 is exact. The guarantee holds for any data, in any order, after
    any merges.

    Every answer is exact while the sketch has seen fewer than 8 × k values (2,048 by default). The
    count, the minimum, the maximum and the 4 × k values nearest the accurate end are always exact,
    apart from rounding to `digits`.

    Parameters
    ----------
    eps : float, default 0.01
        The relative rank error, above 0 and below 1. Halving it roughly doubles the size.
    delta : float, default 0.01
        The probability that one answer exceeds that error, above 0 and at most 0.125.
    k : int, optional
        Sets the size and accuracy directly, in place of `eps` and `delta`. It is a power of two
        from 2 to 2**20. The default `eps` and `delta` give 256.
    tail : {"high", "low", "both"}, default "high"
        The accurate end. Use "high" for p99 and "low" for p1. With "both", the error is
        relative to the nearer end, and the sketch is twice as large.
    seed : int, default 0
        Seeds the sketch's random choices. The same seed, data and sequence of calls give the
        same sketch. Sketches of different data may share a seed.
    dtype : str or type, optional
        The type of the items: "float64", "int64", a time type such as "timedelta64[us]" or
        "datetime64[ns, UTC]", or `object` for anything that can be ordered. By default the
        first values decide: numbers become float64, and times and durations keep their type.
    digits : int, optional
        Round floats and durations to this many significant digits, from 1 to 15. Three digits
        move a value by at most 0.5%, and make the stored sketch far smaller. By default nothing
        is rounded.

    Raises
    ------
    ValueError
        If an option is out of range, if `k` is given with `eps` or `delta`, or if `digits` is
        given with a `dtype` other than floats or durations.

    See Also
    --------
    adaptive_quantiles.quantiles : Percentiles for each group of a table.
    adaptive_quantiles.trees.merge_tree : Merge many sketches.

    Notes
    -----
    A call that raises an error leaves the sketch unchanged. Any number of threads may read one
    sketch at once, but `update` and `merge` need a lock against every other use of it.

    Examples
    --------
    >>> from adaptive_quantiles import ReqSketch
    >>> sketch = ReqSketch().update(range(1, 1_000_001))
    >>> sketch.quantile(0.9999)
    999900.0
    >>> abs(sketch.quantile(0.99) - 990_000) <= 100
    True
    >>> sketch.retained < 20_000
    True
    """

    __slots__ = ("_buffered",)

    def __init__(
        self,
        eps: float | None = None,
        delta: float | None = None,
        *,
        k: int | None = None,
        tail: Tail = "high",
        seed: int = 0,
        dtype: DTypeLike | None = None,
        digits: int | None = None,
    ) -> None:
        """Create an empty sketch. The class's docstring describes the options."""
        if isinstance(eps, Sized) and not isinstance(eps, str):
            raise ValueError(
                f"the first argument is eps, a number, not {describe_type(eps)}; add values with "
                "ReqSketch().update(values), or read a stored sketch with ReqSketch.from_bytes"
            )
        self._buffered = BufferedSketch(
            SketchState.single_level(Options.of(eps, delta, k, tail, seed, dtype, digits))
        )

    def update(self, values: Any, weights: Number | Iterable[Any] | None = None) -> Self:
        """Add one value or many.

        Missing values (NaN, None, NA and NaT) are skipped. Passing many values in one call is much
        faster than passing them one at a time.

        Parameters
        ----------
        values : scalar or iterable
            One value, any iterable, a NumPy array of any shape, or a pandas, Polars or Arrow
            column. To add a tuple as one item of a sketch of objects, wrap it in a list.
        weights : int or iterable of int, optional
            How many times each value counts: a whole number from 0 for each value, or one for all.
            A missing weight counts as 0.

        Returns
        -------
        ReqSketch
            This sketch, so that calls can be chained.

        Raises
        ------
        TypeError
            If the values are of the wrong kind, such as strings for a sketch of numbers.
        ValueError
            If the item type cannot hold a value exactly, if a weight is negative or fractional, or
            if the values and weights differ in length.
        OverflowError
            If the count would exceed 2**63 - 1.

        See Also
        --------
        merge : Add the contents of other sketches.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update([12.5, 7.0, None, 30.1]).update(9.4)
        >>> sketch.n
        4
        >>> ReqSketch().update([10, 500], weights=[99, 1]).quantile(0.99)
        10.0
        """
        # The common small inputs go straight into a buffer. Any other is converted first.
        buffered, kind = self._buffered, type(values)
        is_lossless = kind is np.ndarray and values.dtype in buffered.array_types
        if weights is not None:
            if not (
                is_lossless
                and type(weights) is np.ndarray
                and weights.dtype == _INT64
                and weights.shape == values.shape
                and buffered.try_buffer_weighted(values, weights, values.size)
            ):
                self._buffered = _converted_and_added(buffered, values, weights)
        elif kind in buffered.scalar_types and (
            kind is not int or -EXACT_IN_FLOAT64 <= values <= EXACT_IN_FLOAT64
        ):
            buffered.scalars.append(values)
            if len(buffered.scalars) >= MAX_BUFFERED_SCALARS:
                self._buffered = buffered.flushed()
        elif is_lossless and values.size < buffered.room:
            buffered.values += values.astype(buffered.storage, copy=False).tobytes()
            buffered.room -= values.size
        elif kind is list and len(values) < buffered.room and _are_floats_for(buffered, values):
            buffered.values += struct.pack(f"{len(values)}d", *values)
            buffered.room -= len(values)
        else:
            self._buffered = _converted_and_added(buffered, values, None)
        return self

    def merge(self, other: ReqSketch, *more: ReqSketch) -> Self:
        """Add everything that other sketches have seen to this one.

        The result has the same error guarantee as one sketch of all the values, in whatever order
        sketches are merged. The other sketches keep their contents.

        Parameters
        ----------
        other : ReqSketch
            A sketch with the same `k`, `tail`, `digits` and item type. Its seed and time zone may
            differ.
        *more : ReqSketch
            More such sketches, to merge in the same step.

        Returns
        -------
        ReqSketch
            This sketch, so that calls can be chained.

        Raises
        ------
        TypeError
            If an argument is not a `ReqSketch`.
        ValueError
            If the options do not match. Use `shrink` to match `k` or `digits`.
        OverflowError
            If the count would exceed 2**63 - 1.

        See Also
        --------
        adaptive_quantiles.trees.merge_tree : Merge many sketches into a new one.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> monday = ReqSketch().update([10, 20, 30])
        >>> tuesday = ReqSketch().update([40, 50])
        >>> week = ReqSketch().merge(monday, tuesday)
        >>> week.n, week.quantile(0.5)
        (5, 30.0)
        """
        for given in (other, *more):
            if not isinstance(given, ReqSketch):
                raise TypeError(
                    f"can only merge a ReqSketch, not {type(given).__name__}; "
                    "use update() for values and from_bytes() for a stored sketch"
                )
        others = [given._flushed_sketch() for given in (other, *more)]
        self._buffered = self._buffered.with_sketches(others)
        return self

    def shrink(self, k: int | None = None, digits: int | None = None) -> Self:
        """Return a smaller, less accurate copy of the sketch.

        The copy has the error guarantee of a sketch that was built with the new options, and merges
        with such sketches.

        Parameters
        ----------
        k : int, optional
            The new `k`: a power of two from 2 up to the current one. By default it is unchanged.
        digits : int, optional
            The new number of significant digits, from 1 to 15 and no more than the current one. By
            default it is unchanged.

        Returns
        -------
        ReqSketch
            A new sketch. This one is unchanged.

        Raises
        ------
        ValueError
            If `k` or `digits` is invalid or would grow, or if `digits` is given for items other
            than floats and durations.

        See Also
        --------
        to_bytes : Serialize the sketch.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update(range(1, 100_001))
        >>> small = sketch.shrink(k=32, digits=3)
        >>> small.retained < sketch.retained / 4
        True
        >>> sketch.quantile(0.9992), small.quantile(0.9992)
        (99920.0, 99900.0)
        """
        return self._of(flushed.shrunk(self._flushed_sketch(), ShrinkTarget.of(k, digits)))

    @overload
    def quantile(self, q: Sequence[Number] | NDArray[Any]) -> NDArray[Any]: ...
    @overload
    def quantile(self, q: Number | Iterable[Any]) -> Any: ...
    def quantile(self, q: Number | Iterable[Any]) -> Any:
        """Estimate the q-th quantile.

        The true quantile is the ⌈q·n⌉-th smallest value, as in SQL's `percentile_disc`. If that is
        R items from the accurate end, the estimate's rank is within eps × R of it, except with
        probability delta. With the defaults, the estimate of p99 lies between the true p98.99 and
        p99.01, and that of the median between p49.5 and p50.5.

        The answer is exact if the sketch has seen fewer than 8 × k values (2,048 by default), if it
        is among the 4 × k values nearest the accurate end, or if `q` is 0 or 1. It is never
        interpolated: it is one of the values seen, rounded if the sketch has `digits`.

        Parameters
        ----------
        q : float or array-like of float
            From 0 to 1, so p99 is 0.99. A float is read as a decimal of 14 significant digits, so
            `99.9 / 100` is exactly 0.999. A `Fraction` or `Decimal` is used as it is.

        Returns
        -------
        scalar or numpy.ndarray
            An item of the sketch's type, or an array of them in the shape of `q`. An empty sketch
            gives NaN, or NaT for times and durations.

        Raises
        ------
        TypeError
            If `q` is not a number.
        ValueError
            If `q` is not from 0 to 1.

        See Also
        --------
        quantile_bounds : A range that contains the true quantile.
        rank : The inverse question.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update(range(1, 101))
        >>> sketch.quantile(0.99)
        99.0
        >>> sketch.quantile([0, 0.5, 1])
        array([  1.,  50., 100.])
        """
        buffered = self._flushed()
        given: Any = q  # mypy cannot follow the test of its type
        if type(given) in _NUMBERS and (scalars := buffered.scalar_view):
            item = scalars.quantile(given)
            return self._to_user(np.array(item), ()) if buffered.holds_times else item
        ranks, view = self._ranks_of_quantiles(q), buffered.view
        return self._to_user(view.items_at(ranks) if view else None, np.shape(given))

    @overload
    def rank(self, x: Scalar, inclusive: bool = True) -> int: ...
    @overload
    def rank(
        self, x: list[Any] | range | NDArray[Any], inclusive: bool = True
    ) -> NDArray[np.int64]: ...
    @overload
    def rank(self, x: object, inclusive: bool = True) -> Any: ...
    def rank(self, x: Any, inclusive: bool = True) -> int | NDArray[np.int64]:
        """Estimate how many values are at most `x`.

        If R values lie between `x` and the accurate end, the estimate is off by at most eps × R,
        except with probability delta. It is exact if the sketch has seen fewer than 8 × k values,
        or if R is below 4 × k. With `digits`, it counts the rounded values.

        Parameters
        ----------
        x : scalar or array-like
            One value or many, of the same kind as the items. They need not have been seen.
        inclusive : bool, default True
            If False, count only the values below `x`.

        Returns
        -------
        int or numpy.ndarray
            A count from 0 to `n`, or an int64 array of them in the shape of `x`.

        Raises
        ------
        TypeError
            If `x` is of the wrong kind, such as a time for a sketch of numbers.
        ValueError
            If `x` is NaN, NaT or None.

        See Also
        --------
        cdf : The same as a fraction of `n`.
        rank_bounds : A range that contains the true rank.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update([10, 20, 20, 30])
        >>> sketch.rank(20), sketch.rank(20, inclusive=False)
        (3, 1)
        >>> sketch.rank([5, 25, 99])
        array([0, 3, 4])
        """
        buffered = self._flushed()
        # The fast path needs no conversion, because Python compares floats and ints exactly.
        is_number = type(x) in _NUMBERS and x == x
        if is_number and not buffered.holds_times and (scalars := buffered.scalar_view):
            return scalars.rank_of(x if type(x) is int else float(x), inclusive)
        query, view = self._query_values(x), buffered.view
        ranks: int | Ints = _shaped(view.ranks(query, inclusive) if view else None, query.shape)
        return ranks

    @overload
    def cdf(self, x: Scalar) -> float: ...
    @overload
    def cdf(self, x: list[Any] | range | NDArray[Any]) -> NDArray[np.float64]: ...
    @overload
    def cdf(self, x: object) -> Any: ...
    def cdf(self, x: object) -> Any:
        """Estimate the fraction of values that are at most `x`.

        This is `rank(x) / n`, and is as accurate as `rank`. With the defaults, the fraction *above*
        `x` is within 1% of its true value, with 99% probability.

        Parameters
        ----------
        x : scalar or array-like
            One value or many, of the same kind as the items. They need not have been seen.

        Returns
        -------
        float or numpy.ndarray
            A fraction from 0 to 1, or an array of them in the shape of `x`. An empty sketch gives
            NaN.

        Raises
        ------
        TypeError
            If `x` is of the wrong kind, such as a time for a sketch of numbers.
        ValueError
            If `x` is NaN, NaT or None.

        See Also
        --------
        rank : The same as a count.
        rank_bounds : Bounds on that count. Divide them by `n` for bounds on the fraction.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> latencies = ReqSketch().update([80, 120, 240, 900])
        >>> latencies.cdf(250)
        0.75
        """
        return self.rank(x) / (self.n or np.nan)

    def histogram(self, edges: Iterable[Any]) -> NDArray[np.int64]:
        """Estimate how many values lie between each pair of neighbouring edges.

        Each count is the difference of two estimated ranks, so it has the error of both (see
        `rank`). A narrow bin far from the accurate end can have a large relative error.

        Parameters
        ----------
        edges : array-like
            At least two ascending values. As in `numpy.histogram`, each bin includes its lower
            edge, and only the last includes its upper edge.

        Returns
        -------
        numpy.ndarray
            An int64 count for each bin. Values outside the edges are not counted.

        Raises
        ------
        TypeError
            If the edges are of the wrong kind for the items.
        ValueError
            If there are fewer than two edges, if they descend, or if one is missing.

        See Also
        --------
        rank : The count up to one value.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> latencies = ReqSketch().update([80, 100, 240, 900, 4000])
        >>> latencies.histogram([0, 100, 1000, float("inf")])
        array([1, 3, 1])
        """
        query = QueryValues.of_edges(edges, self._buffered.options.item_type)
        view = self._sorted_view()
        if not view:
            return np.zeros(len(query.items) - 1, np.int64)
        return np.diff(view.ranks(query, False))

    @overload
    def rank_bounds(self, x: Scalar, confidence: float = 0.99) -> tuple[int, int]: ...
    @overload
    def rank_bounds(
        self, x: list[Any] | range | NDArray[Any], confidence: float = 0.99
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
    @overload
    def rank_bounds(self, x: object, confidence: float = 0.99) -> tuple[Any, Any]: ...
    def rank_bounds(self, x: object, confidence: float = 0.99) -> tuple[Any, Any]:
        """Return a range that contains the true number of values at most `x`.

        The two bounds are equal where the sketch knows that its answer is exact. With `digits`,
        they bound the rank among the values as they were before rounding.

        Parameters
        ----------
        x : scalar or array-like
            One value or many, of the same kind as the items. They need not have been seen.
        confidence : float, default 0.99
            The minimum probability that each pair of bounds contains the truth, above 0 and below
            1.

        Returns
        -------
        lower : int or numpy.ndarray
            The lower bound, in the shape of `x`. An empty sketch gives 0.
        upper : int or numpy.ndarray
            The upper bound, likewise in the shape of `x`.

        Raises
        ------
        TypeError
            If `x` is of the wrong kind, such as a time for a sketch of numbers.
        ValueError
            If `x` is NaN, NaT or None, or if `confidence` is out of range.

        See Also
        --------
        rank : The estimate itself.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update(range(1, 100_001))
        >>> lower, upper = sketch.rank_bounds(50_000)
        >>> lower < 50_000 < upper
        True
        >>> sketch.rank_bounds(99_900)
        (99900, 99900)

        For the fraction of values *above* `x`, the bounds change places. The true one here is 0.5:

        >>> least, most = 1 - upper / sketch.n, 1 - lower / sketch.n
        >>> least < 0.5 < most
        True
        """
        query, view = self._query_values(x), self._sorted_view()
        bounds.check_confidence(confidence)
        lower, upper = view.rank_bounds(query, confidence) if view else (None, None)
        return _shaped(lower, query.shape), _shaped(upper, query.shape)

    @overload
    def quantile_bounds(
        self, q: Sequence[Number] | NDArray[Any], confidence: float = 0.99
    ) -> tuple[NDArray[Any], NDArray[Any]]: ...
    @overload
    def quantile_bounds(
        self, q: Number | Iterable[Any], confidence: float = 0.99
    ) -> tuple[Any, Any]: ...
    def quantile_bounds(
        self, q: Number | Iterable[Any], confidence: float = 0.99
    ) -> tuple[Any, Any]:
        """Return a range that contains the true q-th quantile of the values seen.

        The two bounds are equal where the sketch knows that its answer is exact. With `digits`,
        they are widened to contain the value as it was before rounding. They cover only the
        sketch's error, not the sampling error of the values themselves.

        Parameters
        ----------
        q : float or array-like of float
            From 0 to 1, so p99 is 0.99. A float is read as a decimal of 14 significant digits, so
            `99.9 / 100` is exactly 0.999. A `Fraction` or `Decimal` is used as it is.
        confidence : float, default 0.99
            The minimum probability that each pair of bounds contains the truth, above 0 and below
            1.

        Returns
        -------
        lower : scalar or numpy.ndarray
            The lower bound, in the shape of `q`. An empty sketch gives NaN or NaT.
        upper : scalar or numpy.ndarray
            The upper bound, likewise in the shape of `q`.

        Raises
        ------
        TypeError
            If `q` is not a number.
        ValueError
            If `q` or `confidence` is out of range.

        See Also
        --------
        quantile : The estimate itself.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch().update(range(1, 100_001))
        >>> lower, upper = sketch.quantile_bounds(0.5)
        >>> lower < 50_000 < upper
        True
        >>> sketch.quantile_bounds(0.999)
        (99900.0, 99900.0)
        """
        ranks, view = self._ranks_of_quantiles(q), self._sorted_view()
        bounds.check_confidence(confidence)
        lower, upper = view.bounds_at(ranks, confidence) if view else (None, None)
        shape = np.asarray(q).shape
        return self._to_user(lower, shape), self._to_user(upper, shape)

    def items(self) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """Return the values that the sketch holds, and how many of those seen each stands for.

        They describe the same distribution as the queries: `rank(x)` is the sum of the weights of
        the values up to `x`. So they are exact while the sketch has seen fewer than 8 × k values,
        and for the 4 × k values nearest the accurate end. Elsewhere a running sum of the weights is
        as accurate as `rank`, but a single weight does not say how often its value was seen.

        With `tail="both"`, the lower half comes from the low tail and the upper half from the high
        tail, so both ends are accurate and nothing is counted twice.

        Returns
        -------
        values : numpy.ndarray
            Distinct values in ascending order, from `min` to `max`, of the type that `quantile`
            returns. They are rounded if the sketch has `digits`. An empty sketch has none.
        weights : numpy.ndarray
            A positive int64 weight for each value. The weights sum to `n`.

        See Also
        --------
        histogram : Estimated counts between edges of your choice.
        update : Add values with weights.

        Notes
        -----
        Both arrays are new, so changing them does not affect the sketch. A sketch of objects
        returns the objects that it was given, not copies, and one for each set of equal objects.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update([30, 10, 20, 10]).items()
        (array([10., 20., 30.]), array([2, 1, 1]))
        >>> values, weights = ReqSketch().update(range(1_000_000)).items()
        >>> len(values) < 20_000, int(weights.sum())
        (True, 1000000)
        """
        buffered = self._flushed()
        items, weights = np.empty(0, buffered.storage), np.empty(0, np.int64)
        if buffered.view:
            items, weights = weighted_items(buffered.view, buffered.stacks)
        return self._to_user(items, items.shape), weights

    def plot(self, ax: Axes | None = None, **line_style: Any) -> Axes:
        """Plot the value at each percentile with Matplotlib, on an axis that opens up the tail.

        The line is `quantile(q)`, and the band around it is `quantile_bounds(q)` at 99% confidence
        for each q. The band is often thinner than the line. The x axis is q on a logit scale, where
        p50, p90, p99 and p99.9 are almost evenly spaced. The curve runs from p10 to the maximum for
        the high tail, from the minimum to p90 for the low tail, and from end to end for both.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. Pass the result of an earlier call to compare sketches, which may
            differ in count and options. By default a new figure is made.
        **line_style
            Passed to `Axes.plot`, such as `color` or `linestyle`. A `label` also adds a legend.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ImportError
            If Matplotlib is missing. The `plot` extra installs it.
        TypeError
            If the sketch holds objects, or if `ax` is not an `Axes`.
        ValueError
            If the curve has a finite number beyond ±1e300, or a year outside 1000 to 9000.

        See Also
        --------
        quantile_bounds : The bounds as numbers.

        Notes
        -----
        Durations are drawn in seconds, and times in the zone of the first sketch on the axes. Where
        a value or its bound is infinite, a shaded column is drawn in its place. An empty sketch
        adds a line with no points. The curve stops at q = 1e-12 and at q = 1 - 1e-12.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> before = ReqSketch().update(range(1, 100_001))
        >>> after = ReqSketch().update(range(1, 50_001))
        >>> ax = before.plot(label="before")
        >>> ax = after.plot(ax, label="after", linestyle="--")
        >>> [tick.get_text() for tick in ax.get_xticklabels()]
        ['p10', 'p50', 'p90', 'p99', 'p99.9', 'p99.99', 'p99.999']
        >>> ax.figure.savefig("latency.png")
        """
        from adaptive_quantiles.display import plotting

        buffered = self._flushed()
        return plotting.plot(buffered.view, buffered.options, ax, line_style)

    @property
    def n(self) -> int:
        """The exact number of values seen, counting weights and excluding missing values.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update([1.5, None, 2.5], weights=10).n
        20
        """
        return self._flushed_sketch().n

    @property
    def min(self) -> Any:
        """The smallest value seen, or NaN or NaT if the sketch is empty.

        It is exact, apart from rounding to `digits`.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update([3, 1, 2]).min
        1.0
        """
        return self.quantile(0)

    @property
    def max(self) -> Any:
        """The largest value seen, or NaN or NaT if the sketch is empty.

        It is exact, apart from rounding to `digits`.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update([3, 1, 2]).max
        3.0
        """
        return self.quantile(1)

    @property
    def mean(self) -> Any:
        """The mean of all values seen, or NaN or NaT if the sketch is empty.

        It comes from a float64 sum of all the values, not from the retained items. With `digits`,
        it may be off by as much as the rounding. It is a float for numbers, and of the item type
        for times and durations.

        Raises
        ------
        TypeError
            If the sketch holds objects.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update([10, 20, 60]).mean
        30.0
        """
        if self._buffered.options.item_type == OBJECT:
            raise TypeError("a sketch of dtype=object has no mean")
        mean = self._mean_item()
        return self._to_user(None if mean is None else np.array(mean), ())

    @property
    def retained(self) -> int:
        """The number of items that the sketch stores, which grows with the logarithm of `n`.

        See Also
        --------
        adaptive_quantiles.trees.space_bound : An upper bound on this number.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update(range(1000)).retained
        1000
        >>> ReqSketch().update(range(1_000_000)).retained < 20_000
        True
        """
        return self._state().retained

    @property
    def levels(self) -> tuple[Level, ...]:
        """The `size`, `capacity` and `section_length` of each level, from level 0 up.

        An item on level h stands for 2**h values. With `tail="both"`, these are the levels of the
        high tail.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().update(range(1000)).levels
        (Level(size=1000, capacity=2048, section_length=256),)
        """
        return tuple(
            Level(len(level.items), level.capacity, level.section_length)
            for level in self._state().levels
        )

    @property
    def k(self) -> int:
        """The parameter that sets the size and accuracy, as given or from `eps` and `delta`.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().k, ReqSketch(eps=0.05).k
        (256, 64)
        """
        return self._buffered.options.k

    @property
    def tail(self) -> Tail:
        """The accurate end: "high", "low" or "both".

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().tail
        'high'
        """
        return self._buffered.options.tail

    @property
    def digits(self) -> int | None:
        """The number of significant digits that values are rounded to, or None.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> sketch = ReqSketch(digits=3).update(123.456)
        >>> sketch.digits, sketch.max
        (3, 123.0)
        """
        return self._buffered.options.digits

    @property
    def dtype(self) -> str | None:
        """The name of the item type, or None until an option or the first values decide it.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> ReqSketch().dtype is None
        True
        >>> ReqSketch().update([1, 2]).dtype
        'float64'
        """
        item_type = self._buffered.options.item_type
        return str(item_type) if item_type else None

    def to_bytes(self) -> bytes:
        """Serialize the sketch, losing nothing.

        The Dask and Spark functions read and write the same format, and every later release will
        read it.

        Returns
        -------
        bytes
            The stored sketch, with its options and a checksum.

        Raises
        ------
        TypeError
            If the sketch holds objects other than strings or bytes. Use `pickle` for those.
        ValueError
            If the result would exceed 2 GiB.

        See Also
        --------
        from_bytes : Restore the sketch.
        shrink : Make it smaller first.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> len(ReqSketch().update(1.5).to_bytes())
        31
        """
        return flushed.encode(self._flushed_sketch())

    @classmethod
    def from_bytes(cls, blob: bytes | bytearray | memoryview) -> Self:
        """Restore a stored sketch.

        The result gives the same answers as the original, and can be updated and merged. The bytes
        are fully checked, so they need not come from a trusted source.

        Parameters
        ----------
        blob : bytes, bytearray or memoryview
            The result of `to_bytes`, or one cell of a column of sketches from `sketches`, Dask or
            Spark. Skip null cells, which stand for groups with no values: None raises an error.

        Returns
        -------
        ReqSketch
            A new sketch.

        Raises
        ------
        SketchFormatError
            If the bytes are not a sketch, are corrupt, or are in a newer format.

        See Also
        --------
        to_bytes : Serialize a sketch.

        Examples
        --------
        >>> from adaptive_quantiles import ReqSketch
        >>> stored = ReqSketch().update([10, 20, 30]).to_bytes()
        >>> ReqSketch.from_bytes(stored).quantile(0.5)
        20.0
        """
        return cls._of(flushed.decode(blob))

    def __copy__(self) -> Self:
        """Return an independent copy."""
        return self._of(self._flushed_sketch())  # safe to share, as it is never changed

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as stored bytes, or as the state itself if the items are objects."""
        if self._buffered.options.item_type == OBJECT:
            return type(self)._of, (self._state(),)
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        """Show the options, the count and a few quantiles."""
        fields = f"k={self.k}, tail={self.tail!r}, dtype={self.dtype!r}"
        fields += f", digits={self.digits}, n={self.n}" if self.digits else f", n={self.n}"
        if self.n:
            low, median, p99, high = self.quantile([0, 0.5, 0.99, 1])
            fields += f", retained={self.retained}, min={low}, p50={median}, p99={p99}, max={high}"
        return f"<ReqSketch {fields}>"

    def _repr_html_(self) -> str:
        """Show the main figures and the percentile curve in a notebook."""
        from adaptive_quantiles.display import notebook

        buffered = self._flushed()
        return notebook.render(buffered.view, buffered.options, self.retained, self._mean_item())

    @classmethod
    def _of(cls, state: FlushedSketch) -> Self:
        """Wrap a flushed sketch. Released pickles of sketches of objects call this by name."""
        if isinstance(state, SketchState) and not hasattr(state, "mirror"):
            # Pickles from before sketch format 2 have no `mirror` and no `digits`.
            state.mirror = None
            object.__setattr__(state.options, "digits", None)
        sketch = cls.__new__(cls)
        sketch._buffered = BufferedSketch(state)
        return sketch

    def _flushed(self) -> BufferedSketch:
        """Apply the buffered updates and merges, and return what the sketch then holds."""
        buffered = self._buffered
        if not buffered.is_empty():
            buffered = self._buffered = buffered.flushed()
        return buffered

    def _flushed_sketch(self) -> FlushedSketch:
        return self._flushed().sketch

    def _state(self) -> SketchState:
        return flushed.as_state(self._flushed_sketch())

    def _sorted_view(self) -> View | None:
        return self._flushed().view

    def _mean_item(self) -> float | np.int64 | None:
        """Return the mean, in ticks for times and durations, or None if the sketch has none."""
        state = self._state()
        item_type = state.item_type
        if not state.n or item_type == OBJECT:
            return None
        mean = state.total / state.n
        if self.tail == "low":  # undo the storage order
            mean = (0.0 if item_type == FLOAT64 else -1.0) - mean
        if not item_type.unit:
            return mean
        if not math.isfinite(mean):  # only another program's stored sketch can have such a sum
            return None
        least, greatest = self._flushed().stacks[0].items_at(np.array([1, state.n]))
        return np.int64(min(max(round(mean), least), greatest))

    def _ranks_of_quantiles(self, q: Any) -> Ints:
        ranks: Ints = positions(as_fractions(q), np.array([self.n]))[:, 0]
        return ranks

    def _query_values(self, x: Any) -> QueryValues:
        return QueryValues.of(x, self._buffered.options.item_type)

    def _to_user(self, items: Array | None, shape: tuple[int, ...]) -> Any:
        """Convert items to a result of this shape. None stands for an empty sketch's answers."""
        item_type: ItemType = self._buffered.options.item_type or FLOAT64
        if items is None:
            return item_type.to_user(item_type.blank(shape))
        typed = items.view(item_type.dtype) if item_type.unit else items
        return item_type.to_user(typed.reshape(shape))


def _are_floats_for(buffered: BufferedSketch, values: list[Any]) -> bool:
    return float in buffered.scalar_types and set(map(type, values)) == {float}


def _converted_and_added(buffered: BufferedSketch, values: Any, weights: Any) -> BufferedSketch:
    """Convert values of any kind, block by block, and return the sketch with them added.

    An error leaves the argument unchanged. A full block is too large to buffer, so adding it makes
    a new object. Only the last block can be added in place, and nothing can fail after that.
    """
    for block, weight_block in _blocks(values, weights):
        batch = batches.read(block, objects=buffered.options.item_type == OBJECT)
        if not buffered.options.item_type:
            buffered = buffered.with_item_type(buffered.options.holding(conversion.infer(batch)))
        items = conversion.to_items(batch, buffered.options.item_type or FLOAT64)
        if weights is None:
            buffered = buffered.with_values(items, batch.input_size)
        else:
            given = (
                np.broadcast_to(weights, batch.input_size) if weight_block is None else weight_block
            )
            buffered = buffered.with_weighted(
                items, conversion.to_weights(given, batch), batch.input_size
            )
        del batch, items  # free them before the next block is converted
    return buffered


def _blocks(values: Any, weights: Any) -> Iterator[tuple[Any, Any]]:
    """Pair each block of values with its block of weights, or with None for a scalar weight."""
    if weights is None or batches.is_scalar(weights):
        return ((block, None) for block in batches.blocks(values))
    return zip_longest(batches.blocks(values), batches.blocks(weights), fillvalue=[])


def _shaped(counts: Array | None, shape: tuple[int, ...]) -> Any:
    shaped = np.zeros(shape, np.int64) if counts is None else counts.reshape(shape)
    return shaped if shape else shaped.item()
