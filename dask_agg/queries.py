"""The `sketch_*` functions: lazy queries of a Series of stored sketches, one row at a time."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.dataframe.dispatch import make_meta
from numpy.typing import DTypeLike

from adaptive_quantiles.errors import describe_type, naming_column
from adaptive_quantiles.items import batches
from adaptive_quantiles.percentiles import as_fractions, label
from adaptive_quantiles.tables import stored_queries
from adaptive_quantiles.tables.sources import pandas_series, series
from adaptive_quantiles.tables.spec import Edges, OneOrManyQ, RankedValues
from dask_agg.alignment import with_columns
from dask_agg.values import read_values


def sketch_quantile(
    sketches: dd.Series, q: OneOrManyQ, *, dtype: DTypeLike | None = None
) -> dd.Series:
    """Estimate a quantile from each stored sketch in a Series.

    The true quantile of n values is the ⌈q·n⌉-th smallest.

    A stored sketch gives estimates. With the default options, the rank of a quantile is off by
    at most 1% of its distance from the maximum, with 99% probability. A sketch of fewer than 8·k
    values (2,048 by default) is exact. In any sketch, so are the count, the minimum, the maximum
    and the 4·k values nearest the accurate end. `digits` rounds all of these but the count.

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.
    q : float or list of float
        The quantile, from 0 to 1. A list gives each row a list of answers.
    dtype : str, optional
        The type of the answers, such as "int64" or "timedelta64[us]". Dask cannot see a stored
        sketch's type before it computes, and expects float64 unless this says otherwise.

    Returns
    -------
    dask.dataframe.Series
        A lazy Series with the same index, named after `q`, such as `p99`. A null or empty sketch
        gives null.

    Raises
    ------
    ValueError
        If `q` is out of range. On `compute`, if `dtype` cannot hold an answer.
    TypeError
        If `sketches` is not a Dask Series of bytes.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketch_quantile_bounds : A range that contains the true quantile.
    dask_agg.quantiles : Merge stored sketches by key, and then query them.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> rows = pd.DataFrame({"endpoint": ["/cart"] * 3 + ["/search"], "ms": [12, 48, 15, 230]})
    >>> stored = dask_agg.sketches(dd.from_pandas(rows, npartitions=2), "ms", by="endpoint")
    >>> dask_agg.sketch_quantile(stored.sketch, 0.5).compute()
    0     15.0
    1    230.0
    Name: p50, dtype: float64
    """
    labels = ", ".join(map(label, as_fractions(q)))
    name = f"[{labels}]" if np.asarray(q).ndim else labels
    arguments = {"q": series.snapshot(q), "item_type": series.item_type_of(dtype)}
    return _query(sketches, stored_queries.quantiles, name, **arguments)  # type: ignore[no-any-return]


def sketch_quantile_bounds(
    sketches: dd.Series, q: OneOrManyQ, confidence: float = 0.99, *, dtype: DTypeLike | None = None
) -> dd.DataFrame:
    """Find a range that contains the true quantile, for each stored sketch in a Series.

    The range shows how far off the estimate of `sketch_quantile` may be. Its ends are equal
    where the sketch knows that it is exact, as it does with fewer than 8·k values (2,048 by
    default). For a sketch with `digits`, the range also allows for the rounding.

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.
    q : float or list of float
        The quantile, from 0 to 1. A list gives each row a list of answers.
    confidence : float, default 0.99
        The probability that each range contains the true quantile.
    dtype : str, optional
        The type of the answers, such as "int64" or "timedelta64[us]". Dask cannot see a stored
        sketch's type before it computes, and expects float64 unless this says otherwise.

    Returns
    -------
    dask.dataframe.DataFrame
        A lazy frame with the same index, and the columns `lower` and `upper`. Each has the type
        that `sketch_quantile` gives. A null or empty sketch gives nulls.

    Raises
    ------
    ValueError
        If `q` or `confidence` is out of range. On `compute`, if `dtype` cannot hold an answer.
    TypeError
        If `sketches` is not a Dask Series of bytes.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketch_quantile : The estimate itself.

    Examples
    --------
    The true p99 of these values is 990,000.

    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> values = dd.from_pandas(pd.DataFrame({"x": range(1, 1_000_001)}), npartitions=4)
    >>> stored = dask_agg.sketches(values, "x")
    >>> lower, upper = dask_agg.sketch_quantile_bounds(stored.sketch, 0.99).compute().iloc[0]
    >>> 989_800 < lower <= 990_000 <= upper < 990_200
    True
    """
    arguments = {"q": series.snapshot(q), "item_type": series.item_type_of(dtype)}
    arguments["confidence"] = confidence
    return _query(sketches, stored_queries.quantile_bounds, None, **arguments)  # type: ignore[no-any-return]


def sketch_rank(
    sketches: dd.Series, x: RankedValues | dd.Series, inclusive: bool = True
) -> dd.Series:
    """Estimate how many values are at most `x`, for each stored sketch in a Series.

    With the default options, the estimate is off by at most 1% of the number of values above
    `x`, with 99% probability. It is exact for a sketch of fewer than 8·k values (2,048 by
    default), and among the 4·k values nearest the accurate end. A sketch with `digits` counts
    its rounded values.

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.
    x : number, time, duration, list or dask.dataframe.Series
        The value to rank. A list or NumPy array gives each row a list of ranks. A Series gives
        each sketch its own value, matched by index label.
    inclusive : bool, default True
        Whether to count the values that equal `x`. If False, only smaller ones count.

    Returns
    -------
    dask.dataframe.Series
        A lazy Series of Int64, or of lists, with the same index labels, named `rank`. A rank is
        null where its value is null, and otherwise 0 for a null or empty sketch.

    Raises
    ------
    TypeError
        If `sketches` is not a Dask Series of bytes, or `x` is not a value, list or Dask Series.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketch_count : Divide by this to get the fraction of values within a limit.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> rows = pd.DataFrame({"endpoint": ["/cart"] * 3 + ["/search"], "ms": [12, 48, 15, 230]})
    >>> stored = dask_agg.sketches(dd.from_pandas(rows, npartitions=2), "ms", by="endpoint")
    >>> dask_agg.sketch_rank(stored.sketch, 15).compute().tolist()
    [2, 0]
    >>> dask_agg.sketch_rank(stored.sketch, 15, inclusive=False).compute().tolist()
    [1, 0]
    >>> dask_agg.sketch_rank(stored.sketch, [15, 250]).compute().tolist()
    [[2, 3], [0, 1]]
    """
    if isinstance(x, dd.Series):
        pairs = with_columns(
            _checked(sketches).to_frame("sketch"), {"x": pandas_series.nullable(x)}
        )
        step = partial(_rank_of_pairs, name=sketches.name, inclusive=inclusive)
        meta = step(make_meta(pairs))
        return pairs.map_partitions(step, meta=meta, enforce_metadata=False)  # type: ignore[no-any-return]
    if not batches.is_scalar(x) and not series.is_list(x):
        raise TypeError(f"x must be one value, a list or a Dask Series, not {describe_type(x)}")
    return _query(sketches, stored_queries.ranks, "rank", x=series.snapshot(x), inclusive=inclusive)  # type: ignore[no-any-return]


def sketch_count(sketches: dd.Series) -> dd.Series:
    """Count the values that each stored sketch in a Series summarises.

    Unlike a quantile or a rank, the count is always exact. A weighted value counts as many times
    as its weight.

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.

    Returns
    -------
    dask.dataframe.Series
        A lazy Series of int64 with the same index, named `count`. A null sketch gives 0.

    Raises
    ------
    TypeError
        If `sketches` is not a Dask Series of bytes.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketch_rank : Estimate how many of the values are at most a limit.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> rows = pd.DataFrame({"endpoint": ["/cart"] * 3 + ["/search"], "ms": [12, 48, 15, 230]})
    >>> stored = dask_agg.sketches(dd.from_pandas(rows, npartitions=2), "ms", by="endpoint")
    >>> dask_agg.sketch_count(stored.sketch).compute().tolist()
    [3, 1]
    """
    return _query(sketches, stored_queries.counts, "count").astype(np.int64)  # type: ignore[no-any-return]


def sketch_histogram(sketches: dd.Series, edges: Edges) -> dd.Series:
    """Estimate how many values lie between neighbouring edges, for each stored sketch in a Series.

    Each count is the difference of two estimated ranks, so it has the error of both (see
    `sketch_rank`). A narrow bin far from the accurate end can have a large relative error. The
    counts are exact for a sketch of fewer than 8·k values (2,048 by default).

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.
    edges : list or array
        At least two ascending values, which are the same for every sketch. As in
        `numpy.histogram`, each bin includes its lower edge, and only the last includes its upper
        edge. Values outside the edges are not counted.

    Returns
    -------
    dask.dataframe.Series
        A lazy Series with the same index, named `histogram`. Each row has a list with an int64
        count for each bin. A null or empty sketch gives zeros.

    Raises
    ------
    ValueError
        If there are fewer than two edges, if they descend, or if one is missing.
    TypeError
        If `sketches` is not a Dask Series of bytes. On `compute`, if the edges are of the wrong
        kind for the sketches.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketch_rank : The count up to a value.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> rows = pd.DataFrame({"endpoint": ["/cart"] * 3 + ["/search"], "ms": [12, 48, 15, 230]})
    >>> stored = dask_agg.sketches(dd.from_pandas(rows, npartitions=2), "ms", by="endpoint")
    >>> dask_agg.sketch_histogram(stored.sketch, [0, 20, 100, float("inf")]).compute().tolist()
    [[2, 1, 0], [0, 0, 1]]
    """
    edges = series.constant_edges(edges)
    return _query(sketches, stored_queries.histograms, "histogram", edges=edges)  # type: ignore[no-any-return]


def sketch_mean(sketches: dd.Series, *, dtype: DTypeLike | None = None) -> dd.Series:
    """Compute the mean of the values that each stored sketch in a Series summarises.

    The mean comes from a float64 sum of all the values that the sketch has seen, counting weights,
    so compaction adds no error to it. With `digits`, it may be off by as much as the rounding.

    Parameters
    ----------
    sketches : dask.dataframe.Series
        Stored sketches, such as the `sketch` column that `dask_agg.sketches` gives.
    dtype : str, optional
        For sketches of times or durations, the type of the answers, such as "timedelta64[us]".
        Dask cannot see a stored sketch's type before it computes, and expects float64 unless this
        says otherwise. The mean of numbers is always float64.

    Returns
    -------
    dask.dataframe.Series
        A lazy Series with the same index, named `mean`. A null or empty sketch gives null.

    Raises
    ------
    ValueError
        On `compute`, if `dtype` cannot hold an answer.
    TypeError
        If `sketches` is not a Dask Series of bytes.
    SketchFormatError
        On `compute`, if a stored sketch is corrupt.

    See Also
    --------
    dask_agg.quantiles : With `mean=True`, the mean of each group after a rollup.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> rows = pd.DataFrame({"endpoint": ["/cart"] * 3 + ["/search"], "ms": [12, 48, 15, 230]})
    >>> stored = dask_agg.sketches(dd.from_pandas(rows, npartitions=2), "ms", by="endpoint")
    >>> dask_agg.sketch_mean(stored.sketch).compute().tolist()
    [25.0, 230.0]
    """
    return _query(sketches, stored_queries.means, "mean", item_type=series.item_type_of(dtype))  # type: ignore[no-any-return]


def read_stored_sketches(column: pd.Series) -> pa.Array:
    """Convert a partition's column of stored sketches to an Arrow binary array."""
    if column.dtype.type is str:
        raise TypeError(
            f"stored sketches are bytes, not {column.dtype}; for values, use req_sketch. If "
            "Dask's convert-string turned sketches into text, first give them the dtype "
            "pd.ArrowDtype(pa.binary())"
        )
    return pandas_series.to_binary(column)


