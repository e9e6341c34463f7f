"""`quantiles()` and `sketches()` for a Dask DataFrame.

Each partition is sketched into a partial table, the partial tables are merged in a tree, and the
last tasks compute the result. This does not use Dask's `Aggregation`, which sees only one column at
a time and so could not take weights.
"""

import math
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, Unpack

import dask
import dask.array as da
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dispatch import make_meta
from dask.system import CPU_COUNT

from adaptive_quantiles.errors import describe_type, naming_column
from adaptive_quantiles.items import INT64, ItemType
from adaptive_quantiles.options import SketchOptions, is_integer
from adaptive_quantiles.percentiles import DEFAULT_Q
from adaptive_quantiles.tables import steps
from adaptive_quantiles.tables.quantile_columns import QuantileColumns
from adaptive_quantiles.tables.sources import pandas_columns, time_bins
from adaptive_quantiles.tables.sources.pandas_keys import (
    Grouping,
    binned,
    column_and_level_names,
    column_or_level,
    fitted,
    parse_groupings,
)
from adaptive_quantiles.tables.spec import (
    AggregationSpec,
    OneOrManyQ,
    ValueColumns,
    as_list,
    refuse_grouped,
    require_columns,
)
from adaptive_quantiles.tables.steps import Rows
from adaptive_quantiles.tables.threads import threads
from dask_agg import partial_tables
from dask_agg.alignment import with_columns
from dask_agg.values import read_values

GroupKeys: TypeAlias = Hashable | dd.Series | da.Array | pd.Series | pd.Grouper | list[Any]


def quantiles(
    frame: dd.DataFrame,
    column: ValueColumns,
    by: GroupKeys = None,
    q: OneOrManyQ = DEFAULT_Q,
    *,
    weights: Hashable | None = None,
    bounds: bool = False,
    confidence: float = 0.99,
    split_every: int = 8,
    split_out: int = 1,
    mean: bool = False,
    **options: Unpack[SketchOptions],
) -> dd.DataFrame:
    """Estimate percentiles for each group of a Dask DataFrame.

    The true quantile of n values is the ⌈q·n⌉-th smallest, and each answer is an estimate of it.
    With the default options, its rank is off by at most 1% of its distance from the maximum,
    with 99% probability. For example, p99 of a million values is within 100 ranks of the truth.

    A group of fewer than 64·k values (16,384 by default) is answered exactly. With `weights`,
    the limit is 128·k rows. In any group, the count, the minimum, the maximum and the 4·k values
    nearest the accurate end are exact. `digits`, if given, rounds all of these but the count.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        The rows to summarise. Only the columns that are needed are read.
    column : str or list of str
        The column of numbers, times or durations to summarise. Nulls and NaN are skipped. A
        binary column is read as stored sketches, which are merged. A list gives a row for each
        group and column, with the column's name under `column`.
    by : str, Series, pd.Grouper, or a list of them, optional
        The keys to group by: names of columns or index levels, Series, Dask indexes and arrays,
        and `pd.Grouper`s of a fixed frequency. A null key is a group of its own. Without keys,
        the result has one row for the whole frame.
    q : float or list of float, default (0.5, 0.9, 0.99, 0.999)
        The quantiles to estimate, from 0 to 1.
    weights : str, optional
        A column that says how many times each row counts, in whole numbers from 0. A null
        weight counts as 0. Stored sketches take no weights.
    bounds : bool, default False
        Whether to add a range that contains each true quantile, such as `p99_lower` and
        `p99_upper` after `p99`.
    confidence : float, default 0.99
        The probability that each such range contains the true quantile.
    split_every : int, default 8
        How many partitions are merged in one task. It must be at least 2.
    split_out : int, default 1
        The number of partitions in the result. Raise it if the sketches of all the groups would
        not fit in one worker's memory.
    mean : bool, default False
        Whether to add a column `mean` after `max`. It comes from a float64 sum of all the values,
        as `ReqSketch.mean` does. It is a float for numbers, and a time or duration for those.
    **options
        The sketch's options, as keywords:

        - `eps` (float, default 0.01): the rank error, as a fraction of the distance from the
          accurate end. Halving it about doubles the size of the sketch.
        - `delta` (float, default 0.01): the probability that an answer exceeds that error.
          It may be at most 0.125.
        - `k` (int, default 256): the size of the sketch, in place of `eps` and `delta`. It is
          a power of two from 2 to 2**20.
        - `tail` ("high", "low" or "both"): the accurate end. "both" doubles the size.
          The default is "high", or "both" if any `q` is above 0 and below 0.1.
        - `digits` (int, optional): round floats and durations to this many significant
          digits, from 1 to 15, which makes stored sketches much smaller.
        - `seed` (int, default 0): the seed of the sketch's random choices.
        - `dtype` (str, optional): the type of the items. By default, numbers become "float64",
          and times and durations keep their type. "int64" keeps large integers exact.

        Stored sketches keep the options that built them. A smaller `k` or `digits` shrinks them
        before they merge. Pass `dtype` if they do not hold float64, because Dask cannot see
        their type before it computes.
        Their `tail` cannot change, so for accurate low quantiles, build them with "low" or "both".

    Returns
    -------
    dask.dataframe.DataFrame
        A lazy frame with a row for each group. Each partition is sorted by key, with nulls last.
        The columns are the keys, `count`, `min`, one for each `q` (such as `p50` and `p99`) and
        `max`. A group with no values has a count of 0, and nulls after it.

    Raises
    ------
    ValueError
        If a column is not found, an argument is out of range, float64 cannot hold an integer
        exactly, or stored sketches have options that do not merge.
    TypeError
        If the table or a column has a type that is not supported.
    SketchFormatError
        If a stored sketch is corrupt.

    See Also
    --------
    dask_agg.sketches : Store each group's sketch, to query or roll up later.
    dask_agg.req_quantile : A percentile beside other aggregations in `groupby().agg`.

    Notes
    -----
    Mistakes in the arguments are raised at once. Errors in the data are raised by `compute`.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> requests = pd.DataFrame(
    ...     {
    ...         "endpoint": ["/cart", "/cart", "/cart", "/search", "/search"],
    ...         "hour": [9, 9, 10, 9, 10],
    ...         "latency": [12.0, 48.0, 15.0, 230.0, 95.0],
    ...     }
    ... )
    >>> ddf = dd.from_pandas(requests, npartitions=2)
    >>> dask_agg.quantiles(ddf, "latency", by="endpoint", q=[0.5, 0.99]).compute()
      endpoint  count   min   p50    p99    max
    0    /cart      3  12.0  15.0   48.0   48.0
    1  /search      2  95.0  95.0  230.0  230.0
    """
    quantile_columns = QuantileColumns.of(q, bounds, confidence, mean)
    return _aggregate(frame, column, by, weights, options, quantile_columns, split_every, split_out)


