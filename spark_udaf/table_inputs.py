"""Check the arguments of `quantiles()` and `sketches()` against the frame, before any job runs."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from adaptive_quantiles.errors import column_not_found, describe_type
from adaptive_quantiles.options import SketchOptions
from adaptive_quantiles.tables.quantile_columns import QuantileColumns
from adaptive_quantiles.tables.spec import NO_WEIGHTS, AggregationSpec, as_list
from spark_udaf import column_types, option_text

ColumnOrName = Column | str
ValueColumns = ColumnOrName | list[str] | list[Column] | list[ColumnOrName]
GroupKeys = ColumnOrName | int | Sequence[ColumnOrName | int] | None


class TableInputs:
    """The checked arguments of one call, which either route can run.

    `keys`, `values` and `weights` are lists of Columns, and `rows` selects them in that order.
    """

    def __init__(
        self,
        frame: DataFrame,
        column: ValueColumns,
        by: GroupKeys,
        weights: ColumnOrName | None,
        options: SketchOptions,
        quantile_columns: QuantileColumns | None,
    ) -> None:
        if not hasattr(type(frame), "sparkSession"):
            raise TypeError(f"expected a Spark DataFrame, not {describe_type(frame)}")
        is_list = isinstance(column, list)
        given: list[Any] = as_list(column) if is_list else [column]
        self.frame = frame
        self.keys = [_resolve(frame, _position_to_name(frame, key)) for key in as_list(by)]
        self.values = [_resolve(frame, name) for name in given]
        self.weights = [] if weights is None else [_resolve(frame, weights)]
        self.rows = frame.select(*self.keys, *self.values, *self.weights)
        fields = self.rows.schema.fields
        self.value_fields = fields[len(self.keys) :][: len(self.values)]
        names = [field.name for field in self.value_fields]
        key_names = self.rows.columns[: len(self.keys)]
        requested = option_text.checked(**options).item_type
        options = {**options, "dtype": column_types.stored_type(requested)}
        self.spec = AggregationSpec.of(
            names if is_list else names[0], key_names, options, quantile_columns
        )
        self.item_types = [
            column_types.item_type_of(field, requested) for field in self.value_fields
        ]
        for item_type in self.item_types:
            column_types.refuse_rounded_times(item_type, self.spec.options.digits)
        self.answer_type = self.item_types[0]
        if quantile_columns and len(set(self.item_types)) > 1:
            first, other = list(dict.fromkeys(self.item_types))[:2]
            raise ValueError(
                f"the columns have dtype='{first}' and dtype='{other}', but their percentiles go "
                "into the same result columns; cast them to one type, or make a call for each"
            )
        if self.weights and any(map(column_types.holds_sketches, self.value_fields)):
            raise ValueError(NO_WEIGHTS)
        if self.weights and not column_types.is_numeric(fields[-1].dataType):
            kind = fields[-1].dataType.simpleString().upper()
            raise TypeError(
                f"weights must be whole numbers, not {fields[-1].name!r} of type {kind}"
            )


def _position_to_name(frame: DataFrame, key: Any) -> Any:
    """Replace a column's number with its name. As in `groupBy`, the first column is 1."""
    if type(key) is int and not 1 <= key <= len(frame.columns):
        raise ValueError(f"there is no column number {key}; the frame has {len(frame.columns)}")
    return frame.columns[key - 1] if type(key) is int else key


def _resolve(frame: DataFrame, column: ColumnOrName) -> Column:
    """Return the column with exactly this name. A dot in it does not select a nested field."""
    if not isinstance(column, str):
        return column
    if column not in frame.columns:
        raise ValueError(column_not_found(column, frame.columns))
    return F.col("`" + column.replace("`", "``") + "`")