def _checked(sketches: Any) -> dd.Series:
    if not isinstance(sketches, dd.Series):
        raise TypeError(
            f"expected a Dask Series of stored sketches, not {describe_type(sketches)}; for a "
            "column in this process, use the function of the same name in adaptive_quantiles"
        )
    return sketches


def _query(
    sketches: dd.Series, query: Callable[..., pa.Array], name: str | None, **arguments: Any
) -> Any:
    """Apply a function of `stored_queries` lazily to each partition. `name` names the result."""
    step = partial(_answer, query=query, name=name, arguments=arguments)
    meta = step(make_meta(_checked(sketches)))
    return sketches.map_partitions(step, meta=meta, enforce_metadata=False)


def _answer(
    column: pd.Series, query: Callable[..., pa.Array], name: str | None, arguments: dict[str, Any]
) -> Any:
    with naming_column(column.name):
        result = query(read_stored_sketches(column), **arguments)
    return pandas_series.from_result(result, column.index, name)


def _rank_of_pairs(pairs: pd.DataFrame, name: Hashable, inclusive: bool) -> Any:
    with naming_column(name):
        sketches, x = read_stored_sketches(pairs["sketch"]), read_values(pairs["x"], None)
        ranks = stored_queries.ranks_by_row(sketches, x, inclusive)
    return pandas_series.from_result(ranks, pairs.index, "rank")
