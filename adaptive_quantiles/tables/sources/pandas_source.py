"""Reads a pandas DataFrame."""

from collections.abc import Callable, Generator, Hashable
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from adaptive_quantiles.errors import describe_type
from adaptive_quantiles.tables.keys import KeyColumn
from adaptive_quantiles.tables.running import CHUNK_ROWS
from adaptive_quantiles.tables.sources import pandas_columns
from adaptive_quantiles.tables.sources.pandas_keys import (
    Grouping,
    aligned,
    binned,
    column_and_level_names,
    column_or_level,
    fitted,
    parse_groupings,
)
from adaptive_quantiles.tables.spec import AggregationSpec, require_columns
from adaptive_quantiles.tables.steps import Rows


class PandasSource:
    """Reads a pandas frame in chunks, and returns the result as a pandas frame."""

    def __init__(self, frame: pd.DataFrame, by: list[Any]) -> None:
        self._frame, groupings = frame, parse_groupings(by, frame.iloc[:0])
        self.keys = [grouping.name for grouping in groupings]
        self._key_columns = list(map(self._key_column, groupings))
        self._groupings = list(map(fitted, groupings, self._key_columns))

    def choose_values(self, column: Any) -> Any:
        return column

    def count_rows(self) -> int:
        return len(self._frame)

    def chunks(self, spec: AggregationSpec, weights: Hashable) -> Generator[Callable[[], Rows]]:
        names = [*spec.columns, *([] if weights is None else [weights])]
        require_columns(names, column_and_level_names(self._frame))
        columns = [column_or_level(self._frame, name) for name in names]
        for start in range(0, len(self._frame) or 1, CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            keys = [column.iloc[rows] for column in self._key_columns]
            yield partial(
                self._rows, keys, [series.iloc[rows] for series in columns], weights is not None
            )

    def result(
        self, keys: list[KeyColumn], results: list[pa.Array], spec: AggregationSpec
    ) -> pd.DataFrame:
        samples = binned(self._groupings, (key.iloc[:0] for key in self._key_columns))
        return pandas_columns.to_frame(keys, results, spec, [key.dtype for key in samples])

    def _key_column(self, grouping: Grouping) -> pd.Series:
        key = grouping.source
        if grouping.is_name:
            require_columns([key], column_and_level_names(self._frame))
        if not grouping.is_array:
            return column_or_level(self._frame, key)
        if hasattr(key, "dask"):
            raise TypeError(
                f"{describe_type(key)} cannot be the key of a pandas frame; compute it first"
            )
        return aligned(key, self._frame.index)

    def _rows(self, keys: list[pd.Series], columns: list[pd.Series], weighted: bool) -> Rows:
        values = list(map(pandas_columns.to_values, columns))
        weights = values.pop() if weighted else None
        keys = binned(self._groupings, keys)
        return Rows(list(map(pandas_columns.to_key, keys)), values, weights)