def sketches(
    frame: dd.DataFrame,
    column: ValueColumns,
    by: GroupKeys = None,
    *,
    weights: Hashable | None = None,
    split_every: int = 8,
    split_out: int = 1,
    **options: Unpack[SketchOptions],
) -> dd.DataFrame:
    """Build a sketch for each group of a Dask DataFrame, to store and query later.

    Pass the result to `quantiles` to get percentiles, by the same keys or by fewer. Sketches
    merge without weakening their guarantee, so hourly ones can be rolled up into days.

    A stored sketch gives estimates. With the default options, the rank of a quantile is off by
    at most 1% of its distance from the maximum, with 99% probability. A sketch of fewer than 8·k
    values (2,048 by default) is exact. In any sketch, so are the count, the minimum, the maximum
    and the 4·k values nearest the accurate end. `digits` rounds all of these but the count.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        The rows to summarise. Only the columns that are needed are read.
    column : str or list of str
        The column of numbers, times or durations to summarise. Nulls and NaN are skipped. A
        binary column is read as stored sketches, which are merged. A list gives a row for each
        group and column, with the column's name under `column`.
    by : str, Series, pd.Grouper, or a list of them, optional
        The keys to group by: names of columns or index levels, Series, Dask indexes and arrays,
        and `pd.Grouper`s of a fixed frequency. A null key is a group of its own. Without keys,
        the result has one row for the whole frame.
    weights : str, optional
        A column that says how many times each row counts, in whole numbers from 0. A null
        weight counts as 0. Stored sketches take no weights.
    split_every : int, default 8
        How many partitions are merged in one task. It must be at least 2.
    split_out : int, default 1
        The number of partitions in the result. Raise it if the sketches of all the groups would
        not fit in one worker's memory.
    **options
        The sketch's options, as keywords:

        - `eps` (float, default 0.01): the rank error, as a fraction of the distance from the
          accurate end. Halving it about doubles the size of the sketch.
        - `delta` (float, default 0.01): the probability that an answer exceeds that error.
          It may be at most 0.125.
        - `k` (int, default 256): the size of the sketch, in place of `eps` and `delta`. It is
          a power of two from 2 to 2**20.
        - `tail` ("high", "low" or "both"): the accurate end. "both" doubles the size.
          The default is "high". Choose "both" if you will also ask for low quantiles.
        - `digits` (int, optional): round floats and durations to this many significant
          digits, from 1 to 15, which makes stored sketches much smaller.
        - `seed` (int, default 0): the seed of the sketch's random choices.
        - `dtype` (str, optional): the type of the items. By default, numbers become "float64",
          and times and durations keep their type. "int64" keeps large integers exact.

        Stored sketches keep the options that built them. A smaller `k` or `digits` shrinks them
        before they merge.

    Returns
    -------
    dask.dataframe.DataFrame
        A lazy frame with a row for each group. Each partition is sorted by key, with nulls last.
        The columns are the keys and `sketch`, which is binary. It is null for a group with no
        values, and otherwise holds bytes that `ReqSketch.from_bytes` reads.

    Raises
    ------
    ValueError
        If a column is not found, an argument is out of range, float64 cannot hold an integer
        exactly, or stored sketches have options that do not merge.
    TypeError
        If the table or a column has a type that is not supported.
    SketchFormatError
        If a stored sketch is corrupt.

    See Also
    --------
    dask_agg.quantiles : Percentiles for each group, from values or stored sketches.
    dask_agg.sketch_quantile : Query each stored sketch without merging them.

    Notes
    -----
    Mistakes in the arguments are raised at once. Errors in the data are raised by `compute`.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import dask_agg
    >>> requests = pd.DataFrame(
    ...     {
    ...         "endpoint": ["/cart", "/cart", "/cart", "/search", "/search"],
    ...         "hour": [9, 9, 10, 9, 10],
    ...         "latency": [12.0, 48.0, 15.0, 230.0, 95.0],
    ...     }
    ... )
    >>> ddf = dd.from_pandas(requests, npartitions=2)
    >>> hourly = dask_agg.sketches(ddf, "latency", by=["endpoint", "hour"])
    >>> list(hourly.columns)
    ['endpoint', 'hour', 'sketch']

    Roll the hours up, without the raw rows:

    >>> dask_agg.quantiles(hourly, "sketch", by="endpoint", q=[0.5, 0.99]).compute()
      endpoint  count   min   p50    p99    max
    0    /cart      3  12.0  15.0   48.0   48.0
    1  /search      2  95.0  95.0  230.0  230.0
    """
    return _aggregate(frame, column, by, weights, options, None, split_every, split_out)


