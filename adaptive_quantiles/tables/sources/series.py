"""Runs a query of `stored_queries` on a user's column, and returns a result of the same kind.

This file handles Arrow arrays, and passes other columns to `pandas_series` or `polars_series`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa

from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.items import FLOAT64, ItemType, batches
from adaptive_quantiles.options import Options, refuse_objects
from adaptive_quantiles.tables import arrow, stored_queries
from adaptive_quantiles.tables.sources import libraries_of, refuse_other_engines
from adaptive_quantiles.tables.threads import threads

_ARROW, _PANDAS = "an Arrow array", "a pandas Series"
_POLARS, _EXPRESSION = "a Polars Series", "a Polars expression"


def answer(query: Callable[..., pa.Array], column: Any, *by_row: Any, **arguments: Any) -> Any:
    """Call `query(sketches, *by_row, **arguments)`. `by_row` are columns of the same kind."""
    kind, run = _require_column(column), partial(_on_all_threads, query, **arguments)
    if kind == _ARROW:
        result = run(column, *by_row)
        return pa.chunked_array([result]) if isinstance(column, pa.ChunkedArray) else result
    if kind == _PANDAS:
        from adaptive_quantiles.tables.sources import pandas_series

        return pandas_series.answer(run, column, *by_row)
    from adaptive_quantiles.tables.sources import polars_series

    if kind == _POLARS:
        return polars_series.answer(run, column, *by_row)
    if "item_type" in arguments:  # a query plan must know the type before it sees a sketch
        run = partial(run, item_type=arguments["item_type"] or FLOAT64)
    return polars_series.answer_lazily(run, column, *by_row)


def counts(column: Any) -> Any:
    """Answer `sketch_count`. A count is never null, so pandas gets NumPy's int64."""
    result = answer(stored_queries.counts, column)
    return result.astype("int64") if _kind_of(column) == _PANDAS else result


def ranks(column: Any, x: Any, inclusive: bool) -> Any:
    """Answer `sketch_rank`. `x` is one value, a list, or a column with a value for each row."""
    kind, kind_of_x = _require_column(column), _kind_of(x)
    if kind_of_x == kind:
        return answer(stored_queries.ranks_by_row, column, x, inclusive=inclusive)
    if kind_of_x or not (batches.is_scalar(x) or is_list(x)):
        raise TypeError(
            f"x must be one value, a list or {kind} with a value for each sketch, "
            f"not {describe_type(x)}"
        )
    return answer(stored_queries.ranks, column, x=snapshot(x), inclusive=inclusive)


def is_list(x: Any) -> bool:
    """Whether `x` is a list, tuple, range, NumPy array or pandas Index of values."""
    is_array = libraries_of(x) & {"numpy", "pandas"} and getattr(x, "ndim", 0) == 1
    return isinstance(x, list | tuple | range) or bool(is_array and not _kind_of(x))


def snapshot(values: Any) -> Any:
    """Copy a list or array of arguments, which a lazy query reads later and more than once."""
    if batches.is_scalar(values) or hasattr(values, "null_count"):
        return values
    if hasattr(values, "dtype"):
        return values.copy()
    return list(values)


def constant_edges(edges: Any) -> Any:
    """Return a snapshot of a histogram's edges, or raise TypeError if they are a lazy column."""
    if _kind_of(edges) == _EXPRESSION or hasattr(type(edges), "dask"):
        raise TypeError(
            f"edges must be a list that is the same for every sketch, not {describe_type(edges)}"
        )
    return snapshot(edges)


def item_type_of(dtype: Any) -> ItemType | None:
    """Check the `dtype` of a query. It is a name, or a type of NumPy, Arrow or Polars."""
    if "polars" in libraries_of(dtype):
        import polars as pl

        dtype = pl.Series(dtype=dtype).to_arrow().type
    if isinstance(dtype, pa.DataType) and arrow.type_of(arrow.item_type_of(dtype)) == dtype:
        dtype = arrow.item_type_of(dtype)
    return refuse_objects(Options.of(dtype=dtype)).item_type


def _on_all_threads(query: Callable[..., pa.Array], *columns: Any, **arguments: Any) -> pa.Array:
    with threads(pa.cpu_count()) as parallel_map:
        return query(*columns, **arguments, parallel_map=parallel_map)


def _kind_of(column: Any) -> str | None:
    libraries, classes = libraries_of(column), {kind.__name__ for kind in type(column).__mro__}
    if "polars" in libraries and "Expr" in classes:
        return _EXPRESSION
    if "Series" in classes and libraries & {"pandas", "polars"}:
        return _PANDAS if "pandas" in libraries else _POLARS
    return _ARROW if arrow.is_arrow(column) else None


def _require_column(column: Any) -> str:
    """Return the kind of a column of stored sketches, or raise TypeError for anything else."""
    refuse_other_engines(column)
    if kind := _kind_of(column):
        return kind
    is_table = bool({"columns", "collect_schema"} & set(dir(type(column))))
    if is_table or isinstance(column, str):
        advice = 'pass the column, as in table["sketch"] or pl.col("sketch")'
    elif hasattr(column, "to_bytes") and hasattr(column, "quantile"):
        advice = "a ReqSketch has its own methods, such as quantile"
    else:
        advice = "for one sketch, use ReqSketch.from_bytes"
    raise TypeError(
        "expected stored sketches as a pandas or Polars Series, an Arrow array or a Polars "
        f"expression, not {describe_type(column)}; {advice}"
    )
