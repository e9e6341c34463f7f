"""Checks the arguments of `quantiles()` and `sketches()`, in the same way for every engine."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from adaptive_quantiles.arrays import Array
from adaptive_quantiles.errors import column_not_found, describe_type
from adaptive_quantiles.options import (
    Options,
    ShrinkTarget,
    SketchOptions,
    refuse_objects,
    with_tail_for,
)
from adaptive_quantiles.tables.quantile_columns import QuantileColumns

ValueColumns: TypeAlias = Hashable | list[Any]  # the name of a column, or a list of names
OneOrManyQ: TypeAlias = float | Fraction | Decimal | Sequence[float | Fraction | Decimal] | Array
_Value: TypeAlias = float | Decimal | datetime.date | datetime.timedelta | np.generic
RankedValues: TypeAlias = _Value | Sequence[_Value | None] | Array | None
Edges: TypeAlias = Sequence[_Value] | Array

COLUMN, SKETCH = "column", "sketch"  # the names of two result columns

NO_WEIGHTS = "stored sketches take no weights; pass weights when you build the sketches"
TAIL_MISMATCH = "the stored sketches have tail={held}, not tail={asked}; leave the option out"


@dataclass(frozen=True)
class AggregationSpec:
    """The checked arguments of one call of `quantiles()` or `sketches()`."""

    keys: tuple[Hashable, ...]  # the names that the keys have in the result
    columns: tuple[Hashable, ...]  # the names of the columns to sketch
    is_list: bool  # whether `column` was a list, so that each result row names its column
    options: Options
    has_tail: bool  # whether the user passed `tail`; stored sketches must then match it
    shrink_target: ShrinkTarget  # the k and digits that the user passed; stored sketches shrink
    quantile_columns: QuantileColumns | None  # None for `sketches()`

    @staticmethod
    def of(
        column: Any,
        keys: Sequence[Hashable],
        options: SketchOptions,
        quantile_columns: QuantileColumns | None,
    ) -> "AggregationSpec":
        checked = refuse_objects(
            Options.of(**with_tail_for(options, quantile_columns.qs if quantile_columns else ()))
        )
        has_k = any(options.get(name) is not None for name in ("eps", "delta", "k"))
        shrink_target = ShrinkTarget(checked.k if has_k else None, checked.digits)
        has_tail = "tail" in options
        is_list = isinstance(column, list)
        columns = tuple(column) if is_list else (column,)
        spec = AggregationSpec(
            tuple(keys), columns, is_list, checked, has_tail, shrink_target, quantile_columns
        )
        spec._check_names()
        return spec

    @property
    def result_names(self) -> list[str]:
        """The names of the result's columns that follow the keys."""
        names = self.quantile_columns.names if self.quantile_columns else [SKETCH]
        return [COLUMN, *names] if self.is_list else names

    def _check_names(self) -> None:
        if not self.columns:
            raise ValueError("the list of columns is empty; name at least one")
        for argument, names in (("column", self.columns), ("by", self.keys)):
            for index, name in enumerate(names):
                require_name(name)
                if name in names[:index]:
                    raise ValueError(f"column {name!r} is given twice in {argument}")
        for key in self.keys:
            if key in self.result_names:
                raise ValueError(f"key column {key!r} has the name of a result column; rename it")


def as_list(by: Any) -> list[Any]:
    return [] if by is None else list(by) if isinstance(by, list | tuple) else [by]


def refuse_grouped(table: Any) -> None:
    """Raise TypeError if `table` is the result of `groupby`, `resample` or `rolling`."""
    names = [kind.__name__ for kind in type(table).__mro__]
    if any(name.endswith(("GroupBy", "Resampler", "Rolling", "BaseWindow")) for name in names):
        raise TypeError(
            f"expected a table, not {describe_type(table)}; "
            "pass the table itself, and its keys as `by`"
        )


def require_name(name: Any) -> None:
    """Raise TypeError unless `name` could be the name of a column."""
    if hasattr(type(name), "map_batches") and hasattr(name, "meta"):
        raise TypeError(
            "a Polars expression works only with a Polars DataFrame or LazyFrame; "
            "for this table, add the column first and pass its name"
        )
    if type(name).__name__ in ("Grouper", "TimeGrouper"):
        raise TypeError(
            "a pd.Grouper works only in the `by` of a pandas or Dask frame; for a Polars frame, "
            'use an expression such as pl.col("time").dt.truncate("1h"), and for another table, '
            "add a column of rounded times and pass its name"
        )
    # For an expression of Arrow or DuckDB, == returns another expression and not a bool.
    if not isinstance(name, Hashable) or not isinstance(name == "", bool | np.bool_):
        raise TypeError(f"expected the name of a column, not {describe_type(name)}")


def require_columns(names: Sequence[Any], available: Sequence[Hashable]) -> list[Any]:
    """Check that each name matches exactly one column, and return the names without repeats."""
    available = list(available)
    for name in names:
        require_name(name)
        if name not in available:
            raise ValueError(column_not_found(name, available))
        if available.count(name) > 1:
            raise ValueError(
                f"there are {available.count(name)} columns named {name!r}; rename them"
            )
    return list(dict.fromkeys(names))