def _aggregate(
    frame: dd.DataFrame,
    column: Any,
    by: Any,
    weights: Hashable | None,
    options: SketchOptions,
    quantile_columns: QuantileColumns | None,
    split_every: int,
    split_out: int,
) -> dd.DataFrame:
    if not is_integer(split_every) or split_every < 2:
        raise ValueError(f"split_every must be an integer of at least 2, not {split_every!r:.60}")
    if not is_integer(split_out) or split_out < 1:
        raise ValueError(f"split_out must be an integer of at least 1, not {split_out!r:.60}")
    refuse_grouped(frame)
    if not isinstance(frame, dd.DataFrame):
        raise TypeError(
            f"expected a Dask DataFrame, not {describe_type(frame)}; see dd.from_pandas and "
            "to_frame, or adaptive_quantiles.quantiles for a table in this process"
        )
    groupings = parse_groupings(as_list(by), make_meta(frame))
    spec = AggregationSpec.of(
        column, [grouping.name for grouping in groupings], options, quantile_columns
    )
    rows, groupings = _select(frame, groupings, [*spec.columns, weights])
    sample = make_meta(rows)
    time_ranges = [_lazy_time_range(rows, grouping) for grouping in groupings]
    empty_ranges = [None if lazy is None else make_meta(lazy) for lazy in time_ranges]

    sketch = partial(_sketch, groupings=groupings, weights=weights, spec=spec)
    dtypes = [key.dtype for key in _keys_of(sample, groupings, empty_ranges)]
    finish = partial(_finish, spec=spec, dtypes=dtypes)
    # Run the steps on no rows, to learn the types that Dask needs before it computes.
    sketched = sketch(sample, *empty_ranges)
    result_meta, partial_meta = finish(sketched).iloc[:0], sketched.iloc[:0]

    partials = _map_partitions(_as_series_if_one_column(rows), sketch, partial_meta, *time_ranges)
    split_out = split_out if groupings else 1
    while partials.npartitions > split_every * split_out:
        fewer = partials.repartition(npartitions=math.ceil(partials.npartitions / split_every))
        partials = _map_partitions(fewer, partial(_merge, spec=spec), partial_meta)
    if split_out == 1:
        gathered, finish = partials.repartition(npartitions=1), partial(finish, is_only_task=True)
    else:
        gathered = partial_tables.shuffle(partials, split_out)
    table: dd.DataFrame = _map_partitions(gathered, finish, result_meta)
    return table


