"""Adds Series, indexes and arrays to a Dask frame as columns, matched to its rows as in pandas.

`DataFrame.assign` is not enough. It does not take an Index, it fills an empty partition with the
Series' rows, and it may pair the wrong rows when it shuffles an index with duplicate labels.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import dask.array as da
import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dispatch import make_meta

from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.tables.sources.pandas_keys import aligned
from dask_agg.barriers import with_barriers

_PARTITION, _VALUE = "__partition__", "__value__"
_USE_A_SERIES = "pass a Series instead, such as frame.x or frame.index.to_series().dt.hour"
_ORDER_UNKNOWN = (
    "an array is matched to the rows by position, but Dask shuffles the rows of this frame, and "
    f"their order differs each time; {_USE_A_SERIES}"
)


def with_columns(rows: dd.DataFrame, columns: Mapping[str, Any]) -> dd.DataFrame:
    """Add the columns to `rows`.

    A Series is matched by index label, which may repartition the rows. An Index or array is matched
    by position.
    """
    copartitioned: dict[str, dd.Series] = {}
    arrays, unaligned = {}, {}
    for name, column in columns.items():
        if isinstance(column, pd.Series):
            column = dd.from_pandas(column, 1, sort=rows.known_divisions)
        if isinstance(column, da.Array):
            arrays[name] = column
        elif not isinstance(column, dd.Series):
            raise TypeError(
                f"cannot match {describe_type(column)} to the rows of a Dask frame, whose "
                "partitions have unknown lengths; pass a Series, or make it a column before "
                "dd.from_pandas"
            )
        elif isinstance(column, dd.Index):
            _require_same_npartitions(rows, column)
            copartitioned[name] = column
        elif _has_same_partitions(rows, column):
            copartitioned[name] = column
        else:
            unaligned[name] = column
    if copartitioned:
        rows, *keys = with_barriers(rows, list(copartitioned.values()))
        rows = _attach(rows, dict(zip(copartitioned, keys, strict=True)))
    for name, column in arrays.items():
        rows = _with_array(rows, name, column)
    for name, column in unaligned.items():
        rows, column = _repartition_alike(rows, column)
        rows = _attach(rows, {name: column})
    return rows


def _require_same_npartitions(rows: dd.DataFrame, column: Any) -> None:
    if column.npartitions != rows.npartitions:
        raise ValueError(
            f"an Index or array is matched to the rows by position, but it has "
            f"{column.npartitions} partitions and the frame has {rows.npartitions}; {_USE_A_SERIES}"
        )


def _with_array(rows: dd.DataFrame, name: str, array: da.Array) -> dd.DataFrame:
    """Add a Dask array by position, or raise ValueError if the rows' order is not fixed.

    An array such as `frame.x.values` already has its final graph, with its own copy of any shuffle,
    so a barrier cannot help.
    """
    rows = rows.optimize(fuse=False)  # the array was optimized too, which may combine small files
    _require_same_npartitions(rows, array)
    steps = [type(step).__name__ for step in rows.expr.walk()]
    is_shuffled = any("Shuffle" in step or "P2P" in step for step in steps)
    if is_shuffled and not rows.known_divisions:
        raise ValueError(_ORDER_UNKNOWN)
    series = dd.from_dask_array(array)
    index = series.map_partitions(
        pd.Index, meta=pd.Index(make_meta(series)), enforce_metadata=False, clear_divisions=True
    )
    rows = _attach(rows, {name: index})
    if is_shuffled:
        check = partial(_require_one_value_per_label, name=name)
        rows = rows.map_partitions(check, meta=make_meta(rows), enforce_metadata=False)
    return rows


def _require_one_value_per_label(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Check that rows with equal labels have equal values, as `set_index` may reorder them."""
    codes, _ = pd.factorize(rows[name])
    if ((codes[1:] != codes[:-1]) & (rows.index[1:] == rows.index[:-1])).any():
        raise ValueError(_ORDER_UNKNOWN)
    return rows


def _has_same_partitions(rows: dd.DataFrame, column: dd.Series) -> bool:
    """Return whether equal labels of `rows` and `column` are in partitions of the same number."""
    if rows.npartitions == column.npartitions == 1:
        return True
    if rows.known_divisions and rows.divisions == column.divisions:
        return True
    try:
        rows.groupby([column], observed=True)  # Dask's only public check that they line up
    except NotImplementedError:
        return False
    return column.npartitions in (1, rows.npartitions)


def _repartition_alike(rows: dd.DataFrame, column: dd.Series) -> tuple[dd.DataFrame, dd.Series]:
    """Repartition or shuffle both, so that equal labels are in partitions of the same number."""
    if rows.known_divisions and column.known_divisions:
        with suppress(TypeError):  # the two indexes cannot be compared
            divisions = tuple(sorted({*rows.divisions, *column.divisions}))
            divisions *= 2 if len(divisions) == 1 else 1
            return tuple(x.repartition(divisions=divisions, force=True) for x in (rows, column))
    index_dtypes = make_meta(rows).index.dtype, make_meta(column).index.dtype
    if index_dtypes[0] != index_dtypes[1] and not all(
        map(pd.api.types.is_numeric_dtype, index_dtypes)
    ):
        raise TypeError(
            f"cannot match the Series {column.name!r} to the rows, because its index is "
            f"{index_dtypes[1]} and the frame's is {index_dtypes[0]}; give both the same dtype"
        )
    npartitions = max(rows.npartitions, column.npartitions)
    return _shuffle_by_index(rows, npartitions), _shuffle_by_index(
        column.to_frame(_VALUE), npartitions
    )[_VALUE]


def _shuffle_by_index(frame: dd.DataFrame, npartitions: int) -> dd.DataFrame:
    """Shuffle a frame by its index, and keep the rows of each partition in their original order."""
    meta = make_meta(frame)
    numbered = frame.map_partitions(
        _with_partition_number, meta=meta.assign(**{_PARTITION: 0}), enforce_metadata=False
    )
    shuffled: dd.DataFrame = numbered.shuffle(
        on_index=True, npartitions=npartitions
    ).map_partitions(_in_original_order, meta=meta, enforce_metadata=False)
    return shuffled


def _with_partition_number(rows: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    return rows.assign(**{_PARTITION: partition_info["number"]})


def _in_original_order(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(_PARTITION, kind="stable").drop(columns=_PARTITION)


def _attach(rows: dd.DataFrame, columns: Mapping[str, Any]) -> dd.DataFrame:
    step = partial(_attach_in_partition, names=list(columns))
    meta = step(make_meta(rows), *map(make_meta, columns.values()))
    joined: dd.DataFrame = rows.map_partitions(
        step, *columns.values(), meta=meta, enforce_metadata=False
    )
    return joined


def _attach_in_partition(rows: pd.DataFrame, *columns: Any, names: list[str]) -> pd.DataFrame:
    joined = rows.copy(deep=False)
    for name, column in zip(names, columns, strict=True):
        joined[name] = aligned(column, rows.index).set_axis(rows.index)
    return joined