def _select(
    frame: dd.DataFrame, groupings: list[Grouping], others: list[Any]
) -> tuple[dd.DataFrame, list[Grouping]]:
    """Keep only the needed columns, so that Dask reads no others, and add each array key as one.

    The returned groupings refer to the added columns by name.
    """
    names = [*(grouping.source for grouping in groupings if grouping.is_name), *others]
    available = column_and_level_names(make_meta(frame))
    names = require_columns([name for name in names if name is not None], available)
    # Dask fails on an empty selection, so keep one column if only the index is needed.
    rows = frame[[name for name in names if name in frame.columns] or list(frame.columns[:1])]
    arrays, named = {}, []
    for index, grouping in enumerate(groupings):
        if grouping.is_array:
            arrays[f"__key_{index}__"] = grouping.source
            grouping = grouping._replace(source=f"__key_{index}__")
        named.append(grouping)
    return with_columns(rows, arrays), named


def _as_series_if_one_column(rows: dd.DataFrame) -> Any:
    """Select a single column as a Series, which is ten times faster in pandas than as a frame."""
    name, *others = rows.columns
    return rows if others or not isinstance(name, str) else rows[name]


def _lazy_time_range(rows: dd.DataFrame, grouping: Grouping) -> Any:
    """Collect every partition's first and last time, or return None if no bins depend on them."""
    if not grouping.bins or not grouping.bins.needs_time_range:
        return None
    if grouping.is_name and grouping.source in rows.columns:
        rows = rows[[grouping.source]]
    step = partial(_time_range, source=grouping.source)
    return _map_partitions(rows, step, step(make_meta(rows))).repartition(npartitions=1)


def _time_range(rows: pd.DataFrame, source: Hashable) -> pd.Series:
    return time_bins.time_range(column_or_level(rows, source))


def _map_partitions(frame: Any, step: Callable[..., Any], meta: Any, *more: Any) -> Any:
    return frame.map_partitions(
        step, *more, meta=meta, enforce_metadata=False, clear_divisions=True
    )


def _keys_of(rows: pd.DataFrame, groupings: list[Grouping], time_ranges: Any) -> list[pd.Series]:
    columns = (column_or_level(rows, grouping.source) for grouping in groupings)
    return binned(list(map(fitted, groupings, time_ranges)), columns)


def _sketch(
    rows: Any, *time_ranges: Any, groupings: list[Grouping], weights: Any, spec: AggregationSpec
) -> pd.Series:
    rows = rows.to_frame() if rows.ndim == 1 else rows
    keys = list(map(pandas_columns.to_key, _keys_of(rows, groupings, time_ranges)))
    values = [_values(rows, name, spec.options.item_type) for name in spec.columns]
    weight_column = None if weights is None else _values(rows, weights, INT64)
    return partial_tables.as_partition(steps.sketch(Rows(keys, values, weight_column), spec))


def _values(rows: pd.DataFrame, name: Hashable, item_type: ItemType | None) -> Any:
    with naming_column(name):
        return read_values(column_or_level(rows, name), item_type)


def _merge(partition: pd.Series, spec: AggregationSpec) -> pd.Series:
    merged = steps.merge(partial_tables.in_partition(partition), spec, any_order=True)
    return partial_tables.as_partition(merged)


def _finish(
    partition: Any, spec: AggregationSpec, dtypes: list[Any], is_only_task: bool = False
) -> pd.DataFrame:
    """Merge and finish a partition. If this is the only such task, use all the idle threads."""
    with threads(_available_threads() if is_only_task else 1) as parallel_map:
        merged = steps.merge(
            partial_tables.in_partition(partition), spec, any_order=True, parallel_map=parallel_map
        )
        finished = steps.finish(merged, spec, parallel_map, sort=True)
        return pandas_columns.to_frame(*finished, spec, dtypes)


def _available_threads() -> int:
    """Return the number of threads that the scheduler or worker running this task has."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a worker
            return int(distributed.get_worker().state.nthreads)
    if threading.current_thread() is threading.main_thread():  # the synchronous scheduler
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)
